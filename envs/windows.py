"""Training episodes: random windows of the projected trajectories, with noise and failing sensors, and their cost."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from estimators.reduction.problem import Problem

LATE = 6  # of the episodes that begin with their trajectory, one in so many misses its first snapshot, as a log may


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
        from_start: The share of episodes that begin where their trajectory does.
        first: The first snapshot of a trajectory that is read: 1 as in the paper, or 0 as in a log.
    """

    readings: Tensor
    controls: Tensor
    coordinates: Tensor
    residuals: Tensor
    weights: Tensor

    def __init__(self, problem: Problem, dropout: float = 0.0, from_start: float = 0.0, first: int = 1) -> None:
        super().__init__()
        self.from_start, self._recorded = from_start, len(problem.train)
        runs, self.faults = [*problem.train, *problem.simulated], replace(problem.faults, dropout=dropout)
        self.roaming, self._first = problem.roaming, first
        self._at_sites = np.concatenate([run.at_sites for run in runs if run.at_sites is not None] or [np.empty(0)])
        self.lengths = torch.tensor([len(run) for run in runs])
        self.firsts = self.lengths.cumsum(0) - self.lengths
        for name, values, dtype in (
            ("readings", np.concatenate([run.readings for run in runs]), torch.float64),
            ("controls", np.concatenate([run.controls for run in runs]), torch.float64),
            ("coordinates", np.concatenate([run.coordinates for run in runs]), torch.float32),
            ("residuals", np.concatenate([run.residuals for run in runs]), torch.float32),
            ("weights", np.concatenate([problem.weights(run) for run in runs]), torch.float32),
        ):
            self.register_buffer(name, torch.tensor(values, dtype=dtype), persistent=False)

    @property
    def noise(self) -> Tensor:
        """The standard deviation (p,) of the noise that is added to each reading."""
        levels = self.faults.noise
        return self.readings.new_zeros(self.readings.shape[1]) if levels is None else self.readings.new_tensor(levels)

    @property
    def longest(self) -> int:
        """The most steps that an episode can have."""
        return int(self.lengths.max()) - self._first

    def draw(self, count: int, steps: int, generator: torch.Generator, extra: int = 0) -> Batch:
        """`count` episodes of `steps` steps, and `extra` more for which a trajectory need not have room."""
        runs = torch.multinomial((self.lengths - 1).double(), count, replacement=True, generator=generator)
        from_start = round(self.from_start * count)
        runs[:from_start] %= self._recorded  # a simulated run begins in mid-course
        room = (self.lengths[runs] - self._first - steps).clamp(min=0)
        # Starts are drawn from a wider range and clamped, or a trajectory's two ends would hardly be seen.
        starts = (torch.rand(count, generator=generator) * (room + 1 + steps / 2) - steps / 4).floor().long()
        starts[:from_start] = 0
        starts[: from_start // LATE * (1 - self._first)] = 1
        times = torch.minimum(starts.clamp(min=0), room)[:, None] + self._first + torch.arange(steps + extra)
        last, device = self.lengths[runs, None] - 1, self.readings.device
        rows = (self.firsts[runs, None] + torch.minimum(times, last)).to(device)
        true, controls, draws = self.readings[rows].cpu().numpy(), self.controls[rows], _TorchDraws(generator)
        if self.roaming:
            true, positions = self.roaming.read(self._at_sites, rows.cpu().numpy(), draws)
            controls = torch.cat([controls, torch.from_numpy(positions).to(device)], -1)
        readings = torch.from_numpy(self.faults.apply(true, draws)).to(device)
        estimates = torch.randn(count, self.coordinates.shape[1], generator=generator).to(device)
        weights = self.weights[rows] * (times <= last).to(device)
        return Batch(estimates, readings, controls, self.coordinates[rows], self.residuals[rows], weights)


@dataclass(frozen=True)
class _TorchDraws:
    """Gives `Faults` its random numbers from the generator that draws the rest of the batch."""

    generator: torch.Generator

    def random(self, size: tuple[int, ...]) -> np.ndarray:
        return torch.rand(size, generator=self.generator).numpy()

    def standard_normal(self, size: tuple[int, ...]) -> np.ndarray:
        return torch.randn(size, generator=self.generator).numpy()
