"""The Kalman filters. They share one model, one update and one smoother, and differ in the model and its tuning."""

from estimators.zoo.kalman.filter import KalmanFilter
from estimators.zoo.kalman.linear import fit

__all__ = ["KalmanFilter", "fit"]
