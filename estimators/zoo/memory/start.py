"""What only old checkpoints need: a policy that was started from the regression with memory."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from estimators.model.blocks import Blocks
from estimators.policies import Dimensions, Policy
from estimators.policies.base import Decide
from estimators.reduction.problem import Problem
from estimators.zoo.learned import Learned
from estimators.zoo.memory.history import SPANS, History
from estimators.zoo.memory.regression import Recall


def suit_to_checkpoint(learned: Learned, problem: Problem, weights: Mapping[str, Tensor]) -> None:
    """Give an untrained estimator room for the regression's constants, if the checkpoint's `weights` hold them."""
    if "policy.recall.gain" not in weights:
        return
    channels = len(problem.sensors) + len(problem.control_names)
    history = History(len(weights["policy.recall.gain"]) // channels - 1 - len(SPANS), np.eye(channels))
    recall = Recall(history, np.zeros((1 + history.size, problem.rom.rank)))
    learned.policy = FromMemory(learned, recall.float())
    learned.blocks = Blocks.of(estimate=learned.rank, memory=learned.policy.memory_size)
    learned.settings["start"] = "memory"


class FromMemory(Policy):
    """An estimator's own policy, plus what turns the plain regression in its update into one with memory.

    That regression stays fixed in training. The memory holds its history and then the other policy's own.
    """

    plain_gain: Tensor
    plain_offset: Tensor
    unit: Tensor

    def __init__(self, learned: Learned, recall: Recall) -> None:
        super().__init__()
        self.inner, self.recall, self.damping = learned.policy, recall, learned.damping
        self.sizes = [recall.memory_size, self.inner.memory_size]
        self.memory_size = sum(self.sizes)
        self.register_buffer("plain_gain", learned.regression_gain.clone())
        self.register_buffer("plain_offset", learned.regression_offset.clone())
        self.register_buffer("unit", learned.action_scale.clone())

    def build(self, dimensions: Dimensions) -> None:
        self.inner.build(dimensions)

    def step(self, inputs: Tensor, estimate: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        history, own = memory.split(self.sizes, -1)
        shifts, history = self._shifts(inputs[:, None], history)
        output, own = self.inner.step(inputs, estimate, own)
        return output + shifts[:, 0], torch.cat([history, own], -1)

    def unroll(self, inputs: Tensor, memory: Tensor) -> tuple[Tensor, Tensor, Decide]:
        history, own = memory.split(self.sizes, -1)
        shifts, history = self._shifts(inputs, history)
        features, own, inner = self.inner.unroll(inputs, own)
        shape, rank = features.shape[2:], shifts.shape[-1]

        def decide(now: Tensor, estimate: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
            output, own = inner(now[..., rank:].unflatten(-1, shape), estimate, memory[:, self.sizes[0] :])
            return output + now[..., :rank], torch.cat([history, own], -1)

        return torch.cat([shifts, features.flatten(2)], -1), torch.cat([history, own], -1), decide

    def sequence(self, inputs: Tensor, estimates: Tensor, memory: Tensor) -> Tensor:
        history, own = memory.split(self.sizes, -1)
        return self.inner.sequence(inputs, estimates, own) + self._shifts(inputs, history)[0]

    def _shifts(self, inputs: Tensor, history: Tensor) -> tuple[Tensor, Tensor]:
        """The outputs (B, T, r) that turn the plain regression into the one with memory, and the last history."""
        count = len(self.plain_gain)
        readings, seen, controls = inputs[..., :count], inputs[..., count : 2 * count], inputs[..., 2 * count :]
        values, flags = torch.cat([readings, controls], -1), torch.cat([seen, torch.ones_like(controls)], -1)
        memories = self.recall.history.along(history, values, flags)
        plain = readings @ self.plain_gain + self.plain_offset
        return (self.damping * self.recall(memories) - plain) / self.unit, memories[:, -1]
