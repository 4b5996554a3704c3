"""Linear dynamics, as dynamic mode decomposition gives them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.model.dynamics.base import Array, Dynamics, library_of

LARGEST_SCAN = 64  # modes: past it, the scan's extra products cost more than the steps that it saves


@dataclass(frozen=True, eq=False)
class LinearDynamics(Dynamics):
    """`x_k = A x_{k-1} + B (u_k − ū)`.

    A step costs O(r²). One matrix cannot follow a frequency that changes with a parameter, nor any chaos.

    Attributes:
        transition: A, of shape (r, r).
        actuation: B, of shape (r, m).
    """

    transition: np.ndarray
    actuation: np.ndarray

    usual_damping = 1.0  # measured: a policy does better without a linear model than with one

    @property
    def size(self) -> int:
        return len(self.transition)

    def predict(self, state: Array, control: Array) -> Array:
        free = state @ self.transition.T
        return free + (control - self.control_origin) @ self.actuation.T if control.shape[-1] else free

    def jacobians(self) -> tuple[np.ndarray, np.ndarray]:
        return self.transition, self.actuation

    def propagate(self, mean: Array, covariance: Array, control: Array, curvature: Array = 1.0) -> tuple[Array, ...]:
        cross = covariance @ self.transition.T
        return self.predict(mean, control), cross.mT @ self.transition.T, cross

    def unroll(self, loop: Callable[..., Array], start: Array, series: Sequence[Array], scale: Array) -> Array:
        """The whole loop is then `x ← x M + c_k`. Both terms are read off the loop itself, and the recursion takes
        log₂ T matrix products in place of T steps."""
        library = library_of(start)
        zero = library.zeros_like(start[0])
        probes = library.concatenate([zero[None], library.diag(scale)])
        probed = loop(probes, *(library.zeros_like(part[0, 0]) for part in series))
        power = (probed[1:] - probed[0]) / scale[:, None]
        states = library.concatenate([start[:, None], loop(zero, *series)], 1)
        if self.size > LARGEST_SCAN:
            steps = list(states.swapaxes(0, 1))
            for k in range(1, len(steps)):
                steps[k] = steps[k] + steps[k - 1] @ power
            return library.stack(steps[1:], 1)
        for level in range((states.shape[1] - 1).bit_length()):
            lag = 2**level
            states = states + library.concatenate([library.zeros_like(states[:, :lag]), states[:, :-lag] @ power], 1)
            power = power @ power
        return states[:, 1:]
