"""Training: the data module, PPO, training through the rollout, and their callbacks."""
