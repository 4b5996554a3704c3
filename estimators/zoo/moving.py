"""What moving sensors add to the zoo: a regression that follows them, and a wrapper that tells the monitor of them."""

import math

import numpy as np
import torch
from torch import Tensor

from estimators.model.tensors import TensorDynamics, register_constants
from estimators.reduction.problem import Problem
from estimators.zoo.kalman import NoiseModel, mean_square
from estimators.zoo.regression import RIDGES
from estimators.zoo.search import best_of_alike
from estimators.zoo.step import Step, Wrapper, solve_seen, standardised


class Interpolation(Step):
    """Optimal interpolation: `x = x̄ + P Cᵀ (C P Cᵀ + R + ridge · I)⁻¹ (y − C x̄)`, with C at the present positions.

    It is the regression from the present readings, for sensors that move. P is the states' covariance in training.
    A step costs O(p r² + p³). It has no memory, so it gains nothing from where the sensors have been.
    """

    mean: Tensor
    covariance: Tensor
    measurement: Tensor
    observation: Tensor
    offset: Tensor
    scale: Tensor

    def __init__(self, problem: Problem, noise: NoiseModel, ridge: float) -> None:
        super().__init__()
        self.state_size, self.settings, self.sensing = problem.rom.rank, {"ridge": ridge}, problem.rom.observation
        mean, measurement = problem.coordinates.mean(0), noise.measurement + ridge * np.eye(len(noise.scale))
        register_constants(self, mean=mean, covariance=mean_square(problem.coordinates - mean), measurement=measurement)
        register_constants(self, observation=noise.observation, offset=noise.offset, scale=noise.scale)

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        readings, change = self.sensing.present(readings, controls)
        values, seen = standardised(readings, self.offset, self.scale)
        observation = self.observation + change / self.scale[:, None]
        cross, innovation = observation @ self.covariance, values[..., None] - observation @ self.mean[:, None]
        weighed = solve_seen(cross @ observation.mT + self.measurement, seen, innovation)
        return self.mean + (weighed.mT @ cross)[:, 0]


def fit(problem: Problem) -> Interpolation:
    """The interpolation whose ridge does best on the validation data."""
    noise = NoiseModel.from_residuals(problem)
    return best_of_alike((Interpolation(problem, noise, ridge) for ridge in RIDGES), problem.episodes)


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
