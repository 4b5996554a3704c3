"""The estimation problem as a batched TorchRL environment."""

RL_ROE = True  # tells this package from a user's own module of the same name
