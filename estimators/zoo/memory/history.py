"""What a regression remembers of its inputs: the last few, and their running means."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from estimators.model.tensors import register_constants
from estimators.numerics.ridge import ridge_solver
from estimators.zoo.step import solve_seen

SPANS = (2, 6, 24, 96)  # of the running means, in steps
RIDGE = 1e-2
REACH = 4.0  # in standard deviations: however long an outage lasts, what stands in for a reading stays bounded


class History(nn.Module):
    """The features of c standardised inputs: the present ones, `lags` earlier ones, and a running mean over each span.

    A missing input is replaced by its expected value, given the history and the inputs that did arrive. So one linear
    map serves every pattern of gaps, and during an outage the history goes on as a linear forecast. That takes a solve
    in each step, O(c³). It is not exact: what was filled in is later trusted as if it had been read.

    The memory holds the features and then a flag that the episode has begun. At the start the earlier inputs are taken
    to equal the first, and the running means to be at the training mean.
    """

    forecast: Tensor
    surprise: Tensor  # the covariance of the forecast's error; checkpoints fix this name
    covariance: Tensor
    rates: Tensor

    def __init__(
        self, lags: int, covariance: np.ndarray, forecast: tuple[np.ndarray, np.ndarray] | None = None
    ) -> None:
        """`forecast` holds the map (f, c) to the next inputs and its error's covariance; by default there is none."""
        super().__init__()
        self.lags, self.channels = lags, len(covariance)
        self.size = self.channels * (1 + lags + len(SPANS))
        weights, surprise = forecast or (np.zeros((self.size, self.channels)), covariance)
        rates = np.repeat(1 / np.array(SPANS), self.channels)
        register_constants(self, forecast=weights, surprise=surprise, covariance=covariance, rates=rates)

    @property
    def coarse_features(self) -> np.ndarray:
        """The indices of the present inputs, the ones before them and the running means."""
        return np.r_[: 2 * self.channels, self.channels * (1 + self.lags) : self.size]

    def forward(self, memory: Tensor, values: Tensor, seen: Tensor) -> Tensor:
        """The next memory (B, size + 1), for inputs (B, c) and 1 or 0 for whether each was seen."""
        count, before, begun = self.channels, memory[:, :-1], memory[:, -1:]
        expected = (before @ self.forecast).clamp(-REACH, REACH)
        covariance = self.covariance + begun[..., None] * (self.surprise - self.covariance)
        weighed = solve_seen(covariance, seen, (values - expected)[..., None])
        now = torch.where(seen > 0, values, expected + (covariance @ weighed)[..., 0])
        earlier = before[:, : count * self.lags] + (1 - begun) * now.repeat(1, self.lags)
        means = before[:, count * (1 + self.lags) :]
        means = means + self.rates * (now.repeat(1, len(SPANS)) - means)
        return torch.cat([now, earlier, means, torch.ones_like(begun)], -1)

    def along(self, memory: Tensor, values: Tensor, seen: Tensor) -> Tensor:
        """The memories (B, T, size + 1) along inputs (B, T, c)."""
        memories = []
        for now, flags in zip(values.unbind(1), seen.unbind(1), strict=True):
            memory = self(memory, now, flags)
            memories.append(memory)
        return torch.stack(memories, 1)

    def refitted(self, moments: Sequence[np.ndarray]) -> "History":
        """The history that fills gaps by a ridge forecast, from the `step_moments` of some episodes."""
        total, count = np.sum(moments, 0), self.channels
        total = total / max(total[-1, -1], 1)
        gram, cross, own = total[: self.size, : self.size], total[: self.size, self.size : -1], total[self.size : -1]
        weights = ridge_solver(gram, RIDGE)(cross)
        covariance = own[:, self.size : -1] + 1e-4 * np.eye(count)
        return History(self.lags, covariance, (weights, covariance - cross.T @ weights))

    def step_moments(self, features: np.ndarray, real: np.ndarray) -> np.ndarray:
        """The summed products of the features (E, T, size), the next inputs and 1, over the `real` (E, T) steps."""
        pairs = np.dstack([features[:, :-1], features[:, 1:, : self.channels], np.ones_like(features[:, 1:, :1])])
        return pairs[real[:, 1:]].T @ pairs[real[:, 1:]]
