"""Estimate a whole physical field in real time from a handful of sensors.

>>> estimator = estimators.load("runs/burgers")
>>> fields = estimator.estimate(readings)

Importing this package and loading an estimator need NumPy, SciPy and h5py, and nothing that trains.
"""

from estimators.shadowing import leave_working_folder, refuse_if_hidden

leave_working_folder()
refuse_if_hidden("data")

from data.support.errors import InputError  # noqa: E402
from estimators.base import Estimator, OutputTrack, Track, Tracker  # noqa: E402
from estimators.runs.store import load  # noqa: E402

__all__ = ["Estimator", "InputError", "OutputTrack", "Track", "Tracker", "load"]
