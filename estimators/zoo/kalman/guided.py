"""The guided filter: another estimator finds the state, and a nonlinear Kalman filter holds it."""

import copy
import math

import numpy as np
import torch
from torch import Tensor, nn

from estimators.model.state_space import GuideErrors
from estimators.model.tensors import register_constants
from estimators.zoo.kalman.filter import FORGETTING, Gaussian, KalmanFilter
from estimators.zoo.kalman.update import update
from estimators.zoo.step import Step, Wrapper


class GuidedFilter(Wrapper):
    """A filter that restarts from its guide's estimate, in the first steps and whenever it is lost.

    The two run side by side, so a step costs the sum of theirs. It is as accurate as the filter once that has found
    the state, and falls back to about the guide's accuracy where the dynamics are wrong.

    The guide's errors were measured with all readings present. So the share of readings that were missing of late is
    added to them, as a share of the training data's own covariance: in a gap the guide hardly steers.
    """

    inner: KalmanFilter
    parameter_weights: Tensor
    ages: Tensor
    changes: Tensor

    def __init__(self, inner: KalmanFilter, guide: Step, errors: GuideErrors) -> None:
        super().__init__(inner, missing=1, guide=guide.state_size)
        self.guide, self.guide_errors = copy.deepcopy(guide).double(), errors
        self.settings = guide.settings | inner.settings
        changes = np.diff(errors.covariances, axis=0, prepend=0).reshape(len(errors.ages), -1)
        register_constants(self, parameter_weights=errors.parameter_weights, ages=errors.ages, changes=changes)

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        guide = self.guide(state[:, self.blocks["guide"]], readings, controls)
        return torch.cat([self.follow(state, guide, readings, controls), guide], -1)

    def follow(self, state: Tensor, guide: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        """All of the next state but the guide's part, given that part."""
        inner, old, weights = self.inner, self.blocks.split(state), self.parameter_weights
        mean = guide[:, inner.blocks["estimate"]]
        if "parameters" in inner.blocks:
            mean = torch.cat([mean, nn.functional.linear(guide, weights[:-1].T, weights[-1])], -1)
        absent = 1 - (readings.abs() < math.inf).to(mean.dtype).mean(-1, keepdim=True)
        missing = old["missing"] + FORGETTING * (absent - old["missing"])
        covariance = ((old["age"] >= self.ages).to(mean.dtype) @ self.changes).unflatten(-1, (inner.size, -1))
        guess = Gaussian(mean, covariance + missing[..., None].square() * inner.initial)
        prior = inner.predict(state, controls)[0]
        if math.isfinite(distrust := inner.tuning.distrust):
            whole = torch.ones_like(mean), torch.eye(inner.size, dtype=mean.dtype)
            prior = Gaussian(*update(*prior, mean - prior.mean, *whole, distrust * guess.covariance)[:2])
        own = inner.restarted(state, prior, guess, old["age"] < inner.tuning.lead, readings, controls)
        return torch.cat([own, missing], -1)
