"""The forecast, the smoother and the outputs of an estimator that was calibrated on a device.

Its state holds that of the estimator inside it, so each hands on to that estimator's own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.base import Forecaster, Smoother
from estimators.program.graph import Program
from estimators.program.runner import Runner


@dataclass(frozen=True, eq=False)
class SensorErrors:
    """How a device's p sensors misread a true value z: `y = lag · y' + (1 − lag)(z + offset)`, after the reading y'."""

    offsets: np.ndarray
    lags: np.ndarray

    @property
    def time_constants(self) -> np.ndarray:
        """The steps (p,) in which each sensor covers 63% of a jump."""
        return np.where(self.lags > 0, -1 / np.log(self.lags.clip(1e-300)), 0.0)


@dataclass(frozen=True, eq=False)
class CorrectedForecast:
    """The inner estimator's forecast, with the correction run along it as if no readings came.

    Attributes:
        indices: Where the state holds the inner estimator's.
        sensors: What is taken off the readings before the inner estimator sees them.
        correction: Its state is the corrected coordinates and then its memory, which lie at `own` in the estimator's
            state. It takes the readings' residuals, and the inner estimate followed by the controls.
    """

    inner: Forecaster
    indices: np.ndarray
    rank: int
    sensors: SensorErrors | None = None
    correction: Program | None = None
    own: np.ndarray | None = None

    def __call__(self, state: np.ndarray, controls: np.ndarray) -> np.ndarray:
        plain = self.inner(state[..., self.indices], controls)
        if self.correction is None:
            return plain
        advance, unseen = Runner(self.correction), np.full(self.correction.inputs[1], np.nan)
        own, corrected = state[..., self.own], np.empty((*plain.shape[:-1], self.rank))
        for k in range(plain.shape[-2]):
            own = advance(own, unseen, np.concatenate([plain[..., k, :], controls[..., k, :]], -1))
            corrected[..., k, :] = own[..., : self.rank]
        return corrected


@dataclass(frozen=True, eq=False)
class CorrectedSmoother:
    """Moves the corrected estimate by what the inner smoother changes in the inner one.

    Attributes:
        indices: Where the state holds the inner estimator's, whose first `inner_rank` values are its estimate.
        share: How much of that change is taken. The correction has foreseen some of it.
    """

    inner: Smoother
    indices: np.ndarray
    inner_rank: int
    rank: int
    share: float

    def __call__(self, states: np.ndarray, controls: np.ndarray, last: np.ndarray | None) -> np.ndarray:
        plain, estimate = states[..., self.indices], slice(self.inner_rank)
        smoothed = self.inner(plain, controls, None if last is None else last[..., self.rank :])
        result = np.concatenate([states[..., : self.rank], smoothed], -1)
        result[..., estimate] += self.share * (smoothed[..., estimate] - plain[..., estimate])
        return result


@dataclass(frozen=True, eq=False)
class CorrectedReadout:
    """The `inner` estimator's own readout of the outputs, from its state at `indices`, with what is `added` to it."""

    inner: Callable[[np.ndarray], np.ndarray]
    indices: np.ndarray
    added: Callable[[np.ndarray], np.ndarray]

    def __call__(self, state: np.ndarray) -> np.ndarray:
        return self.inner(state[..., self.indices]) + self.added(state)
