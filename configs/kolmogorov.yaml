# Two-dimensional turbulence, from 64 noisy sensors of the vorticity. Modes cannot hold it: add --config best.
data:
  train: kolmogorov
  sensors: 64
  noise: 0.1
