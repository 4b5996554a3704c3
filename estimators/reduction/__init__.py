"""From trajectories to a reduced problem: the basis, the projected data and the fitted ROM."""
