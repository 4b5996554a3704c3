# Causal attention over the last 16 readings.
policy:
  class_path: estimators.policies.attention.Attention
