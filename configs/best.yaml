# The most accurate recipe measured, for any data: an LSTM trained through the rollout.
policy:
  class_path: estimators.policies.lstm.LSTM
model:
  class_path: lightning_modules.rollout.Rollout
data:
  rank: auto
