"""The stages that a calibration puts around an estimator, and the step that runs them."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.base import Companions, Estimator, Setup
from estimators.model.blocks import Blocks
from estimators.model.dynamics.base import Array, library_of
from estimators.program.graph import Program
from estimators.program.runner import Runner

StepFunction = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Stages:
    """Three programs around an inner estimator. The same code runs them on arrays, and on tensors to be traced.

    Attributes:
        blocks: The state holds the `estimate` and the rest of the correction's state, the `inner` estimator's, the
            `readings` without their errors and what undoes their `lags`, and the `residuals`. It holds no NaN: those
            readings and residuals are zero where a reading is missing.
        shared: How many leading values of the state are the inner estimator's too.
        rank: The number of the inner estimator's coordinates.
        cleaning: Takes the sensors' errors off the readings.
        comparing: Gives the residuals of those readings, from the inner estimate followed by the inputs.
        correcting: Gives the corrected estimate, from the residuals and the inner estimate followed by the controls.
    """

    blocks: Blocks
    shared: int
    rank: int
    cleaning: Program
    comparing: Program
    correcting: Program | None = None

    @cached_property
    def indices(self) -> np.ndarray:
        """Where the state holds the inner estimator's."""
        return np.append(np.arange(self.shared), self.blocks.indices("inner"))

    def around(self, inner: StepFunction, runnable: Callable[[Program], StepFunction]) -> StepFunction:
        """The whole step, for states (B, s), readings (B, p) and inputs (B, m)."""
        clean, compare, blocks = runnable(self.cleaning), runnable(self.comparing), self.blocks
        correct = self.correcting and runnable(self.correcting)

        def step(state: Array, readings: Array, inputs: Array) -> Array:
            library, seen = library_of(state), abs(readings) < math.inf
            sensed = clean(state[:, blocks["readings"].start : blocks["lags"].stop], readings, inputs[:, :0])
            readings = library.where(seen, sensed[:, : readings.shape[1]], math.nan)
            own = inner(library.concatenate([state[:, : self.shared], state[:, blocks["inner"]]], -1), readings, inputs)
            leading = own[:, : self.rank]
            given = library.concatenate([leading, inputs], -1)
            residuals = compare(state[:, blocks["residuals"]], readings, given)
            if correct and self.correcting:
                known = library.where(seen, residuals, math.nan), given[:, : self.correcting.inputs[2]]
                leading = correct(state[:, : blocks["inner"].start], *known)
            return library.concatenate([leading, own[:, self.shared :], sensed, residuals], -1)

        return step


class StagedEstimator(Estimator):
    """A calibrated estimator whose `inner` step is no program, and so cannot be traced together with its stages."""

    def __init__(self, setup: Setup, inner: Estimator, stages: Stages, companions: Companions | None = None) -> None:
        super().__init__(setup, companions)
        self.inner, self.stages, self.state_size = inner, stages, stages.blocks.size
        self._step = stages.around(inner.advance, Runner)

    def advance(self, state: np.ndarray, reading: np.ndarray, control: np.ndarray) -> np.ndarray:
        leading = np.broadcast_shapes(state.shape[:-1], reading.shape[:-1])
        parts = (np.broadcast_to(part, (*leading, part.shape[-1])) for part in (state, reading, control))
        return self._step(*(part.reshape(math.prod(leading), part.shape[-1]) for part in parts)).reshape(*leading, -1)

    def fingerprint(self) -> str:
        constants = (self.stages.correcting or self.stages.cleaning).constants
        return f"{self.inner.fingerprint()}-{hashlib.sha256(constants.tobytes()).hexdigest()[:16]}"
