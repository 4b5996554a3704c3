# Spiral waves between walls, from 64 noisy sensors of one of two variables. Modes cannot hold them: add --config best.
data:
  train: spirals
  sensors: 64
  noise: 0.018
