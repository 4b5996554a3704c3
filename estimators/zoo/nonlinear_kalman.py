"""The old name of the filter, until nothing imports it."""

from estimators.zoo.step import Step


class NonlinearKalmanFilter(Step):
    """Nothing is an instance of this."""
