"""A regression from the recent readings to the state: what to beat on a measured record."""

import numpy as np
import torch
from torch import Tensor, nn

from estimators.model.blocks import Blocks
from estimators.model.tensors import register_constants
from estimators.reduction.problem import Problem
from estimators.zoo.memory.blocks import Block, input_units
from estimators.zoo.memory.history import History
from estimators.zoo.memory.network import Layer, NetworkFit
from estimators.zoo.memory.ridge import RidgeFit
from estimators.zoo.step import Fold, Step, standardised


class Recall(nn.Module):
    """The map from standardised inputs to the estimate: the history, a linear map, and perhaps one hidden layer."""

    gain: Tensor
    mean: Tensor
    inner: Tensor
    bias: Tensor
    outer: Tensor

    def __init__(self, history: History, weights: np.ndarray, layer: Layer | None = None) -> None:
        super().__init__()
        self.history, self.memory_size, self.linear = history, history.size + 1, layer is None
        register_constants(self, gain=weights[1:], mean=weights[0] + (0 if layer is None else layer.shift))
        if layer is not None:
            register_constants(self, inner=layer.inner, bias=layer.bias, outer=layer.outer)

    def forward(self, memory: Tensor) -> Tensor:
        """The estimate (..., r) that belongs to the history's memory (..., memory_size)."""
        features = memory[..., :-1]
        estimate = features @ self.gain + self.mean
        return (
            estimate if self.linear else estimate + nn.functional.silu(features @ self.inner + self.bias) @ self.outer
        )


class MemoryRegression(Step):
    """`x = x̄ + W h`, where h holds the last few readings and controls, and their running means.

    It needs no model of the dynamics, which a short record of a broadband field does not give. A step costs O(f r) for
    f features and a solve of O(p³) that fills in missing readings. Being linear, it loses by far to a policy or a
    filter where a few sensors see a field through a nonlinear map, as in most simulations.

    The state holds x and then the history's memory.
    """

    offset: Tensor
    scale: Tensor

    def __init__(self, problem: Problem, recall: Recall, settings: dict[str, float | str]) -> None:
        super().__init__()
        self.recall, self.rank, self.settings = recall, problem.rom.rank, settings
        self.blocks = Blocks.of(estimate=self.rank, memory=recall.memory_size)
        offset, scale = input_units(problem)
        register_constants(self, offset=offset, scale=scale)

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        inputs = standardised(torch.cat([readings, controls], -1), self.offset, self.scale)
        memory = self.recall.history(state[:, self.rank :], *inputs)
        return torch.cat([self.recall(memory), memory], -1)


def assembled(
    problem: Problem, history: History, blocks: list[Block], linear: RidgeFit, networks: NetworkFit | None = None
) -> MemoryRegression:
    """The regression that is fitted on all the blocks, with the mean of the networks, and with its folds."""
    settings: dict[str, float | str] = {**linear.designs[0]._asdict(), "averaged": len(linear.designs)}
    settings |= {"networks": len(networks.without)} if networks else {}
    whole = MemoryRegression(
        problem, Recall(history, linear.weights, networks.averaged if networks else None), settings
    )
    folds = []
    for index, block in enumerate(blocks):
        own = history.refitted([other.steps for other in blocks if other is not block])
        recall = Recall(own, linear.without[index], networks.without[index] if networks else None)
        folds.append(Fold(MemoryRegression(problem, recall, settings), block.runs))
    whole.folds = tuple(folds)
    return whole
