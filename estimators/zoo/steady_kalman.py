"""The steady-state form of the residual Kalman filter: no covariance to carry, at the price of a slower start."""

import numpy as np
from torch import Tensor

from estimators.dynamics import Dynamics, keep
from estimators.reduction.problem import Problem
from estimators.zoo.kalman import INFLATIONS, NoiseModel
from estimators.zoo.recursion import Recursion, best, solve_seen, standardised


def steady_state(transition: np.ndarray, model: NoiseModel) -> tuple[np.ndarray, np.ndarray]:
    """`C P` (p, r) and `S = C P Cᵀ + R` (p, p), for the prior covariance P that the filter settles at.

    The Riccati recursion is iterated, since direct solvers fail on modes that the sensors barely see.
    """
    prior, observation = model.process, model.observation
    for _ in range(1000):
        cross = observation @ prior
        innovation = cross @ observation.T + model.measurement
        gain = np.linalg.lstsq(innovation, cross)[0].T
        kept = np.eye(len(prior)) - gain @ observation
        after = transition @ (kept @ prior @ kept.T + gain @ model.measurement @ gain.T) @ transition.T + model.process
        size = np.abs(after).max()
        if np.abs(after - prior).max() <= 1e-9 * size or size > 1e50:
            break
        prior = after
    return cross, innovation


class SteadyKalmanFilter(Recursion):
    """A step costs O(r² + p³): the gain is solved for the readings that are present."""

    offset: Tensor
    scale: Tensor
    observation: Tensor
    cross: Tensor
    innovation: Tensor

    def __init__(self, problem: Problem, model: NoiseModel, settings: dict[str, float | str]) -> None:
        super().__init__()
        self.state_size, self.dynamics, self.settings = problem.rom.rank, Dynamics(problem.rom), settings
        cross, innovation = steady_state(problem.rom.transition, model)
        keep(
            self,
            offset=model.offset,
            scale=model.scale,
            observation=model.observation,
            cross=cross,
            innovation=innovation,
        )

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        values, seen = standardised(readings, self.offset, self.scale)
        surprise = values - self.dynamics.predict(state, controls) @ self.observation.T
        correction = solve_seen(self.innovation, seen, surprise[..., None])[..., 0] @ self.cross
        return self.dynamics(state, correction, controls)


def fit(problem: Problem) -> SteadyKalmanFilter:
    """Search the inflation of Q."""
    model = NoiseModel.from_residuals(problem)
    return best(
        (SteadyKalmanFilter(problem, model.inflated(f), {"inflation": f}) for f in INFLATIONS), problem.episodes
    )
