# The paper's policy: a perceptron with no memory.
policy:
  class_path: estimators.policies.mlp.MLP
