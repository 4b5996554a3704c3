# A gated recurrent unit.
policy:
  class_path: estimators.policies.gru.GRU
