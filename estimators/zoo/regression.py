"""Ridge regression from the present readings to the state: no dynamics, and hard to beat on short records."""

import numpy as np
from torch import Tensor

from estimators.model.state_space import StateSpaceModel
from estimators.model.tensors import register_constants
from estimators.numerics.ridge import ridge_solver
from estimators.reduction.problem import Problem
from estimators.zoo.candidate import Candidate, Standings
from estimators.zoo.kalman.noise import has_many_readings, mean_square, model_of
from estimators.zoo.kalman.update import update
from estimators.zoo.search import best_of_alike
from estimators.zoo.step import Step, solve_seen, standardised

RIDGES = [1.0, 0.3, 0.1, 3e-2, 1e-2, 3e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8]  # on a tie the larger wins


class Regression(Step):
    """`x = x̄ + Σ_xy (Σ_yy + ridge · I)⁻¹ y` on standardised readings.

    It solves afresh at each step, O(p³), so that any subset of the sensors gets its own regression. Having
    no memory, it cannot tell apart two states that give the same readings.
    """

    mean: Tensor
    cross: Tensor
    covariance: Tensor
    offset: Tensor
    scale: Tensor

    def __init__(self, problem: Problem, ridge: float) -> None:
        super().__init__()
        self.state_size, self.settings = problem.rom.rank, {"ridge": ridge}
        offset, scale, mean = problem.reading_mean, problem.reading_deviations, problem.coordinates.mean(0)
        complete = np.isfinite(problem.readings).all(1)
        rows = complete if complete.sum() >= 10 * len(scale) else slice(None)  # else gaps count as the mean
        readings, states = np.nan_to_num((problem.readings[rows] - offset) / scale), problem.coordinates[rows] - mean
        covariance = readings.T @ readings / len(readings) + np.diag((problem.noise / scale) ** 2 + ridge)
        register_constants(
            self,
            mean=mean,
            cross=readings.T @ states / len(readings),
            covariance=covariance,
            offset=offset,
            scale=scale,
        )

    @property
    def gain(self) -> np.ndarray:
        """The matrix (p, r) from the standardised readings to `x − x̄`, when no reading is missing."""
        return ridge_solver(self.covariance.numpy(), 0)(self.cross.numpy())

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        values, seen = standardised(readings, self.offset, self.scale)
        return self.mean + solve_seen(self.covariance, seen, values[..., None])[..., 0] @ self.cross


class Interpolation(Step):
    """Optimal interpolation: one Kalman update of the training data's mean and covariance by the present readings.

    It is the same regression for sensors that move, or that are too many for a matrix over all their pairs.
    """

    mean: Tensor
    covariance: Tensor
    measurement: Tensor
    sensitivity: Tensor
    offset: Tensor
    scale: Tensor

    def __init__(self, problem: Problem, model: StateSpaceModel, ridge: float) -> None:
        super().__init__()
        self.state_size, self.settings, self.observation = problem.rom.rank, {"ridge": ridge}, model.observation
        added = ridge if model.measurement.ndim == 1 else ridge * np.eye(len(model.measurement))
        register_constants(self, mean=model.centre, covariance=mean_square(problem.coordinates - model.centre))
        register_constants(self, measurement=model.measurement + added, sensitivity=model.sensitivity)
        register_constants(self, offset=model.observation.offset, scale=model.reading_scale)

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        readings, change = self.observation.present(readings, controls)
        values, seen = standardised(readings, self.offset, self.scale)
        sensitivity, mean = self.sensitivity + change / self.scale[:, None], self.mean.expand_as(state)
        covariance, innovation = self.covariance.expand(len(state), -1, -1), values - sensitivity @ self.mean
        return update(mean, covariance, innovation, seen, sensitivity, self.measurement).mean


def fit(problem: Problem) -> Regression | Interpolation:
    """The regression whose ridge does best on the validation data."""
    if problem.roaming or has_many_readings(problem):
        model = model_of(problem)
        return best_of_alike((Interpolation(problem, model, ridge) for ridge in RIDGES), problem.episodes)
    return best_of_alike((Regression(problem, ridge) for ridge in RIDGES), problem.episodes)


class PlainRegression(Candidate):
    """The regression from the present readings as a candidate."""

    name, title = "regression", "the regression from the present readings"

    def precedes_policy(self, standings: Standings) -> bool:
        return True

    def fit(self, standings: Standings) -> Step:
        return fit(standings.problem)
