"""An estimator's step as plain data: a list of arithmetic operations that NumPy, C and ONNX all run.

A step is written once, in PyTorch, and traced. So a saved estimator loads without PyTorch and without importing a
user's class, and every policy exports with no code of its own.
"""
