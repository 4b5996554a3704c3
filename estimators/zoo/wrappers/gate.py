"""The gate: a reading that cannot be true counts as missing."""

import math

import numpy as np
import torch
from torch import Tensor

from data.readings.ranges import BELIEVED, CLOSE, POSSIBLE
from estimators.model.tensors import register_constants
from estimators.reduction.problem import Problem
from estimators.zoo.step import Fold, Step, Wrapper


class Gated(Wrapper):
    """Another step, which is not shown the readings that lie far outside the range of the training data.

    A reading passes if it is no further outside that range than the range is wide. One further out passes if the
    reading before it was within that width of it, unless it only repeats one that was refused. So an extreme that
    builds up passes whole, and a sudden jump from its second step, while a spike and a logger's constant fill value do
    not. Nothing passes that is more than five widths from the range's middle. A wrong reading inside the range is not
    caught here: the monitor looks for it.

    A step costs some twenty operations on p values. The state holds the other step's, then each last reading, then 1
    or 0 for whether it was refused.
    """

    middle: Tensor
    half_range: Tensor

    def __init__(self, inner: Step, known: np.ndarray) -> None:
        """`known` (2, p) holds the middle and the half-width of each reading's range."""
        super().__init__(inner, last_reading=known.shape[1], refused=known.shape[1])
        register_constants(self, middle=known[0], half_range=known[1])
        self.folds = tuple(Fold(Gated(fold.step, known), fold.runs) for fold in inner.folds)

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        own, last, doubted = state.split([self.inner.state_size, len(self.half_range), len(self.half_range)], -1)
        values = (readings - self.middle) / self.half_range
        distance, change = values.abs(), (values - last).abs()
        confirmed = (change < CLOSE) & ((change > 0) | (doubted == 0))
        refused = distance > BELIEVED + (POSSIBLE - BELIEVED) * confirmed.to(values.dtype)
        own = self.inner(own, torch.where(refused, math.nan, readings), controls)
        return torch.cat([own, torch.where(distance < POSSIBLE, values, 0.0), refused.to(values.dtype)], -1)


def gated(step: Step, problem: Problem) -> Gated:
    """The step behind a gate for the range of the training and validation readings."""
    known = np.concatenate([run.readings for run in (*problem.train, *problem.validation)])
    least, most = np.nanmin(known, 0), np.nanmax(known, 0)
    half = np.maximum((most - least) / 2 + 3 * problem.noise, problem.reading_deviations)
    return Gated(step, np.stack([(least + most) / 2, half]))
