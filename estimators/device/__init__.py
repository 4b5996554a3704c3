"""From a simulation to a device: scoring a run on the device's logs, and calibrating it on them.

>>> from estimators.device import calibrate
>>> estimator = calibrate("runs/plate", ["campaign1.csv", "campaign2.csv"], references="references.csv", out="runs/rig")
"""

from estimators.device.run import calibrate, evaluate

__all__ = ["calibrate", "evaluate"]
