"""Training episodes: random windows of the projected trajectories, with noise and failing sensors, and their cost."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from estimators.reduction.problem import Problem

MOST_MISSING = 0.5
LONGEST_OUTAGE = 8


class Batch(NamedTuple):
    """B episodes of T steps, as in `Episodes`. Steps past a trajectory's end have zero weight."""

    starts: Tensor
    readings: Tensor
    controls: Tensor
    coordinates: Tensor
    residuals: Tensor
    weights: Tensor


@dataclass(frozen=True)
class Cost:
    """Minus the reward. `squared` is the paper's `‖z − U x‖² + λ‖a‖²`. `relative` is the error that is reported,
    `‖z − U x‖ / ‖z‖`, plus `λ‖a‖² / ‖z‖²`."""

    kind: Literal["relative", "squared"] = "relative"
    penalty: float = 0.0

    def __call__(
        self, estimates: Tensor, corrections: Tensor, truth: Tensor, residuals: Tensor, weights: Tensor
    ) -> Tensor:
        """The cost (...) of estimates (..., r). U is orthonormal, so no n-sized array is needed."""
        squares = (estimates - truth).square().sum(-1) + residuals
        effort = self.penalty * corrections.square().sum(-1) if self.penalty else 0
        if self.kind == "squared":
            return (squares + effort) * (weights > 0)
        return (squares + 1e-20).sqrt() * weights + effort * weights.square()


class Windows(nn.Module):
    """Draws episodes. Windows start anywhere, so that a policy cannot learn the clock in place of the physics.

    Args:
        dropout: The share of episodes in which sensors fail: at random, one for good, or all for a few steps.
    """

    readings: Tensor
    controls: Tensor
    coordinates: Tensor
    residuals: Tensor
    weights: Tensor
    noise: Tensor

    def __init__(self, problem: Problem, dropout: float = 0.0) -> None:
        super().__init__()
        runs, sensors, self.dropout = problem.train, problem.sensors, dropout
        self.lengths = torch.tensor([len(run) for run in runs])
        self.firsts = self.lengths.cumsum(0) - self.lengths
        places = np.arange(len(sensors)) if sensors.indices is None else sensors.indices % problem.rom.layout.space_size
        self.owners = torch.tensor(np.unique(places, return_inverse=True)[1])  # a sensor's components fail together
        for name, values, dtype in (
            ("readings", problem.readings, torch.float64),
            ("noise", problem.noise, torch.float64),
            ("controls", np.concatenate([run.controls for run in runs]), torch.float64),
            ("coordinates", problem.coordinates, torch.float32),
            ("residuals", np.concatenate([run.residuals for run in runs]), torch.float32),
            ("weights", np.concatenate([problem.weights(run) for run in runs]), torch.float32),
        ):
            self.register_buffer(name, torch.tensor(values, dtype=dtype), persistent=False)

    @property
    def longest(self) -> int:
        """The most steps that an episode can have."""
        return int(self.lengths.max()) - 1

    def draw(self, count: int, steps: int, generator: torch.Generator, extra: int = 0) -> Batch:
        """`count` episodes of `steps` steps, and `extra` more for which a trajectory need not have room."""
        runs = torch.multinomial((self.lengths - 1).double(), count, replacement=True, generator=generator)
        room = (self.lengths[runs] - 1 - steps).clamp(min=0)
        # Starts are drawn from a wider range and clamped, or a trajectory's two ends would hardly be seen.
        starts = (torch.rand(count, generator=generator) * (room + 1 + steps / 2) - steps / 4).floor().long()
        times = torch.minimum(starts.clamp(min=0), room)[:, None] + 1 + torch.arange(steps + extra)
        last, device = self.lengths[runs, None] - 1, self.readings.device
        rows = (self.firsts[runs, None] + torch.minimum(times, last)).to(device)
        readings = self.readings[rows]
        if self.noise.any():
            readings = readings + self.noise * torch.randn(readings.shape, generator=generator).to(device)
        if self.dropout:
            readings = readings.masked_fill(self._failures(count, steps + extra, generator).to(device), torch.nan)
        estimates = torch.randn(count, self.coordinates.shape[1], generator=generator).to(device)
        weights = self.weights[rows] * (times <= last).to(device)
        return Batch(estimates, readings, self.controls[rows], self.coordinates[rows], self.residuals[rows], weights)

    def _failures(self, count: int, steps: int, generator: torch.Generator) -> Tensor:
        kind, rate, which, onset, span = torch.rand(5, count, 1, 1, generator=generator)
        kind, time, sensors = kind / self.dropout, torch.arange(steps)[:, None], int(self.owners.max()) + 1
        scattered = torch.rand(count, steps, len(self.owners), generator=generator) < rate * MOST_MISSING
        dead = (self.owners == (which * sensors).long()) & (time >= (2 * onset - 1) * steps) & (sensors > 1)
        outage = (time >= onset * steps) & (time < onset * steps + span * LONGEST_OUTAGE)
        return torch.where(kind < 0.5, scattered, torch.where(kind < 0.85, dead, outage & (kind < 1)))
