"""The regression with memory in a small form: few lags, and one narrow hidden layer that is fitted together with it."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch.nn.functional import silu

from estimators.numerics.ridge import Moments
from estimators.zoo.memory.blocks import Block
from estimators.zoo.memory.history import History
from estimators.zoo.memory.network import Layer
from estimators.zoo.memory.regression import Recall


def shortened(history: History, blocks: list[Block], lags: int, modes: int) -> tuple[History, list[Block]]:
    """The same folds for a history of at most so many lags, and for the leading modes alone."""
    lags, count = min(lags, history.lags), history.channels
    used = np.r_[: count * (1 + lags), count * (1 + history.lags) : history.size]
    stepped = np.r_[used, history.size : history.size + count + 1]
    blocks = [
        replace(
            block,
            features=block.features[:, used],
            targets=block.targets[:, :modes],
            residuals=block.residuals + (block.targets[:, modes:] ** 2).sum(1),
            steps=block.steps[np.ix_(stepped, stepped)],
        )
        for block in blocks
    ]
    return History(lags, np.eye(count)).refitted([block.steps for block in blocks]), blocks


@dataclass(frozen=True)
class LayerFit:
    """Fits a hidden layer beside a linear map on the history.

    A few units suffice where the field is nearly linear in the readings, but for products such as a load times an
    unknown resistance. Those show in small differences between features, so the layer learns on whitened ones. What
    it has learned is then only a set of further features: one ridge regression fits their weights and the linear map.

    Attributes:
        whitening: Directions in which the features vary by less than this, in a reading's variances, are not magnified.
            They are mostly noise, and a device's own offsets would show in them.
        ridge: On the weights of the features, and `unit_ridge` on those of the hidden units.
    """

    whitening: float = 1e-2
    ridge: float = 1e-5
    unit_ridge: float = 1e-4
    updates: int = 1000
    batch: int = 256
    learning_rate: float = 1e-2
    weight_decay: float = 0.1

    def __call__(self, history: History, blocks: list[Block], hidden: int) -> Recall:
        """The map from the history to the estimate, fitted on these blocks."""
        features, targets = np.vstack([b.features for b in blocks]), np.vstack([b.targets for b in blocks])
        weights, mean = np.concatenate([block.weights for block in blocks]), features.mean(0)

        def regression(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            inputs = np.hstack([np.ones((len(inputs), 1)), inputs])
            ridges = np.r_[0, [self.ridge] * history.size, [self.unit_ridge] * hidden][: inputs.shape[1]]
            solved = Moments.of(inputs, targets, weights**2).solve(ridges)
            return solved, targets - inputs @ solved

        variances, axes = np.linalg.eigh(np.cov(features.T))
        whiten = axes / np.sqrt(np.maximum(variances, 0) + self.whitening)
        inner, bias = self._trained((features - mean) @ whiten, regression(features)[1], weights, hidden)
        inner = whiten @ inner
        bias = bias - mean @ inner
        solved, _ = regression(np.hstack([features, silu(torch.tensor(features @ inner + bias)).numpy()]))
        linear, outer = np.split(solved, [1 + history.size])
        return Recall(history, linear, Layer(inner, bias, outer, np.zeros(targets.shape[1])))

    @torch.enable_grad()
    def _trained(self, inputs: np.ndarray, misses: np.ndarray, weights: np.ndarray, hidden: int) -> list[np.ndarray]:
        """The hidden layer's weights (f, hidden) and its bias, for what the linear map alone misses (N, r)."""
        unit = np.linalg.norm(misses, axis=1).mean() or 1.0
        rows = [torch.tensor(part).float() for part in (inputs, misses / unit, weights / weights.mean())]
        (count, width), modes, generator = inputs.shape, misses.shape[1], torch.Generator().manual_seed(0)
        inner, bias = torch.randn(width, hidden, generator=generator) / (2 * width**0.5), torch.zeros(hidden)
        outer, shift = torch.zeros(hidden + width, modes), torch.zeros(modes)
        parts = [part.requires_grad_() for part in (inner, bias, outer, shift)]
        optimiser = torch.optim.AdamW(parts, self.learning_rate, weight_decay=self.weight_decay, fused=True)
        for update, drawn in enumerate(torch.randint(count, (self.updates, self.batch), generator=generator)):
            optimiser.param_groups[0]["lr"] = self.learning_rate * min(1, 2 * (1 - update / self.updates))
            seen, wanted, importance = (part[drawn] for part in rows)
            found = torch.addmm(shift, torch.cat([silu(torch.addmm(bias, seen, inner)), seen], 1), outer)
            optimiser.zero_grad()
            ((found - wanted).norm(dim=1) * importance).mean().backward()
            optimiser.step()
        return [part.detach().double().numpy() for part in (inner, bias)]
