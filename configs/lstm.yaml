# A long short-term memory.
policy:
  class_path: estimators.policies.lstm.LSTM
