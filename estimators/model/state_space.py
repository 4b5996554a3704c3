"""The model that a filter runs on, and the settings that make a filter of it."""

import math
from dataclasses import dataclass

import numpy as np

from estimators.model.blocks import Blocks
from estimators.model.dynamics import Dynamics
from estimators.model.observation import FixedObservation


@dataclass(frozen=True, eq=False)
class StateSpaceModel:
    """`x_k = f(x_{k-1}, u_k) + w_k` and `y_k = h(x_k) + v_k`, where w has the covariance Q and v has R.

    Attributes:
        blocks: The parts of the d values of x: `estimate`, and any `parameters` that the dynamics carry.
        dynamics: f.
        observation: h. It reads the block `estimate`, and gives readings in the data's units.
        process: Q, of shape (d, d).
        measurement: R, for readings that are divided by `reading_scale` (p,). It has the shape (p, p), or (p,) where
            the readings are so many that their noises are taken as independent.
        centre: The mean (d,) of x in training, and `deviation` (d,) its standard deviations.
        initial: The covariance (d, d) of the first estimate's error.
    """

    blocks: Blocks
    dynamics: Dynamics
    observation: FixedObservation
    process: np.ndarray
    measurement: np.ndarray
    reading_scale: np.ndarray
    centre: np.ndarray
    deviation: np.ndarray
    initial: np.ndarray

    @property
    def rank(self) -> int:
        """The number of modes, r."""
        return len(self.blocks.indices("estimate"))

    @property
    def sensitivity(self) -> np.ndarray:
        """The matrix C (p, d) from the state to the scaled readings."""
        matrix = np.zeros((len(self.reading_scale), self.blocks.size))
        matrix[:, self.blocks["estimate"]] = self.observation.matrix / self.reading_scale[:, None]
        return matrix


@dataclass(frozen=True)
class Tuning:
    """How a filter departs from the textbook's Kalman filter, which is what the defaults give.

    Attributes:
        process: The factor on Q. What the dynamics miss is not white noise, so its size is seldom the best Q.
        measurement: The factor on R.
        inflation: The factor on the propagated covariance, for what a Gaussian leaves out.
        curvature: The factor on what the dynamics' bending adds to the covariance. It is measured along axes alone, so
            a filter that is still far off can grow sure too soon.
        ceiling: No variance may pass this many times that of the training data.
        lost: The filter restarts when the running mean of its normalised innovation squared, per reading, passes this.
            The mean is near 1 while all is well. The value is for up to three readings: more scatter less, and
            get a limit nearer to 1.
        lead: The number of first steps in which a guided filter restarts from its guide, lost or not.
        distrust: A guide's estimate also serves as a reading of the whole state, whose noise is this many times the
            covariance of its error. Infinity turns that off.
    """

    process: float = 1.0
    measurement: float = 1.0
    inflation: float = 1.0
    curvature: float = 1.0
    ceiling: float = math.inf
    lost: float = math.inf
    lead: int = 0
    distrust: float = math.inf


@dataclass(frozen=True, eq=False)
class GuideErrors:
    """What the state of a filter's guide says about the filter's own.

    Attributes:
        parameter_weights: The map (s + 1, q) from the guide's state, and a 1, to the parameters.
        ages: A guide's error falls as its memory fills. These are the steps (k,) from which each covariance holds.
        covariances: Those (k, d, d) of its error.
    """

    parameter_weights: np.ndarray
    ages: np.ndarray
    covariances: np.ndarray
