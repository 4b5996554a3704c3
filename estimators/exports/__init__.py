"""Estimators that leave Python: a saved program as C99 or ONNX, checked against Python before it is written."""
