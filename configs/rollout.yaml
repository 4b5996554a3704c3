# Train by back-propagation through the estimator's own update.
model:
  class_path: lightning_modules.rollout.Rollout
