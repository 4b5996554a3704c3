# The most accurate recipe measured, for any data. It chooses on validation data among regressions, Kalman filters, an
# ensemble filter, an LSTM that is trained through the rollout, and a filter that the LSTM guides.
method: auto
policy:
  class_path: estimators.policies.lstm.LSTM
  init_args:
    grow: true
model:
  class_path: lightning_modules.rollout.Rollout
  init_args:
    grow: true
    patience: 15
    simulate: true
data:
  rank: auto
