"""A filter's model for a problem, with Q and R taken from what the dynamics and the basis miss."""

import numpy as np

from estimators.identification.pairs import pairs_of
from estimators.model import Dynamics
from estimators.model.blocks import Blocks
from estimators.model.state_space import StateSpaceModel
from estimators.reduction.problem import Problem

MANY_READINGS = 64  # past this, and past the number of modes, the readings' noises are taken as independent
DRIFT = 1e-6  # the variance by which a carried parameter may move in a step, relative to that of training


def model_of(problem: Problem, dynamics: Dynamics | None = None) -> StateSpaceModel:
    """The model on these dynamics, or on the problem's own."""
    dynamics = dynamics or problem.rom.dynamics
    rank, observation, scale = problem.rom.rank, problem.rom.observation, problem.reading_deviations
    blocks = Blocks.of(estimate=rank, parameters=dynamics.size - rank)
    carried, extra = np.zeros(blocks.size), (0, blocks.size - rank)
    carried[blocks["parameters"]] = 1
    pairs = (pairs_of(problem, runs, "parameters" in blocks) for runs in (problem.train, problem.validation))
    misses = (part.thinned(5000).misses(dynamics) for part in pairs)
    unread = np.nan_to_num(problem.readings - observation.predict(problem.coordinates, problem.inputs)) / scale
    noise = (problem.noise / scale) ** 2 + 1e-8
    return StateSpaceModel(
        blocks,
        dynamics,
        observation,
        process=error_covariance(*misses) + DRIFT * np.diag(carried),
        measurement=(unread**2).mean(0) + noise if has_many_readings(problem) else mean_square(unread) + np.diag(noise),
        reading_scale=scale,
        centre=np.pad(problem.coordinates.mean(0), extra),
        deviation=np.pad(problem.mode_deviations, extra) + carried,
        initial=np.pad(shrunk_moment(problem.coordinates) + problem.as_in_paper * np.eye(rank), extra)
        + np.diag(carried),
    )


def has_many_readings(problem: Problem) -> bool:
    """Whether a matrix over all pairs of readings would cost a filter more than its state does."""
    return len(problem.sensors) > max(MANY_READINGS, problem.rom.rank)


def mean_square(samples: np.ndarray) -> np.ndarray:
    """The second moment (d, d) of samples (N, d)."""
    return samples.T @ samples / len(samples)


def shrunk_moment(samples: np.ndarray) -> np.ndarray:
    """The same, drawn towards its diagonal by as much as few samples call for."""
    moment, share = mean_square(samples), samples.shape[1] / sum(samples.shape)
    return (1 - share) * moment + share * np.diag(np.diag(moment))


def error_covariance(trained: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    """The second moment of a fit's errors (N, d), with its shape from the training data and its size from validation.

    The training data flatter the size. But a whole matrix from a short validation record would tell a filter that
    record's own errors, and it would then win there unfairly.
    """
    return shrunk_moment(trained) * (held_out**2).mean() / max((trained**2).mean(), 1e-300)
