title: Noisy readings, on Burgers with four sensors at rank 10
base: {config: burgers, rank: 10}
grid:
  recipe: [ppo, best]
  noise: [0, 0.03, 0.1, 0.3]
seeds: 3
