"""A linear model of every point of a small field, such as a network of stations, fitted to a record with gaps."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
import torch

from data.snapshots import checked_blocks
from data.trajectories import Dataset
from estimators.model import Basis, LinearDynamics
from estimators.model.state_space import StateSpaceModel
from estimators.numerics.ridge import ridge_solver
from estimators.reduction.problem import Problem
from estimators.zoo.candidate import Candidate, Standings
from estimators.zoo.kalman.filter import KalmanFilter
from estimators.zoo.kalman.noise import model_of
from estimators.zoo.kalman.update import smoother_gain, update
from estimators.zoo.search import best_of_alike
from estimators.zoo.step import Fold, Step


@dataclass(frozen=True)
class FullRankSettings:
    """What is set by hand in the fit.

    Attributes:
        most_points: A step costs the cube of their number.
        rounds: Of expectation and maximisation. The first already fills the gaps from the neighbours.
        piece: The record is smoothed in pieces of so many steps side by side, which is faster than end to end.
        most_values: In the covariances of those pieces, which bounds the memory and the time of a round.
    """

    most_points: int = 128
    rounds: int = 4
    piece: int = 64
    most_values: int = 2**23


class Prior(NamedTuple):
    """A is drawn towards `persistence · I` by a ridge of this `strength`, and Q towards its diagonal by `shrinkage`."""

    strength: float = 0.01
    persistence: float = 0.8
    shrinkage: float = 0.03


class Fit(NamedTuple):
    """`[A B]` (n, n + m), Q and the stationary covariance (n, n), in the scaled values at the points."""

    operator: np.ndarray
    process: np.ndarray
    covariance: np.ndarray


def maximised(moments: np.ndarray, size: int, prior: Prior) -> Fit:
    """The model for the expected second moments of the next state, the state and the controls, side by side."""
    after, cross, gram = moments[:size, :size], moments[size:, :size], moments[size:, size:]
    centre = prior.persistence * np.eye(len(gram), size)
    penalty = np.where(np.arange(len(gram)) < size, prior.strength * np.trace(after) / size, 1e-6 * gram.diagonal())
    weights = centre + ridge_solver(gram, penalty)(cross - gram @ centre)
    process = after - weights.T @ cross - cross.T @ weights + weights.T @ gram @ weights
    process += prior.shrinkage * (np.diag(process.diagonal()) - process) + 1e-9 * np.trace(after) / size * np.eye(size)
    return Fit(weights.T, process, after + 1e-3 * np.diag(process.diagonal()))


def expected_moments(values: np.ndarray, controls: np.ndarray, fit: Fit) -> np.ndarray:
    """Those moments under a model, by a Rauch–Tung–Striebel pass over pieces (E, T, n) in which NaN is a gap."""
    count, steps, size = values.shape
    (transition, actuation), process = torch.tensor(fit.operator).split([size, controls.shape[-1]], 1), fit.process
    series, pushes = torch.tensor(values), torch.tensor(controls)
    identity, seen = torch.eye(size, dtype=torch.float64), series.isfinite().double()
    mean, covariance = torch.zeros_like(series[:, 0]), torch.tensor(fit.covariance).expand(count, -1, -1)
    priors, posteriors, noise = [], [], torch.diag(1e-6 * torch.tensor(process).diagonal())
    for k in range(steps):
        if k:
            mean = mean @ transition.T + pushes[:, k] @ actuation.T
            covariance = transition @ covariance @ transition.T + torch.tensor(process)
        priors.append((mean, covariance))
        mean, covariance, _ = update(mean, covariance, series[:, k].nan_to_num() - mean, seen[:, k], identity, noise)
        posteriors.append((mean, covariance))
    moments, counted = torch.zeros(2 * (2 * size + controls.shape[-1],), dtype=torch.float64), seen.amax(-1)
    for k in reversed(range(steps - 1)):
        (filtered, known), (predicted, prior), share = posteriors[k], priors[k + 1], counted[:, k + 1]
        gain = smoother_gain(prior, known @ transition.T, identity)
        earlier = filtered + (gain @ (mean - predicted)[..., None])[..., 0]
        across, before = covariance @ gain.mT, known + gain @ (covariance - prior) @ gain.mT
        rows = torch.cat([mean, earlier, pushes[:, k + 1]], -1) * share[:, None]
        joint = torch.cat([torch.cat([covariance, across], -1), torch.cat([across.mT, before], -1)], -2)
        moments += rows.T @ rows
        moments[: 2 * size, : 2 * size] += torch.tensordot(share, joint, 1)
        mean, covariance = earlier, before
    return (moments / counted[:, 1:].sum().clamp(min=1)).numpy()


class FullRankKalman(Candidate):
    """The Kalman filter on a linear model of all the points, fitted by expectation and maximisation.

    A short record cannot determine so many weights, so each point is first taken to persist by itself. How firmly is
    chosen by how well the filter bridges failing sensors. The final fit takes in the validation data too.
    """

    name, title = "kalman-full", "the Kalman filter on all the points"

    def obstacle(self, standings: Standings) -> str | None:
        problem = standings.problem
        if problem.roaming or not standings.request.free_rank:
            return "it needs sensors that stay where they are, and a rank that is left open"
        if problem.rom.decoder.sizes is not None:
            return "it weighs all points alike"
        few = problem.rom.decoder.valid.sum() <= FullRankSettings.most_points
        return None if few else f"it takes at most {FullRankSettings.most_points} values"

    def seconds(self, standings: Standings) -> float:
        return float(standings.problem.rom.decoder.valid.sum() ** 2 / 1e3)

    def least_errors(self, standings: Standings) -> np.ndarray:
        """On a whole record it can gain little more over `kalman` than what the basis leaves out."""
        gappy = any(run.gaps is not None for run in standings.problem.train)
        return 0 * standings.floor if gappy else standings.without_floor("kalman")

    def fit(self, standings: Standings) -> Step:
        problem, basis = standings.problem, standings.problem.rom.decoder
        size, origin = int(basis.valid.sum()), problem.rom.dynamics.control_origin
        train, whole = (_pieces(parts, basis, origin) for parts in (problem.fields[:1], problem.fields))
        filled = np.nan_to_num(np.dstack([train[0][:, 1:], train[0][:, :-1], train[1][:, 1:]]))
        rows = filled[np.isfinite(train[0][:, 1:]).any(-1)]
        moments = rows.T @ rows / len(rows)
        for _ in range(FullRankSettings.rounds):
            moments = expected_moments(*train, maximised(moments, size, Prior()))

        # The principal axes, since a projection fills a gap in the truth from the variances along its modes.
        axes, modes = np.linalg.eigh(moments[:size, :size])[1][:, ::-1].copy(), np.zeros((len(basis.valid), size))
        modes[basis.valid] = axes
        own = problem.with_decoder(replace(basis, modes=modes))
        model, episodes = model_of(own), own.restated(problem.failing_episodes)

        def best(priors: list[Prior]) -> tuple[Prior, Step]:
            steps = [_filter(own, model, maximised(moments, size, prior), axes, prior) for prior in priors]
            step = best_of_alike(steps, episodes)
            return priors[steps.index(step)], step

        prior, _ = best([Prior(*pair) for pair in product((1.0, 0.1, 0.03, 0.01, 1e-3, 1e-5), (0.8, 0.5, 0.95))])
        prior, held_out = best([prior._replace(shrinkage=share) for share in (0.3, 0.1, 0.03, 0.01, 1e-3)])
        moments = expected_moments(*whole, maximised(moments, size, prior))
        step = _filter(own, model, maximised(moments, size, prior), axes, prior)
        step.folds = (Fold(held_out, own.validation),)
        return step


def _filter(problem: Problem, model: StateSpaceModel, fit: Fit, axes: np.ndarray, prior: Prior) -> KalmanFilter:
    transition, actuation = np.hsplit(axes.T @ fit.operator, [len(axes)])
    dynamics = LinearDynamics(model.dynamics.control_origin, transition @ axes, actuation)
    process, initial = axes.T @ fit.process @ axes, axes.T @ fit.covariance @ axes
    step = KalmanFilter(replace(model, dynamics=dynamics, process=process, initial=initial))
    step.decoder, step.settings = problem.rom.decoder, step.settings | prior._asdict()
    return step


def _pieces(datasets: tuple[Dataset, ...], basis: Basis, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scaled values (E, T, n) and the controls (E, T, m), in pieces that overlap by one step."""
    length, size, pieces = FullRankSettings.piece, int(basis.valid.sum()), []
    for dataset in datasets:
        for run in dataset.trajectories:
            values = (np.vstack([b for _, b in checked_blocks(dataset, run, basis.valid)]) - basis.origin) / basis.scale
            rows = np.hstack([values[:, basis.valid], values[:, :0] if run.controls is None else run.controls - origin])
            padded = np.pad(rows, [(0, length), (0, 0)], constant_values=np.nan)
            pieces += [padded[first : first + length] for first in range(0, len(run) - 1, length - 1)]
    chosen = np.stack(pieces[:: -(-len(pieces) * length * size**2 // FullRankSettings.most_values)])
    return chosen[..., :size], np.nan_to_num(chosen[..., size:])
