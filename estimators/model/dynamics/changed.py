"""Dynamics that were fitted to a simulation, with the small change that a device's logs call for."""

from dataclasses import dataclass

import numpy as np

from estimators.model.dynamics.base import Array, Dynamics


@dataclass(frozen=True, eq=False)
class ChangedDynamics(Dynamics):
    """Half of an affine change `x ← x M + m`, a step of the `inner` dynamics, and the other half.

    Splitting the change in two keeps its error of second order. For `expand`, each array may have a leading axis with
    an entry for each state, so that many changes are tried at once.

    Attributes:
        matrix: M, of shape (d, d), and `shift` m (1, d).
    """

    inner: Dynamics
    matrix: np.ndarray
    shift: np.ndarray

    @property
    def size(self) -> int:
        return self.inner.size

    def predict(self, state: Array, control: Array) -> Array:
        return self.inner.predict(state @ self.matrix + self.shift[0], control) @ self.matrix + self.shift[0]

    def expand(self, state: Array, directions: Array, control: Array) -> tuple[Array, Array, Array]:
        middle, slopes, bends = self.inner.expand(self._half(state), directions @ self.matrix, control)
        return self._half(middle), slopes @ self.matrix, bends @ self.matrix

    def jacobians(self) -> tuple[np.ndarray, np.ndarray]:
        transition, actuation = self.inner.jacobians()
        return self.matrix.T @ transition @ self.matrix.T, self.matrix.T @ actuation

    def _half(self, state: Array) -> Array:
        return (state[:, None] @ self.matrix + self.shift)[:, 0]
