"""What all dynamics offer. The same code runs on NumPy arrays and on PyTorch tensors."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

Array = Any  # a NumPy array or a PyTorch tensor; naming the second would import PyTorch


def library_of(array: Array) -> Any:
    """The module `numpy` or `torch`, whichever made this array."""
    return np if isinstance(array, np.ndarray) else sys.modules["torch"]


@dataclass(frozen=True, eq=False)
class Dynamics(ABC):
    """One step of the model, `x_k = f(x_{k-1}, u_k)`.

    The state holds the r coordinates, then any parameters that the dynamics carry. A subclass is a dataclass of
    arrays, and `predict` uses only what NumPy and PyTorch share. So one definition trains, filters and forecasts.

    Attributes:
        control_origin: The usual control ū, of shape (m,); m is 0 without control inputs.
    """

    control_origin: np.ndarray

    # The share of the prediction that a policy's update replaces by the linear regression, unless told otherwise.
    usual_damping: ClassVar[float] = 0.1

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of values in the state."""

    @abstractmethod
    def predict(self, state: Array, control: Array) -> Array:
        """Where the model alone takes states (..., size) under controls (..., m)."""

    @abstractmethod
    def jacobians(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrices A (size, size) and B (size, m) of the linearisation about the training mean."""

    def propagate(self, mean: Array, covariance: Array, control: Array, curvature: Array = 1.0) -> tuple[Array, ...]:
        """The next state's mean (B, d) and covariance (B, d, d), and the covariance of the present state with it.

        The expansion is of second order along the columns of the covariance's Cholesky factor, as in the DD2 filter
        of Nørgaard, Poulsen and Ravn (2000), and its covariance cannot be indefinite. `curvature` is a factor on the
        part that comes from the model's bending. This method takes tensors only.
        """
        directions = library_of(mean).linalg.cholesky_ex(covariance)[0].mT
        middle, slopes, bends = self.expand(mean, directions, control)
        factor = library_of(mean).concatenate([slopes, (2 * curvature) ** 0.5 * bends], 1)
        return middle + bends.sum(1), factor.mT @ factor, directions.mT @ slopes

    def expand(self, state: Array, directions: Array, control: Array) -> tuple[Array, Array, Array]:
        """The terms of `f(x + t v) ≈ f(x) + t slope + t² bend`, for states x (B, d) and directions v (B, k, d).

        They come from divided differences, which take 2k + 1 points through the model and need no derivative.
        """
        count, centre, reach = directions.shape[1], state[:, None], 3**0.5  # its square is a Gaussian's kurtosis
        points = library_of(state).concatenate([centre, centre + reach * directions, centre - reach * directions], 1)
        moved = self.predict(points, control[:, None])
        middle, ahead, behind = moved[:, :1], moved[:, 1 : 1 + count], moved[:, 1 + count :]
        return middle[:, 0], (ahead - behind) / (2 * reach), (ahead + behind - 2 * middle) / (2 * reach**2)

    def update(self, state: Array, correction: Array, control: Array) -> Array:
        """The next estimate, `f(x, u) + a`. The environment, training and every saved estimator call this."""
        return self.predict(state, control) + correction

    def run(self, state: Array, controls: Array) -> Array:
        """The states (..., T, size) that the model alone goes through under controls (..., T, m)."""
        states = []
        for k in range(controls.shape[-2]):
            state = self.predict(state, controls[..., k, :])
            states.append(state)
        return library_of(state).stack(states, -2)

    def unroll(self, loop: Callable[..., Array], start: Array, series: Sequence[Array], scale: Array) -> Array:
        """The states (B, T, size) of a closed loop `x_k = loop(x_{k-1}, *series_k)` from `start` (B, size).

        Each of the `series` has shape (B, T, ...). Apart from `predict`, the loop must be affine in the state, which
        lets linear dynamics take a faster path. `scale` (size,) is the state's typical size.
        """
        states, state = [], start
        for now in zip(*(part.swapaxes(0, 1) for part in series), strict=True):
            state = loop(state, *now)
            states.append(state)
        return library_of(start).stack(states, 1)
