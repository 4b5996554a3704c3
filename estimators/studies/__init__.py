"""Studies: grids of training runs, their summary, and the paper's experiments."""
