# The paper's forced Burgers equation: rank 10, 4 evenly spaced sensors.
data:
  train: burgers
  sensors: 4
