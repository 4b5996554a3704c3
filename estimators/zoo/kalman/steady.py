"""Steady-state Kalman filters: one alone, for a small chip, or a bank with one for each training parameter."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from estimators.model import LinearDynamics
from estimators.model.blocks import Blocks
from estimators.model.state_space import StateSpaceModel
from estimators.model.tensors import TensorDynamics, register_constants
from estimators.numerics.ridge import ridge_solver
from estimators.reduction.linear_fit import measured_steps, process_noise
from estimators.reduction.problem import Problem
from estimators.reduction.projection import Projected
from estimators.zoo.candidate import Standings
from estimators.zoo.kalman.linear import PROCESS_FACTORS, LinearFilter
from estimators.zoo.kalman.noise import has_many_readings, mean_square, model_of
from estimators.zoo.kalman.update import smoother_gain, update
from estimators.zoo.search import best_of_alike
from estimators.zoo.step import Step, solve_seen, standardised


@dataclass(frozen=True)
class BankSettings:
    """What is set by hand in a bank of filters.

    Attributes:
        most_models: More parameter values than this share their models, since a step costs that of each in turn.
        most_modes: Past it, so many filters cost more than all the rest of a run.
        forgetting: The weight of the newest squared innovation in each filter's running mean of them.
        sharpness: A filter's weight is that mean to the minus this power, which lets neighbouring models blend.
    """

    most_models: int = 16
    most_modes: int = 128
    forgetting: float = 0.05
    sharpness: float = 4.0


def settled_covariances(models: list[StateSpaceModel]) -> tuple[Tensor, Tensor]:
    """The prior and the posterior covariances (J, d, d) at which the filters on these models settle.

    The Riccati recursion is iterated, since direct solvers fail on modes that the sensors barely see.
    """
    transition = torch.tensor(np.stack([model.dynamics.jacobians()[0] for model in models]))
    prior = process = torch.tensor(np.stack([model.process for model in models]))
    sensitivity, noise = torch.tensor(models[0].sensitivity), torch.tensor(models[0].measurement)
    seen = torch.ones(len(models), len(noise), dtype=torch.float64)
    for _ in range(400):
        posterior = update(prior[:, 0], prior, 0 * seen, seen, sensitivity, noise).covariance
        after = transition @ posterior @ transition.mT + process
        size, change = (part.abs().amax((-2, -1), keepdim=True) for part in (after, after - prior))
        # Past the second limit, R would be lost in the round-off of the covariance.
        settled = (change <= 1e-6 * size) | (size * sensitivity.square().sum() > 1e14 * noise.diagonal().min())
        if settled.all():
            break
        prior = torch.where(settled, prior, after)
    return prior, posterior


class SteadyFilters(Step):
    """Kalman filters with the covariances that they settle at, so that none has to be carried.

    Each costs O(r² + p³) a step, since its gain is solved for the readings that are present, and recovers slowly from
    a gap. Its first step uses the initial covariance: the steady gain hardly moves a slow mode, such as a mean flow.
    The estimate of several is their mean, weighed by how well each predicts the readings.

    Args:
        shared: The model whose dynamics the others change.
        models: Each filter's own.
    """

    offset: Tensor
    scale: Tensor
    sensitivity: Tensor
    changes: Tensor
    crosses: Tensor
    innovations: Tensor
    variances: Tensor
    gains: Tensor

    def __init__(self, shared: StateSpaceModel, models: list[StateSpaceModel], **settings: float) -> None:
        super().__init__()
        self.rank = self.smoothed_size = shared.rank
        self.count, self.dynamics, self.settings = len(models), TensorDynamics(shared.dynamics), {**settings}
        several, readings = self.count * (self.count > 1), len(shared.reading_scale)
        self.blocks = shared.blocks + Blocks.of(
            started=1, variance=1, expected=readings, members=several * self.rank, misfits=several
        )
        (prior, posterior), sensitivity = settled_covariances(models), shared.sensitivity
        transitions = np.stack([model.dynamics.jacobians()[0] for model in models])
        crosses = sensitivity @ np.stack(np.broadcast_arrays(shared.initial, prior.numpy()))
        gains = smoother_gain(prior, posterior @ torch.tensor(transitions).mT, torch.eye(self.rank).double())
        traces = [np.trace(part.numpy(), axis1=1, axis2=2) for part in (prior, posterior)]
        register_constants(self, offset=shared.observation.offset, scale=shared.reading_scale, sensitivity=sensitivity)
        register_constants(self, crosses=crosses, innovations=crosses @ sensitivity.T + shared.measurement)
        register_constants(self, changes=(transitions - shared.dynamics.jacobians()[0]).mT, gains=gains.mT.numpy())
        register_constants(self, variances=np.stack(traces))

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        old, (values, seen) = self.blocks.split(state), standardised(readings, self.offset, self.scale)
        predicted, started = self._predicted(state, controls), old["started"][..., None, None] > 0
        expected = predicted @ self.sensitivity.T
        innovation = (values[:, None] - expected) * seen[:, None]
        covariance, cross = (torch.where(started, pair[1], pair[0]) for pair in (self.innovations, self.crosses))
        members = predicted + (solve_seen(covariance, seen[:, None], innovation[..., None]).mT @ cross)[:, :, 0]
        variances = torch.lerp(self.variances[0], self.variances[1], seen.mean(-1, keepdim=True))[..., None]
        misfits = old["misfits"]
        if self.count > 1:
            misfits = misfits + BankSettings.forgetting * (innovation.square().sum(-1) - misfits)
            variances = variances + (members - self._mean(members, misfits)[:, None]).square().sum(-1, keepdim=True)
        return self.blocks.join(
            estimate=self._mean(members, misfits),
            started=torch.ones_like(old["started"]),
            variance=self._mean(variances, misfits),
            expected=self._mean(expected, old["misfits"]) * self.scale + self.offset,
            members=members.flatten(1),
            misfits=misfits,
        )

    def smooth_back(self, later: Tensor, now: Tensor, following: Tensor, controls: Tensor) -> Tensor:
        shifts = ((later[:, None] - self._predicted(now, controls))[:, :, None] @ self.gains)[:, :, 0]
        return now[:, self.blocks["estimate"]] + self._mean(shifts, now[:, self.blocks["misfits"]])

    def _predicted(self, state: Tensor, controls: Tensor) -> Tensor:
        """Where each filter's own model takes its estimate, (B, J, r)."""
        old = self.blocks.split(state)
        if self.count == 1:
            return self.dynamics.predict(old["estimate"], controls)[:, None]
        members = old["members"].unflatten(-1, (self.count, -1)) + ((1 - old["started"]) * old["estimate"])[:, None]
        return self.dynamics(members, (members[:, :, None] @ self.changes)[:, :, 0], controls[:, None])

    def _mean(self, values: Tensor, misfits: Tensor) -> Tensor:
        """The weighed mean (B, k) of the filters' values (B, J, k)."""
        if self.count == 1:
            return values[:, 0]
        return (torch.softmax(-BankSettings.sharpness * torch.log(misfits + 1e-12), -1)[:, None] @ values)[:, 0]


class SteadyKalman(LinearFilter):
    """The steady-state form of `kalman`."""

    name, title = "kalman-steady", "the steady-state Kalman filter"

    def obstacle(self, standings: Standings) -> str | None:
        if standings.problem.roaming:
            return "sensors that move have no steady gain"
        return "with so many readings its step is no cheaper" if has_many_readings(standings.problem) else None

    def tuned(self, problem: Problem, standings: Standings) -> Step:
        model = model_of(problem)
        steps = (SteadyFilters(model, [replace(model, process=f * model.process)], process=f) for f in PROCESS_FACTORS)
        return best_of_alike(steps, problem.episodes)


class KalmanBank(SteadyKalman):
    """Steady-state filters for the training parameters. It knows nothing of values outside their range."""

    name, title = "kalman-bank", "the bank of Kalman filters"

    def obstacle(self, standings: Standings) -> str | None:
        if len(_by_parameters(standings.problem)) < 2:
            return "the trajectories do not state different parameters"
        if standings.problem.rom.rank > BankSettings.most_modes and not standings.request.free_rank:
            return f"it takes at most {BankSettings.most_modes} modes"
        return super().obstacle(standings)

    def tuned(self, problem: Problem, standings: Standings) -> Step:
        model, groups = model_of(problem), _by_parameters(problem)
        settings = ((ridge, slack) for ridge in (1.0, 1e-2, 1e-4) for slack in (1.0, 0.03, 1e-3))
        return best_of_alike((bank_of(model, groups, *setting) for setting in settings), problem.episodes)


def bank_of(shared: StateSpaceModel, groups: list[list[Projected]], ridge: float, slack: float) -> SteadyFilters:
    """Each group's model is the shared one plus a change that is fitted to its trajectories, and shrunk by `ridge`.

    Its Q is what it still misses, plus `slack` times the shared Q for the parameters that lie between the groups.
    """
    models, (transition, actuation) = [], shared.dynamics.jacobians()
    for runs in groups:
        before = np.concatenate([run.coordinates[:-1] for run in runs])[measured_steps(runs)]
        missed = process_noise(shared.dynamics, runs)
        change = ridge_solver(mean_square(before), ridge * shared.initial.diagonal())(before.T @ missed / len(before))
        dynamics = LinearDynamics(shared.dynamics.control_origin, transition + change.T, actuation)
        process = mean_square(missed - before @ change) + slack * shared.process
        models.append(replace(shared, dynamics=dynamics, process=process))
    return SteadyFilters(shared, models, filters=len(models), ridge=ridge, slack=slack)


def _by_parameters(problem: Problem) -> list[list[Projected]]:
    """The training trajectories, in groups of neighbouring parameter values."""
    by_value = defaultdict(list)
    for run in problem.train:
        by_value[tuple(sorted(run.parameters.items()))].append(run)
    values = sorted(by_value)
    shares = np.array_split(np.arange(len(values)), min(len(values), BankSettings.most_models))
    return [[run for i in share for run in by_value[values[i]]] for share in shares]
