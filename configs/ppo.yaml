# Train by PPO, batched over hundreds of short episodes.
model:
  class_path: lightning_modules.ppo.PPO
