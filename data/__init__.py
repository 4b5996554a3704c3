"""What is known before any learning: trajectories, sensors, readers and the built-in systems."""
