# A perceptron on the last 16 readings.
policy:
  class_path: estimators.policies.window.Window
