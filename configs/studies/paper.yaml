# The experiments of Mowlavi and Benosman: PPO and an MLP against KF-ROE. One run follows the paper's own recipe.
title: The paper's experiments
figures: paper
base:
  baselines: []
  # As in the paper: its discount and so a critic, and random initial estimates before snapshot 1.
  model.gamma: 0.75
  data.starts: paper
seeds: 3
grids:
  - {system: [burgers], p: [4], recipe: [paper], seeds: 1}
  - {system: [burgers], p: [1, 2, 4]}
  - {system: [burgers], p: [12], seeds: 2}
  - {system: [cylinder], p: [1], seeds: 2}
  - {system: [cylinder], p: [3]}
  - {system: [cylinder], p: [12], seeds: 2}
  - {system: [cylinder], p: [3], noise: [0.1], seeds: 1}
quick:
  base: {baselines: [], model.gamma: 0.75, data.starts: 2}
  grids:
    - {system: [burgers], p: [4], recipe: [paper]}
    - {system: [burgers], p: [2, 4]}
    - {system: {cylinder: {data.train: cylinder-coarse}}, p: [3]}
    - {system: {cylinder: {data.train: cylinder-coarse}}, p: [3], noise: [0.1]}
