# A water-cooled plate with three power modules, from 4 noisy sensors. `roe rig` writes a device's logs for it.
data:
  train: cold-plate
  sensors: 4
  noise: 0.1
