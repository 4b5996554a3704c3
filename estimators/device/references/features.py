"""What the correction looks at: the controls, the estimate, the readings, and how each has moved of late."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from estimators.device.signals import age_of, bands, held
from estimators.monitor.past import Past


class Size(NamedTuple):
    """How much a correction looks at.

    Attributes:
        time_scales: How many of the campaign's, from the fastest.
        slow_patterns: How many of the estimate's patterns have running means, beside the controls and the readings.
        starts: Whether the first steps get weights of their own.
    """

    time_scales: int
    slow_patterns: int
    starts: bool


SIZES = (Size(5, 4, True), Size(3, 0, False), Size(1, 0, False), Size(0, 0, False))
"""From the largest down. A smaller one is taken only to stay within a run's budget."""


@dataclass(frozen=True, eq=False)
class Features:
    """The signals from which the misses at the references are predicted.

    Attributes:
        patterns: The map (r, a) from the coordinates to the principal components of the estimate at the sensors and
            the references. The first of them is about the field's level.
        origin: The mean (a + m,) of those components and of the controls.
        sensing: The map (r, b) from the coordinates to the readings, or to their principal components.
        mixing: The map (p, b) from the readings to those components; None if the readings are few.
        limits: No residual (p,) counts as larger, so that a spike does not throw the correction.
        start_time: The steps over which the start fades.
    """

    patterns: np.ndarray
    origin: np.ndarray
    sensing: np.ndarray
    mixing: np.ndarray | None
    limits: np.ndarray
    time_scales: tuple[float, ...]
    start_time: float
    size: Size

    def __call__(self, past: Past, estimate: Tensor, residuals: Tensor, controls: Tensor) -> Tensor:
        """The features (..., f). A missing reading is taken to miss the estimate by as much as its last one did."""
        limits, count, age = torch.tensor(self.limits), self.patterns.shape[1], age_of(past, estimate)
        misses = held(past, residuals).clamp(-limits, limits)
        misses = misses if self.mixing is None else misses @ torch.tensor(self.mixing)
        levels = torch.cat([estimate @ torch.tensor(self.patterns), controls], -1) - torch.tensor(self.origin)
        shape, drive = levels[..., :count], levels[..., count:]
        # Losses depend on the temperature, and forces on the speed: an input seldom acts alike at every level.
        features = [levels, misses, drive * shape[..., :1]]
        if time_scales := self.time_scales[: self.size.time_scales]:
            readings = misses + estimate @ torch.tensor(self.sensing)
            slow = torch.cat([drive, readings, shape[..., : self.size.slow_patterns]], -1)
            features += bands(past, slow, age, time_scales)
        if self.size.starts:
            early = torch.cat([torch.ones_like(age), drive, shape[..., : self.size.slow_patterns], misses], -1)
            features.append(torch.exp((1 - age) / self.start_time) * early)
        return torch.cat(features, -1)
