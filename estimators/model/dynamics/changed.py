"""Dynamics that were fitted to a simulation, with the small change that a device's logs call for."""

from dataclasses import dataclass

import numpy as np

from estimators.model.dynamics.base import Array, Dynamics


@dataclass(frozen=True, eq=False)
class ChangedDynamics(Dynamics):
    """Half of an affine change `x ← x M + m`, a step of the `inner` dynamics at another pace, and the other half.

    Splitting the change in two keeps its error of second order. For `expand`, each array may have a leading axis with
    an entry for each state, so that many changes are tried at once.

    Attributes:
        matrix: M, of shape (d, d), and `shift` m (1, d).
        pace: The factor (1, 1) on how far the inner dynamics move a state.
    """

    inner: Dynamics
    matrix: np.ndarray
    shift: np.ndarray
    pace: np.ndarray

    @property
    def size(self) -> int:
        return self.inner.size

    def predict(self, state: Array, control: Array) -> Array:
        state = state @ self.matrix + self.shift[0]
        return (state + self.pace[0] * (self.inner.predict(state, control) - state)) @ self.matrix + self.shift[0]

    def expand(self, state: Array, directions: Array, control: Array) -> tuple[Array, Array, Array]:
        start, directions = state[:, None] @ self.matrix + self.shift, directions @ self.matrix
        middle, slopes, bends = self.inner.expand(start[:, 0], directions, control)
        middle, slopes = start + self.pace * (middle[:, None] - start), directions + self.pace * (slopes - directions)
        return (middle @ self.matrix + self.shift)[:, 0], slopes @ self.matrix, self.pace * bends @ self.matrix

    def jacobians(self) -> tuple[np.ndarray, np.ndarray]:
        (transition, actuation), identity = self.inner.jacobians(), np.eye(self.size)
        paced = identity + self.pace * (transition - identity)
        return self.matrix.T @ paced @ self.matrix.T, self.pace * self.matrix.T @ actuation
