# Burgers with an actuator whose input is known.
data:
  train: burgers-actuated
  sensors: 4
