"""A law of the grid as the dynamics of a state that holds the whole scaled field."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.model.dynamics.base import Dynamics
from estimators.model.dynamics.local.law import Law

BATCH_VALUES = 2**14  # of the fields that a law takes at once, so that its work stays in the processor's cache


@dataclass(frozen=True, eq=False)
class LocalDynamics(Dynamics):
    """Dynamics on the n coordinates of a `Grid`, which q constant parameters and the m controls may steer.

    It runs on NumPy arrays alone, in single precision. A learned law says nothing outside its data, so the fields are
    held to `bounds`, and one that blows up is tried again with twice the substeps, and then left as it was. The state
    carries each parameter in its training standard deviations from its training mean.

    Attributes:
        control_scale: What the controls (m,) are divided by.
        parameter_bounds: The least and the most (2, q) that each parameter may be.
        sources: Which of the n coordinates each of the law's values (variables, *shape) is.
        targets: Which of the law's flat values each coordinate (n,) is. A periodic grid may hold its seam twice.
        gain: With `offset`, the map `gain · x + offset` to the law's standardised values. Both are zero where masked.
        bounds: The least and the most (2, variables, 1, ...) that each standardised variable may be.
    """

    control_scale: np.ndarray
    parameter_bounds: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    gain: np.ndarray
    offset: np.ndarray
    bounds: np.ndarray
    law: Law

    @property
    def size(self) -> int:
        return len(self.targets) + self.parameter_bounds.shape[1]

    def arguments(self, state: np.ndarray, control: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the law takes, for states (N, size) and controls (N, m).

        A parameter often acts through its inverse, as a Reynolds number does, so its square is an input too.
        """
        parameters = state[:, len(self.targets) :].clip(*self.parameter_bounds)
        drive = (control[:, : len(self.control_scale)] - self.control_origin) / self.control_scale
        inputs = np.hstack([np.ones((len(state), 1)), drive, parameters, parameters**2 - 1], dtype=np.float32)
        return state.astype(np.float32, copy=False).take(self.sources, 1) * self.gain + self.offset, inputs

    def predict(self, state: np.ndarray, control: np.ndarray) -> np.ndarray:
        leading, count = np.broadcast_shapes(state.shape[:-1], control.shape[:-1]), len(self.targets)
        state, control = (
            np.broadcast_to(part, (*leading, part.shape[-1])).reshape(int(np.prod(leading)), part.shape[-1])
            for part in (state, control)
        )
        result, batch = state.copy(), max(1, BATCH_VALUES // self.sources.size)
        inverse = np.divide(1, self.gain, out=np.zeros_like(self.gain), where=self.gain != 0)
        for rows in (slice(first, first + batch) for first in range(0, len(state), batch)):
            fields, inputs = self.arguments(state[rows], control[rows])
            moved = self._moved(fields.clip(*self.bounds), inputs, self.law, retries=1)
            coordinates = (moved.clip(*self.bounds) - self.offset) * inverse
            result[rows, :count] = coordinates.reshape(len(moved), -1).take(self.targets, 1)
        return result.reshape(*leading, -1)

    def _moved(self, fields: np.ndarray, inputs: np.ndarray, law: Law, retries: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            moved = law.flow(fields, inputs)
        middle, width = self.bounds.mean(0), np.ptp(self.bounds, axis=0)
        broken = ~(np.abs(moved - middle) <= width + 1).reshape(len(moved), -1).all(1)
        if broken.any():
            finer = replace(law, substeps=2 * law.substeps)
            moved[broken] = (
                self._moved(fields[broken], inputs[broken], finer, retries - 1) if retries else fields[broken]
            )
        return moved

    def jacobians(self) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError("Local dynamics are not linearised: the matrix would hold the grid's size squared.")
