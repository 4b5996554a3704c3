"""Each fold's features and targets, made once for all the fits of a cross-validation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from estimators.numerics.ridge import Moments
from estimators.reduction.episodes import Episodes
from estimators.reduction.folds import folds_of
from estimators.reduction.linear_fit import deviations
from estimators.reduction.problem import Problem
from estimators.reduction.projection import Projected
from estimators.zoo.memory.history import SPANS, History
from estimators.zoo.step import standardised

MOST_LAGS = 8
MOST_FEATURES = 640
MOST_ROWS = 6000  # in a fold: a linear fit gains little from more
LONGEST = 1000  # steps of an episode


@dataclass(frozen=True, eq=False)
class Block:
    """One fold, as N rows. Its episodes start cold, as a deployed estimator does.

    Attributes:
        runs: The trajectories that it was cut from.
        features: The history (N, f) at each step.
        targets: The true coordinates (N, r).
        residuals: The squared error (N,) that the basis leaves.
        weights: The factor (N,) that makes an error's norm relative.
        steps: `History.step_moments` of its episodes.
    """

    runs: list[Projected]
    features: np.ndarray
    targets: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    steps: np.ndarray

    @cached_property
    def moments(self) -> Moments:
        """Those of a constant and the features, with the targets."""
        return Moments.of(np.hstack([np.ones((len(self.weights), 1)), self.features]), self.targets, self.weights**2)

    def errors(self, estimates: np.ndarray) -> np.ndarray:
        """The relative error (N,) of estimates (N, r)."""
        return np.sqrt(((estimates - self.targets) ** 2).sum(1) + self.residuals) * self.weights


def input_units(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The offset and the scale (p + m,) of the readings and then the controls."""
    controls = np.concatenate([run.controls[1:] for run in problem.train])
    return np.append(problem.reading_mean, controls.mean(0)), np.append(
        problem.reading_deviations, deviations(controls)
    )


def lags_for(problem: Problem) -> int:
    """How many earlier inputs are kept: fewer where there are many sensors, and none where there are too many."""
    channels = len(problem.sensors) + len(problem.control_names)
    if channels * (2 + len(SPANS)) > min(3 * MOST_FEATURES, max(MOST_FEATURES, len(problem.coordinates))):
        return 0
    return int(np.clip(MOST_FEATURES // channels - 1 - len(SPANS), 1 + (channels <= 128), MOST_LAGS))


def blocks_of(problem: Problem) -> tuple[History, list[Block]]:
    """The folds, with the validation data last, and the history that made their features.

    Where readings are missing, the features are made three times, each time filling the gaps by the last one's fit.
    """
    folds = folds_of(problem)
    episodes = [problem.cut([replace(run, probes=run.probes[:, :0]) for run in runs], LONGEST) for runs in folds]
    kept = [np.random.default_rng(0).permutation(len(e.weights))[: MOST_ROWS // e.weights.shape[1]] for e in episodes]
    values, seen = _inputs(problem, episodes, kept)
    history = History(lags_for(problem), np.eye(values.shape[-1]))
    for _ in range(1 if seen.all() else 3):
        memories = history.along(values.new_zeros(len(values), history.size + 1), values, seen).numpy()
        blocks, first = [], 0
        for runs, part, rows in zip(folds, episodes, kept, strict=True):
            real = part.weights[rows] > 0
            features = memories[first : first + len(real), : real.shape[1], :-1]
            truth = (series[rows][real] for series in (part.coordinates, part.residuals, part.weights))
            blocks.append(Block(runs, features[real], *truth, steps=history.step_moments(features, real)))  # type: ignore[misc]
            first += len(real)
        history = history.refitted([block.steps for block in blocks])
    return history, blocks


def _inputs(problem: Problem, episodes: list[Episodes], kept: list[np.ndarray]) -> tuple[Tensor, Tensor]:
    """All the folds' episodes as one batch, padded to one length."""
    steps = max(part.weights.shape[1] for part in episodes)
    series = (np.dstack([part.readings, part.controls])[rows] for part, rows in zip(episodes, kept, strict=True))
    padded = np.concatenate([np.pad(part, [(0, 0), (0, steps - part.shape[1]), (0, 0)], "edge") for part in series])
    return standardised(torch.tensor(padded), *map(torch.tensor, input_units(problem)))
