"""What is known before any learning: trajectories, sensors, readers and the built-in systems."""

RL_ROE = True  # tells this package from a user's own module of the same name
