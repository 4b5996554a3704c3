"""Signals that are made from a device's readings. The same lines serve one traced step and whole logs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from estimators.base import Setup
from estimators.monitor.corrected import SensorErrors
from estimators.monitor.past import Past

Signals = tuple[Tensor, Tensor, Tensor]
"""An estimate's coordinates, the residuals of the readings, and the controls."""


def is_seen(readings: Tensor) -> Tensor:
    """Whether each reading is there."""
    return readings.abs() < math.inf


def held(past: Past, values: Tensor) -> Tensor:
    """The values, with the last one that was there in place of any that is missing; zero before the first."""
    seen = is_seen(values)
    return past.carried((~seen).to(values.dtype), torch.where(seen, values, 0.0))


def age_of(past: Past, like: Tensor) -> Tensor:
    """The number (..., 1) of the step, from 1."""
    return past.carried(1.0, torch.ones_like(like[..., :1]))


def bands(past: Past, values: Tensor, age: Tensor, time_scales: Sequence[float]) -> list[Tensor]:
    """The differences between the values and their ever slower running means, which start at the first value.

    Unlike the means themselves, they are zero at any steady state. So they hardly overlap each other or the values,
    and a ridge can weigh them alike.
    """
    first, means = (age < 2).to(values.dtype), [values]
    for steps in time_scales:
        means.append(past.mean(values, first.clamp(min=-math.expm1(-1 / steps))))
    return [faster - slower for faster, slower in pairwise(means)]


def without_errors(past: Past, readings: Tensor, offsets: Tensor, lags: Tensor | None) -> tuple[Tensor, Tensor | float]:
    """What sensors without these offsets and lags would have read, and the share of that which each reading shows.

    A sensor with the lag a reads `y = a y' + (1 − a) z`, where y' is its last reading. After a gap of n steps, aⁿ
    takes the place of a.
    """
    if lags is None:
        return readings - offsets, 1.0
    lost = (~is_seen(readings)).to(readings.dtype)
    kept = past.previous(past.carried(lost * lags, (1 - lost) * lags))
    return (readings - kept * past.previous(held(past, readings))) / (1 - kept) - offsets, 1 - kept


def cleaned(past: Past, readings: Tensor, errors: SensorErrors | None) -> tuple[Tensor, Tensor | float]:
    """`without_errors` for the errors that a calibration has found, if any."""
    if errors is None:
        return readings, 1.0
    lags = torch.tensor(errors.lags) if errors.lags.any() else None
    return without_errors(past, readings, torch.tensor(errors.offsets), lags)


def residuals(setup: Setup, estimate: Tensor, readings: Tensor, inputs: Tensor) -> Tensor:
    """The readings less what the estimate says of them. They are NaN where a reading is missing."""
    observation = setup.rom.observation
    readings, change = observation.present(readings, inputs)
    matrix, offset = (torch.tensor(np.nan_to_num(part)) for part in (observation.matrix, observation.offset))
    left = readings - (estimate @ matrix.T + offset)
    return left - (change @ estimate[..., None])[..., 0] if isinstance(change, Tensor) else left


@dataclass(frozen=True, eq=False)
class Span:
    """The `middle` (f,) of the range that the logs covered, and the `gain` (f,) that takes it to ±1."""

    middle: np.ndarray
    gain: np.ndarray

    @classmethod
    def of(cls, samples: np.ndarray) -> "Span":
        """The span of samples (S, f). A constant gets no gain."""
        low, high = samples.min(0), samples.max(0)
        varies = high - low > 1e-9 * np.abs(high)
        return cls((low + high) / 2, 2 / np.where(varies, high - low, np.inf))

    def __call__(self, values: Tensor) -> Tensor:
        return (values - torch.tensor(self.middle)) * torch.tensor(self.gain)


def components(samples: np.ndarray, most: int) -> np.ndarray:
    """The leading principal directions (f, k ≤ most) of samples (S, f), without those that hold only round-off."""
    thinned = samples[:: 1 + len(samples) // 4000]
    _, sizes, directions = np.linalg.svd(thinned - thinned.mean(0), full_matrices=False)
    return directions[: max(1, min(most, int((sizes > 1e-4 * sizes[0]).sum())))].T
