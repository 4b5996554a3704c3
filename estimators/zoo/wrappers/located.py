"""A wrapper that tells the monitor of sensors that move."""

import math

import torch
from torch import Tensor

from estimators.model.tensors import TensorDynamics
from estimators.reduction.problem import Problem
from estimators.zoo.step import Step, Wrapper


class Located(Wrapper):
    """Another step, with what its monitor cannot know of moving sensors: what they should read, and which are lost.

    The state holds the other step's, then the readings that the last estimate predicts at the present positions,
    then a flag for each reading: 1 if a gate refused it, and −1 if its position is unusable.
    """

    def __init__(self, inner: Step, problem: Problem) -> None:
        super().__init__(inner, expected=len(problem.sensors), refused=len(problem.sensors))
        self.sensing, self.dynamics = problem.rom.observation, TensorDynamics(problem.rom.dynamics)
        self.rank = problem.rom.rank

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        lost, blocks = self.sensing.present(torch.zeros_like(readings), controls)[0].isnan(), self.inner.blocks
        own = self.inner(state[:, : blocks.size], torch.where(lost, math.nan, readings), controls)
        expected = self.sensing.predict(self.dynamics.predict(state[:, : self.rank], controls), controls)
        refused = own[:, blocks["refused"]] if "refused" in blocks else torch.zeros_like(readings)
        return torch.cat([own, expected, torch.where(lost, -1.0, refused)], -1)
