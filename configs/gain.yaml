# A recurrent network that outputs the Kalman gain.
policy:
  class_path: estimators.policies.gain.Gain
