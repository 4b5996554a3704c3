"""The monitor of files of version 1, which keep the results that they gave. New runs save `AdaptiveMonitor`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.base import Track
from estimators.model.decoder import Decoder
from estimators.monitor.adaptive import LEVELS, SETTLING
from estimators.monitor.readout import Readout

START_STEPS = np.array([1.0, 4.0, 16.0])  # the time scales over which the start is forgotten
GAP_RATES = np.array([1.0, 0.3, 0.05])  # the rates at which missing readings are forgotten
SURPRISE_RATE = 0.1
PARAMETER_STEPS = 40


class Memory(NamedTuple):
    """What the monitor remembers; all zeros at the start."""

    age: np.ndarray
    size: np.ndarray  # of the usual error at this estimate, relative to its mean
    gaps: np.ndarray  # the share of missing readings, averaged at each of GAP_RATES
    parameters: np.ndarray
    expected: np.ndarray  # the next readings
    last: np.ndarray
    repeats: np.ndarray  # for how many steps each reading has not changed
    bias: np.ndarray  # running mean of the scaled innovations
    surprise: np.ndarray  # running mean of their magnitudes

    @classmethod
    def of(cls, packed: np.ndarray, readout: Readout) -> "Memory":
        """Views of the parts of a packed memory."""
        return cls(*np.split(packed, np.cumsum(_sizes(readout))[:-1], axis=-1))

    @property
    def widening_causes(self) -> np.ndarray:
        """Reasons for a wider interval, each between 0 and 1: a recent start, and recent gaps."""
        return np.concatenate([np.exp(-np.maximum(self.age - 1, 0) / START_STEPS), self.gaps], axis=-1)

    @property
    def symptoms(self) -> np.ndarray:
        """(..., 3, p) for each sensor: how long it has been stuck, its drift, and its misfit."""
        return np.stack([self.repeats, np.abs(self.bias), self.surprise], axis=-2)


@dataclass(frozen=True, eq=False)
class CalibratedMonitor:
    """Intervals from a fixed error model, and an alarm from the errors in predicting the next readings.

    At value i, `variance_i = size² · settled_i + (causes · widening_weights)² · field_i`. A step costs one evaluation
    of the readout's features. The intervals hold only while the readings are as good as they were in validation.

    Attributes:
        covariance: (r, r) of the settled estimate's error in the basis.
        unresolved: (n,) the variance of what the basis cannot represent; with the above it makes `settled`.
        mode_variances: (r,) of the training coordinates; they make `field`.
        widening_weights: What each of `Memory.widening_causes` adds, as a share of the field's own spread.
        quantiles: The multiple of the standard deviation that held each of LEVELS of the validation values.
        innovation_scales: (2, p) a reading's usual innovation, and its spread in training.
        thresholds: (3, p) the `Memory.symptoms` above which the alarm is raised.
    """

    readout: Readout
    covariance: np.ndarray
    unresolved: np.ndarray
    mode_variances: np.ndarray
    widening_weights: np.ndarray
    quantiles: np.ndarray
    innovation_scales: np.ndarray
    thresholds: np.ndarray

    @property
    def memory_size(self) -> int:
        """The number of values that the monitor adds to the state."""
        return sum(_sizes(self.readout))

    def remember(self, packed: np.ndarray, state: np.ndarray, reading: np.ndarray, control: np.ndarray) -> np.ndarray:
        """The packed memory after `reading` has led the estimator to `state`."""
        readout, estimate = self.readout, state[..., : len(self.covariance)]
        old, seen, features = Memory.of(packed, readout), np.isfinite(reading), readout.features(estimate)
        expected = old.expected + (control - readout.control_origin) @ readout.reading_response
        usual, spread = self.innovation_scales
        scale = np.hypot(
            usual * np.maximum(old.size, 1), (old.widening_causes @ self.widening_weights)[..., None] * spread
        )
        innovation = np.clip((np.where(seen, reading, expected) - expected) / scale, -1e3, 1e3)
        rate = SURPRISE_RATE * (seen & (old.age >= SETTLING))
        # A mean that weighs later steps more while it is young, and forgets once it is old.
        pace = np.maximum(2 / (old.age + 2), 1 / PARAMETER_STEPS)
        guess = np.clip(features @ readout.parameter_weights, *readout.parameter_range)
        new = Memory(
            age=old.age + 1,
            size=np.exp(np.clip(features @ readout.size_weights, -3, 3))[..., None],
            gaps=old.gaps + GAP_RATES * (1 - seen.mean(-1, keepdims=True) - old.gaps),
            parameters=old.parameters + pace * (guess - old.parameters),
            expected=features @ readout.reading_weights,
            last=np.where(seen, reading, old.last),
            repeats=np.where(seen, (old.repeats + 1) * (reading == old.last), old.repeats),
            bias=old.bias + rate * (innovation - old.bias),
            surprise=old.surprise + rate * (np.abs(innovation) - old.surprise),
        )
        return np.concatenate(new, axis=-1)

    def deviation(self, decoder: Decoder, memory: Memory, points: np.ndarray | None) -> np.ndarray:
        """The error's standard deviation (..., n), or at `points`, in the data's units."""
        chosen = slice(None) if points is None else points
        settled = decoder.variances(self.covariance, points) + self.unresolved[chosen]
        field = decoder.variances(self.mode_variances, points)
        widening = (memory.widening_causes @ self.widening_weights)[..., None]
        return np.sqrt(np.maximum(memory.size**2 * settled + widening**2 * field, 0)) * decoder.scale[chosen]

    def assess(
        self, decoder: Decoder, state: np.ndarray, packed: np.ndarray, level: float, points: np.ndarray | None
    ) -> Track:
        """Read the intervals, the alarm and the parameters off the memory."""
        readout, estimate = self.readout, state[..., : decoder.rank]
        memory, field = Memory.of(packed, readout), decoder.reconstruct(estimate, points)
        margin = np.interp(level, LEVELS, self.quantiles) * self.deviation(decoder, memory, points).reshape(field.shape)
        suspect = np.asarray((memory.symptoms > self.thresholds).any(-2))
        alarm = suspect.any(-1) | ~np.isfinite(estimate).all(-1)
        parameters = dict(zip(readout.parameter_names, np.moveaxis(memory.parameters, -1, 0), strict=True))
        return Track(field, field - margin, field + margin, alarm, parameters, suspect)

    def output_margins(self, memory: np.ndarray, level: float) -> np.ndarray:
        """Files of version 1 define no outputs."""
        return memory[..., :0]


def _sizes(readout: Readout) -> list[int]:
    return [1, 1, len(GAP_RATES), len(readout.parameter_names), *[readout.reading_weights.shape[1]] * 5]
