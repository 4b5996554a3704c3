title: The number of sensors, on Burgers at rank 10
base: {config: burgers, rank: 10}
grid:
  recipe: [ppo, best]
  p: [1, 2, 4, 8, 12]
seeds: 3
