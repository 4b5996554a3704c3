# An affine policy: a fixed-gain observer.
policy:
  class_path: estimators.policies.linear.Linear
