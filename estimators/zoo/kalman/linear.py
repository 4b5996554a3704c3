"""The Kalman filters on the linear model: `kalman`, with Q and R from the data, and the paper's KF-ROE."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from estimators.model.state_space import Tuning
from estimators.reduction.problem import Problem
from estimators.reduction.rank import USUAL_MODES
from estimators.zoo.candidate import Candidate, Standings
from estimators.zoo.kalman.filter import KalmanFilter
from estimators.zoo.kalman.noise import mean_square, model_of
from estimators.zoo.search import best_of_alike
from estimators.zoo.step import Step
from estimators.zoo.wrappers.leading import LeadingModes

PROCESS_FACTORS = (1.0, 3.0, 0.3, 10.0, 0.1, 100.0, 0.01, 1e4)  # on a tie, the one nearer to the measured Q wins


def fit(problem: Problem) -> KalmanFilter:
    """The filter whose factor on Q does best on the validation data."""
    model = model_of(problem)
    return best_of_alike((KalmanFilter(model, Tuning(process=factor)) for factor in PROCESS_FACTORS), problem.episodes)


def kf_roe(problem: Problem, beta: float | None = None) -> KalmanFilter:
    """The paper's filter, with `Q = β I` and `R = I`. Without `beta`, it is searched by decades and their thirds."""
    model, identity, states = model_of(problem), np.eye(problem.rom.rank), problem.coordinates
    ones = np.ones_like(model.reading_scale)
    model = replace(
        model,
        process=identity,
        measurement=ones if model.measurement.ndim == 1 else np.diag(ones),
        reading_scale=model.reading_scale if (problem.rom.decoder.scales != 1).any() else ones,
        initial=mean_square(states - states.mean(0)) + identity,
    )

    def with_beta(value: float) -> KalmanFilter:
        step = KalmanFilter(model, Tuning(process=value))
        step.settings = {"beta_q": value}
        return step

    if beta is not None:
        return with_beta(beta)
    coarse = best_of_alike(map(with_beta, 10.0 ** np.arange(-5, 10)), problem.episodes).tuning.process
    return best_of_alike((with_beta(float(coarse * factor)) for factor in (1, 0.2, 0.5, 2, 5)), problem.episodes)


class LinearFilter(Candidate):
    """A filter on the linear model. Unless the rank was asked for, it estimates only the leading modes of a large
    basis: its step grows with the cube of their number, and a linear model tells it little about the fine ones."""

    def seconds(self, standings: Standings) -> float:
        return min(2.0, standings.problem.episodes.weights.size * standings.problem.rom.rank**2 / 5e5)

    def fit(self, standings: Standings) -> Step:
        problem = standings.problem
        if problem.rom.rank <= USUAL_MODES or problem.roaming or not standings.request.free_rank:
            return self.tuned(problem, standings)
        return LeadingModes(self.tuned(problem.truncated(USUAL_MODES), standings), problem.coordinates.mean(0))

    @abstractmethod
    def tuned(self, problem: Problem, standings: Standings) -> Step:
        """The filter on all the modes of this problem."""


class Kalman(LinearFilter):
    """The time-varying filter with Q and R from what the model misses."""

    name, title = "kalman", "the linear Kalman filter"

    def tuned(self, problem: Problem, standings: Standings) -> Step:
        return fit(problem)


class KFROE(LinearFilter):
    """The paper's baseline."""

    name, title = "kf-roe", "the paper's Kalman filter"

    def tuned(self, problem: Problem, standings: Standings) -> Step:
        return kf_roe(problem, standings.request.beta_q)
