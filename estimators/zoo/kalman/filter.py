"""The Kalman filter on any model. On nonlinear dynamics it can restart itself when it has lost the state."""

import math
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from estimators.model.blocks import Blocks
from estimators.model.state_space import StateSpaceModel, Tuning
from estimators.model.tensors import TensorDynamics, register_constants
from estimators.zoo.kalman.update import JITTER, smoother_gain, update
from estimators.zoo.step import Step, standardised

FORGETTING = 0.2  # the weight of the newest step in the running means of the misfit and of the missing readings
WILDEST = 1e6  # in standard deviations of the readings; it keeps squares finite


class Gaussian(NamedTuple):
    """A belief about the state: a mean (B, d) and a covariance (B, d, d)."""

    mean: Tensor
    covariance: Tensor


class KalmanFilter(Step):
    """The model's dynamics carry a mean and a covariance forward, and each step's readings correct them.

    A step costs O(d³ + p³) besides the dynamics. It is the best estimator only where the model is right. It holds a
    chaotic state that it has found, but with few sensors finding it is luck: when it is lost, it can only start again
    from the training data's mean.

    Beside the blocks that `Blocks` describes, its state holds its `age` in steps, the running `misfit` that
    `Tuning.lost` limits, whether it `restarted` in this step, and the flat `covariance`.
    """

    offset: Tensor
    scale: Tensor
    sensitivity: Tensor
    process: Tensor
    measurement: Tensor
    initial: Tensor
    centre: Tensor
    variances: Tensor

    def __init__(self, model: StateSpaceModel, tuning: Tuning | None = None) -> None:
        super().__init__()
        self.state_space, self.tuning, self.size = model, (tuning := tuning or Tuning()), model.blocks.size
        self.dynamics, self.model, self.smoothed_size = TensorDynamics(model.dynamics), model.dynamics, self.size
        self.restarts, count = math.isfinite(tuning.lost), len(model.reading_scale)
        self.blocks = model.blocks + Blocks.of(
            age=1, variance=1, expected=count, misfit=self.restarts, restarted=self.restarts, covariance=self.size**2
        )
        self.settings = {"dynamics": type(model.dynamics).__name__.removesuffix("Dynamics").lower()}
        self.settings |= {name: value for name, value in asdict(tuning).items() if value != getattr(Tuning, name)}
        self._most_misfit = 1 + (tuning.lost - 1) * min(1, math.sqrt(3 / count))
        register_constants(self, offset=model.observation.offset, scale=model.reading_scale)
        register_constants(self, sensitivity=model.sensitivity, initial=model.initial, centre=model.centre)
        register_constants(self, variances=model.deviation**2, measurement=tuning.measurement * model.measurement)
        register_constants(self, process=tuning.process * model.process + JITTER * np.diag(model.deviation**2))

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        prior = self.predict(state, controls)[0]
        if not self.restarts:
            return self.corrected(state, prior, readings, controls, None)
        first = state[:, self.blocks["age"]] == 0  # then nothing is known that would be worth a prediction
        afresh = Gaussian(torch.where(first, state[:, : self.size], self.centre), self.initial)
        return self.restarted(state, prior, afresh, first, readings, controls)

    def predict(self, state: Tensor, controls: Tensor) -> tuple[Gaussian, Tensor]:
        """The prior, and the covariance of the old state with it."""
        old, tuning = self.blocks.split(state), self.tuning
        covariance = old["covariance"].unflatten(-1, (self.size, self.size))
        covariance = torch.where(old["age"][..., None] > 0, covariance, self.initial)
        mean, moved, cross = self.dynamics.propagate(state[:, : self.size], covariance, controls, tuning.curvature)
        prior = (moved if tuning.inflation == 1 else tuning.inflation * moved) + self.process
        if math.isinf(tuning.ceiling):
            return Gaussian(mean, prior), cross
        shrink = (prior.diagonal(0, -2, -1) / (tuning.ceiling * self.variances)).clamp(min=1).rsqrt()[:, None]
        return Gaussian(mean, prior * shrink * shrink.mT), cross * shrink

    def restarted(
        self, state: Tensor, prior: Gaussian, afresh: Gaussian, forced: Tensor, readings: Tensor, controls: Tensor
    ) -> Tensor:
        """The next state, for which `afresh` replaces the prior where the filter is lost, or is `forced` (B, 1) to."""
        # A prior that is not finite fails this comparison too, so the filter cannot run away.
        sound = (prior.mean.square() + prior.covariance.diagonal(0, -2, -1)).sum(-1, keepdim=True) < 1e30
        restart = forced | (state[:, self.blocks["misfit"]] > self._most_misfit) | ~sound
        mean = torch.where(restart, afresh.mean, prior.mean)
        covariance = torch.where(restart[..., None], afresh.covariance, prior.covariance)
        return self.corrected(state, Gaussian(mean, covariance), readings, controls, restart)

    def corrected(
        self, state: Tensor, prior: Gaussian, readings: Tensor, controls: Tensor, restart: Tensor | None
    ) -> Tensor:
        """The next state, from its prior and the readings."""
        old, rank, sensitivity = self.blocks.split(state), self.state_space.rank, self.sensitivity
        readings, change = self.state_space.observation.present(readings, controls)
        if isinstance(change, Tensor):
            sensitivity = sensitivity + torch.nn.functional.pad(change / self.scale[:, None], (0, self.size - rank))
        values, seen = standardised(readings, self.offset, self.scale)
        expected = (prior.mean[:, None] @ sensitivity.mT)[:, 0]
        innovation = (values.clamp(-WILDEST, WILDEST) if self.restarts else values) - expected
        posterior = update(*prior, innovation, seen, sensitivity, self.measurement)
        new = self.state_space.blocks.split(posterior.mean)
        if restart is not None:
            usual = torch.where(restart, 1.0, old["misfit"])
            excess = (posterior.misfit - seen.sum(-1, keepdim=True) * usual) / seen.shape[-1]
            new |= {"misfit": usual + FORGETTING * excess, "restarted": restart.to(state.dtype)}
        return self.blocks.join(
            **new,
            age=old["age"] + 1,
            variance=posterior.covariance.diagonal(0, -2, -1)[:, :rank].sum(-1, keepdim=True),
            expected=expected * self.scale + self.offset,
            covariance=posterior.covariance.flatten(1),
        )

    def smooth_back(self, later: Tensor, now: Tensor, following: Tensor, controls: Tensor) -> Tensor:
        """The smoother does not reach across a restart."""
        (prior, cross), mean = self.predict(now, controls), now[:, : self.size]
        smoothed = mean + smoother_gain(prior.covariance, cross, (later - prior.mean)[..., None])[..., 0]
        return torch.where(following[:, self.blocks["restarted"]] > 0, mean, smoothed) if self.restarts else smoothed
