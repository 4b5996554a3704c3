# The paper's cylinder wake: rank 20, 3 two-component sensors in the wake, test Re 35, 65 and 105.
data:
  train: cylinder
  sensors: 3
