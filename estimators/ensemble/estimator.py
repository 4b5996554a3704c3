"""An ensemble filter as an `Estimator`, and its smoother."""

import hashlib
from dataclasses import dataclass

import numpy as np

from estimators.base import Companions, Estimator, Setup
from estimators.ensemble.filter import EnsembleFilter


class EnsembleEstimator(Estimator):
    """Runs an `EnsembleFilter`. Its state holds every member, so it is tens of times as large as the field."""

    def __init__(self, setup: Setup, ensemble: EnsembleFilter, companions: Companions | None = None) -> None:
        super().__init__(setup, companions)
        self.ensemble, self.state_size = ensemble, ensemble.blocks.size

    def advance(self, state: np.ndarray, reading: np.ndarray, control: np.ndarray) -> np.ndarray:
        leading = np.broadcast_shapes(state.shape[:-1], reading.shape[:-1])
        parts = [np.broadcast_to(part, (*leading, part.shape[-1])) for part in (state, reading, control)]
        result = np.empty((*leading, self.state_size))
        with np.errstate(all="ignore"):
            for episode in np.ndindex(leading):
                result[episode] = self.ensemble.step(*(part[episode] for part in parts))
        return result

    def fingerprint(self) -> str:
        return f"{hashlib.sha256(self.ensemble.process.misses.tobytes()).hexdigest()[:16]}-{self.state_size}"


@dataclass(frozen=True, eq=False)
class EnsembleSmoother:
    """The fixed-lag ensemble Kalman smoother: each step's members also take the updates of the next `lag` steps.

    It costs `lag` updates a step, and no prediction. A step at which the filter was lost stays as it was.
    """

    ensemble: EnsembleFilter
    lag: int = 4

    def __call__(self, states: np.ndarray, controls: np.ndarray, last: np.ndarray | None) -> np.ndarray:
        smoothed = states[..., : self.ensemble.rank].copy()
        for episode in np.ndindex(states.shape[:-2]):
            self._sharpen(smoothed[episode], states[episode], controls[episode])
        return smoothed

    def _sharpen(self, estimates: np.ndarray, states: np.ndarray, inputs: np.ndarray) -> None:
        ensemble, earlier = self.ensemble, dict[int, np.ndarray]()
        blocks, members, readings = ensemble.blocks.split(states), ensemble.members(states), len(ensemble.noise)
        for k in range(len(states)):
            taper = ensemble.tapers(inputs[k], blocks["radius"][k, 0])[0]
            update = [blocks[name][k].reshape(-1, readings) for name in ("anomalies", "weights")]
            for step, anomalies in earlier.items():
                shift, earlier[step] = ensemble.corrected(anomalies, update[0], update[1], taper)
                estimates[step] += blocks["trust"][step : k + 1].min() * shift[: ensemble.rank]
            earlier[k] = (members[k] - members[k].mean(0)).astype(ensemble.starts.dtype)
            earlier.pop(k - int(self.lag), None)
