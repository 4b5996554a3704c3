"""Training: the data module, PPO, training through the rollout, and their callbacks."""

RL_ROE = True  # tells this package from a user's own module of the same name
