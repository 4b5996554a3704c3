title: The best recipe on Burgers
base: {config: [burgers, best], baselines: []}
grids:
  - {rank: [10], p: [1, 2, 4]}
  - {rank: [auto], p: [1, 4]}
  - {rank: [10], p: [4], noise: [0.1]}
seeds: 3
