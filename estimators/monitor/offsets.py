"""Telling which sensor is off, from the readings alone.

An estimator spreads one sensor's offset over the whole estimate, so its innovations rise at every sensor. These
detectors say which one is to blame. They see only offsets that the other readings or the past contradict.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from estimators.monitor.past import Past


class OffsetDetector(ABC):
    """It works on standardised readings and controls, and is shared by all the estimators of a run.

    Attributes:
        reach: Readings are held to this size, so that one wild value cannot throw the others' offsets far.
        largest: The largest offset that it reports.
    """

    reach, largest = 10.0, 1.5

    @abstractmethod
    def offsets(self, past: Past, values: Tensor, seen: Tensor, controls: Tensor, first: Tensor) -> Tensor:
        """Each reading's offset, for readings that are zero where not `seen`. `first` is 1 at the first step."""


class OffsetNetwork(nn.Module, OffsetDetector):
    """For few sensors: a linear map and a small perceptron on the readings and their running means at these `rates`."""

    def __init__(self, readings: int, controls: int, hidden: int, rates: tuple[float, ...]) -> None:
        super().__init__()
        self.rates, width = rates, (1 + len(rates)) * readings + controls
        self.first, self.second = nn.Linear(width, hidden), nn.Linear(hidden, hidden)
        self.last = nn.Linear(width + hidden, readings)

    def offsets(self, past: Past, values: Tensor, seen: Tensor, controls: Tensor, first: Tensor) -> Tensor:
        return self(self.history(past, values, seen, controls, first)).clamp(-self.largest, self.largest)

    def history(self, past: Past, values: Tensor, seen: Tensor, controls: Tensor, first: Tensor) -> Tensor:
        """The network's input."""
        means = [past.carried(1 - seen, values.clamp(-self.reach, self.reach))]
        for rate in self.rates:
            means.append(past.mean(means[-1], first.clamp(min=rate)))
        return torch.cat([*means, controls], -1)

    def features(self, history: Tensor) -> Tensor:
        """What the last layer reads."""
        return torch.cat([history, nn.functional.silu(self.second(nn.functional.silu(self.first(history))))], -1)

    def forward(self, history: Tensor) -> Tensor:
        """Each reading's offset."""
        return self.last(self.features(history))


@dataclass(frozen=True, eq=False)
class CrossCheck(OffsetDetector):
    """For many sensors: each reading less what the others predict of it, through k patterns that they share.

    For readings of covariance S that difference is `(S⁻¹ y)_i / (S⁻¹)_ii`. With S as a multiple of the identity plus
    a matrix of rank k, `S⁻¹` is proportional to `I − V Vᵀ` for the `patterns` V (p, k), so a step costs O(p k).
    """

    patterns: Tensor

    def offsets(self, past: Past, values: Tensor, seen: Tensor, controls: Tensor, first: Tensor) -> Tensor:
        held = values.clamp(-self.reach, self.reach)
        differences = (held - held @ self.patterns @ self.patterns.T) / (1 - self.patterns.square().sum(1))
        return differences.clamp(-self.largest, self.largest)
