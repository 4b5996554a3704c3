"""A small network for each fold, on what that fold's regression leaves unexplained."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import silu

from estimators.zoo.memory.blocks import Block
from estimators.zoo.memory.history import History
from estimators.zoo.memory.ridge import RidgeFit

HIDDEN = 64
PASSES = 40  # over the data, within the limits on the updates
FEWEST_UPDATES, MOST_UPDATES = 100, 600
BATCH = 128
LEARNING_RATE = 1e-2
WEIGHT_DECAY = 0.1
JITTER = 0.15  # added to the features in training, in standard deviations of a reading


class Layer(NamedTuple):
    """One hidden layer on f features: `silu(features · inner + bias) · outer + shift`."""

    inner: np.ndarray
    bias: np.ndarray
    outer: np.ndarray
    shift: np.ndarray

    def scaled(self, factor: float) -> "Layer":
        """The layer whose output is this one's times `factor`."""
        return self._replace(outer=factor * self.outer, shift=factor * self.shift)


@dataclass(frozen=True, eq=False)
class NetworkFit:
    """The folds' networks, all shrunk by the one factor that does best out of fold. It is 0 where they only overfit.

    Attributes:
        without: For each block, the network that never saw it.
    """

    without: list[Layer]

    @property
    def averaged(self) -> Layer:
        """The mean of the folds' networks, which is one wider layer."""
        inner, bias, outer, shift = zip(*(part.scaled(1 / len(self.without)) for part in self.without), strict=True)
        return Layer(np.hstack(inner), np.hstack(bias), np.vstack(outer), np.sum(shift, 0))


def fit_networks(history: History, blocks: list[Block], linear: RidgeFit) -> NetworkFit:
    """The folds train side by side for a fixed number of updates, so no held-out block decides when one stops."""
    features = np.vstack([block.features for block in blocks])
    targets, weights = np.vstack([b.targets for b in blocks]), np.concatenate([b.weights for b in blocks])
    owners = np.repeat(np.arange(len(blocks)), [len(block.weights) for block in blocks])
    misses = np.stack([(targets - features @ part[1:] - part[0]).astype(np.float32) for part in linear.without])
    unit = float(np.sqrt((misses**2).mean())) or 1.0
    used, generator = history.coarse_features, np.random.default_rng(0)
    updates = np.clip(PASSES * len(owners) // BATCH, FEWEST_UPDATES, MOST_UPDATES)
    draws = [generator.choice(np.flatnonzero(owners != fold), (updates, BATCH)) for fold in range(len(blocks))]
    inputs, importance = torch.tensor(features[:, used]).float(), torch.tensor(weights / weights.mean()).float()
    trained = _train(inputs, torch.tensor(misses / unit), importance, torch.tensor(np.stack(draws, 1)))

    layers, outputs = [], []
    for block, (inner, bias, outer, shift) in zip(blocks, zip(*trained, strict=True), strict=True):
        layers.append(Layer(np.eye(history.size)[:, used] @ inner, bias[0], outer, shift[0]).scaled(unit))
        hidden = silu(torch.tensor(block.features[:, used] @ inner + bias)).numpy()
        outputs.append(unit * (hidden @ outer + shift))
    added, left = np.vstack(outputs) * weights[:, None], (targets - np.vstack(linear.held_out)) * weights[:, None]
    factor = float(np.clip((added * left).sum() / max((added**2).sum(), 1e-300), 0, 1))
    return NetworkFit([layer.scaled(factor) for layer in layers])


@torch.enable_grad()
def _train(inputs: Tensor, misses: Tensor, importance: Tensor, batches: Tensor) -> list[np.ndarray]:
    """The parts of K layers, from inputs (N, f), each fold's targets (K, N, r) and its rows (updates, K, batch)."""
    (folds, _, rank), width, generator = misses.shape, inputs.shape[1], torch.Generator().manual_seed(0)
    inner = torch.randn(folds, width, HIDDEN, generator=generator) / width**0.5
    bias = torch.randn(folds, 1, HIDDEN, generator=generator) / 2
    outer, shift = torch.zeros(folds, HIDDEN, rank), torch.zeros(folds, 1, rank)
    parts = [part.requires_grad_() for part in (inner, bias, outer, shift)]
    optimiser = torch.optim.AdamW(parts, LEARNING_RATE, weight_decay=WEIGHT_DECAY, fused=True)
    for update, rows in enumerate(batches):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * min(1, 2 * (1 - update / len(batches)))
        shaken = inputs[rows] + JITTER * torch.randn(rows.shape[1], width, generator=generator)
        outputs = torch.baddbmm(shift, silu(torch.baddbmm(bias, shaken, inner)), outer)
        errors = (outputs - misses[torch.arange(folds)[:, None], rows]) * importance[rows, None]
        optimiser.zero_grad()
        errors.square().mean().backward()
        optimiser.step()
    return [part.detach().double().numpy() for part in parts]
