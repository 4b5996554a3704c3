"""The guided filter: a policy finds the state, and a nonlinear Kalman filter holds it."""

import copy
import math
from dataclasses import asdict, dataclass

import numpy as np
import torch
from torch import Tensor, nn

from estimators.model.blocks import Blocks
from estimators.model.tensors import register_constants
from estimators.zoo.nonlinear_kalman import FilterState, Guess, NonlinearKalmanFilter
from estimators.zoo.step import Step

AGES = (0, 4, 8, 16, 32)  # a policy's error falls as its memory fills, so it has a covariance from each of these on


@dataclass(frozen=True)
class Guidance:
    """How far the filter leans on the policy.

    Attributes:
        lead: The number of first steps in which the filter restarts from the policy, lost or not.
        distrust: In every step the policy's estimate also serves as a measurement of the whole state, whose noise is
            this many times the covariance of the policy's error. Infinity turns that off.
    """

    lead: int = 8
    distrust: float = math.inf


@dataclass(frozen=True, eq=False)
class PolicyErrors:
    """What a policy's state says about the filter's, which may hold parameters too.

    Attributes:
        parameter_weights: The map (s + 1, q) from the policy's state, and a 1, to the parameters.
        covariances: That of the error (len(AGES), d, d) at each age.
    """

    parameter_weights: np.ndarray
    covariances: np.ndarray


class GuidedFilter(Step):
    """A nonlinear Kalman filter that restarts from a policy's estimate: in the first steps, and whenever it is lost.

    The two run side by side, so a step costs the sum of theirs. It is as accurate as the filter once that has locked
    on, and falls back to about the policy's accuracy where the dynamics are wrong. The state holds the filter's, and
    then the policy's.
    """

    parameter_weights: Tensor
    covariances: Tensor
    ages: Tensor

    def __init__(self, holder: NonlinearKalmanFilter, policy: Step, errors: PolicyErrors, guidance: Guidance) -> None:
        super().__init__()
        self.holder, self.policy, self.guidance = holder, copy.deepcopy(policy).double(), guidance
        self.blocks = holder.blocks + Blocks.of(guide=policy.state_size)
        self.model, self.smoothed_size, self.smooth_back = holder.model, holder.size, holder.smooth_back
        self.settings = policy.settings | holder.settings | asdict(guidance)
        spread = holder.spread.numpy()
        changes = np.diff(errors.covariances / np.outer(spread, spread), axis=0, prepend=0).reshape(len(AGES), -1)
        register_constants(self, parameter_weights=errors.parameter_weights, covariances=changes, ages=np.array(AGES))

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        guide = self.policy(state[:, self.holder.state_size :], readings, controls)
        return torch.cat([self.follow(self.holder.parts(state), guide, readings, controls), guide], -1)

    def follow(self, old: FilterState, guide: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        """The filter's next state, given the policy's."""
        holder, mean = self.holder, guide[:, : self.holder.rank]
        if holder.size > holder.rank:
            weights = self.parameter_weights
            mean = torch.cat([mean, nn.functional.linear(guide, weights[:-1].T, weights[-1])], -1)
        covariance = ((old.age >= self.ages).to(mean.dtype) @ self.covariances).unflatten(-1, (holder.size, -1))
        restart = holder.is_lost(old) | (old.age < self.guidance.lead)
        guess = Guess(mean / holder.spread, covariance)
        return holder.advance(old, readings, controls, guess, restart, self.guidance.distrust)
