"""A Kalman filter for any dynamics, which restarts itself when it has lost the state."""

import math
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from estimators.model import Dynamics, FixedObservation
from estimators.model.blocks import Blocks
from estimators.model.tensors import TensorDynamics, register_constants
from estimators.program.graph import Program
from estimators.zoo.kalman import NoiseModel
from estimators.zoo.sigma_points import correct, propagate
from estimators.zoo.step import Step, standardised

JITTER = 1e-12  # of each variance in training, so that a covariance stays definite
SURPRISE_RATE = 0.2
FEW_READINGS = 3
WILDEST = 1e6  # in spreads of the training readings; it keeps squares finite
OLDEST = 1000.0


@dataclass(frozen=True)
class Tuning:
    """The settings of a nonlinear filter that are chosen on validation data.

    Attributes:
        process: The factor on Q.
        measurement: The factor on R.
        inflation: The factor on the propagated covariance, for what a Gaussian leaves out.
        lost: The limit at which the filter restarts. It applies to the running mean of the normalised innovation
            squared, divided by the number of readings, which is near 1 while all is well. That mean scatters less with
            more readings. So with p of them, past FEW_READINGS, the limit is `1 + (lost − 1) · sqrt(FEW_READINGS / p)`.
        ceiling: No variance may pass this many times that of the training data.
        curvature: The factor on what the dynamics' bending adds to the covariance. The points lie along axes and miss
            the bending between them, so a filter that is still far off can grow sure too soon.
    """

    process: float = 1.0
    measurement: float = 1.0
    inflation: float = 1.0
    lost: float = 4.0
    ceiling: float = 2.0
    curvature: float = 1.0


class FilterState(NamedTuple):
    """The parts of the filter's state, each (B, ...). All are zeros at the start."""

    mean: Tensor  # the coordinates, then the parameters that the dynamics carry
    age: Tensor  # the steps since the start, up to OLDEST; a restart does not reset it
    surprise: Tensor  # the running mean that `Tuning.lost` limits
    restarted: Tensor  # 1 if the filter restarted in this step, and else 0
    variance: Tensor  # of the coordinates' error, summed
    expected: Tensor  # the readings that were predicted for this step
    covariance: Tensor  # flat, and in units of the training data's spreads


class Guess(NamedTuple):
    """Where a filter restarts from: a mean (B, d) and a covariance (B, d, d), in units of the training spreads."""

    mean: Tensor
    covariance: Tensor


class NonlinearKalmanFilter(Step):
    """The second-order divided-difference filter. On linear dynamics, and with no limits set, it is the Kalman filter.

    A step takes 2d + 1 states through the dynamics and costs O(d³ + p³) besides. It holds a chaotic state that it has
    found, but with few sensors finding it is luck: when lost, it can only start again from the training data's mean.

    Args:
        noise: Its Q and P_0 are for the whole state, parameters included.
        centre: The mean (d,) of the state in training, and `spread` (d,) its standard deviations.
        sensing: The model's observation, which matters where the sensors move.
    """

    offset: Tensor
    scale: Tensor
    observation: Tensor
    process: Tensor
    measurement: Tensor
    initial: Tensor
    spread: Tensor
    centre: Tensor
    identity: Tensor

    def __init__(
        self,
        dynamics: Dynamics,
        noise: NoiseModel,
        centre: np.ndarray,
        spread: np.ndarray,
        tuning: Tuning,
        sensing: FixedObservation | None = None,
    ) -> None:
        super().__init__()
        self.sensing = sensing or FixedObservation(noise.observation, noise.offset)
        (readings, self.rank), self.size = noise.observation.shape, dynamics.size
        self.dynamics, self.tuning = TensorDynamics(dynamics), tuning
        self.settings = {"dynamics": type(dynamics).__name__.removesuffix("Dynamics").lower(), **asdict(tuning)}
        self._most_surprise = 1 + (tuning.lost - 1) * min(1, math.sqrt(FEW_READINGS / readings))
        self._sizes = [self.size, 1, 1, 1, 1, readings, self.size**2]
        self.blocks = Blocks(FilterState._fields, np.array(self._sizes))
        self.model, self.smoothed_size = dynamics, self.size
        units, identity = np.outer(spread, spread), np.eye(self.size)
        register_constants(
            self,
            offset=noise.offset,
            scale=noise.scale,
            observation=np.pad(noise.observation, [(0, 0), (0, self.size - self.rank)]) * spread,
            process=tuning.process * noise.process / units,
            measurement=tuning.measurement * noise.measurement,
            initial=noise.initial / units,
            spread=spread,
            centre=centre / spread,
            identity=identity,
        )

    def parts(self, state: Tensor) -> FilterState:
        """Views of the parts of a state."""
        return FilterState(*state[:, : self.state_size].split(self._sizes, -1))

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        old = self.parts(state)
        return self.advance(old, readings, controls, Guess(self.centre, self.identity), self.is_lost(old))

    def is_lost(self, state: FilterState) -> Tensor:
        """Whether (B, 1) the readings have lately surprised the filter far more than its covariance allows."""
        return state.surprise > self._most_surprise

    def predict(self, old: FilterState, controls: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The prior's mean and covariance, and its covariance with the old state, in units of the spreads."""
        covariance = old.covariance.unflatten(-1, (self.size, self.size))
        covariance = torch.where(old.age[..., None] > 0, covariance, self.initial) + JITTER * self.identity

        def model(points: Tensor) -> Tensor:
            return self.dynamics.predict(points * self.spread, controls[:, None]) / self.spread

        mean, moved, cross = propagate(model, old.mean / self.spread, covariance, self.tuning.curvature)
        prior = self.tuning.inflation * moved + self.process
        if math.isinf(self.tuning.ceiling):
            return mean, prior, cross
        shrink = (self.tuning.ceiling / prior.diagonal(0, -2, -1).clamp(min=self.tuning.ceiling)).sqrt()[:, None]
        return mean, prior * shrink * shrink.mT, cross * shrink

    def advance(
        self,
        old: FilterState,
        readings: Tensor,
        controls: Tensor,
        guess: Guess,
        restart: Tensor,
        distrust: float = math.inf,
    ) -> Tensor:
        """The next state. Where `restart` (B, 1) holds, the guess stands in for the prediction.

        With a finite `distrust`, the guess is also a reading of the whole state, at so many times its covariance.
        """
        mean, covariance, _ = self.predict(old, controls)
        if not math.isinf(distrust):
            gain = torch.linalg.solve(covariance + distrust * guess.covariance, covariance)
            mean, covariance = mean + ((guess.mean - mean)[:, None] @ gain)[:, 0], covariance - covariance @ gain
        # A prediction that is not finite fails the comparison too, so the filter cannot run away.
        restart = restart | ~(mean.square().sum(-1, keepdim=True) + covariance.flatten(1).sum(-1, keepdim=True) < 1e100)
        mean = torch.where(restart, guess.mean, mean)
        covariance = torch.where(restart[..., None], guess.covariance, covariance)

        readings, change = self.sensing.present(readings, controls)
        values, seen = standardised(readings, self.offset, self.scale)
        change = change / self.scale[:, None] * self.spread[: self.rank]
        observation = self.observation + torch.nn.functional.pad(change, (0, self.size - self.rank))
        expected = (mean[:, None] @ observation.mT)[:, 0]
        innovation = (values.clamp(-WILDEST, WILDEST) - expected) * seen
        mean, covariance, surprise = correct(mean, covariance, innovation, seen, observation, self.measurement)
        count = seen.sum(-1, keepdim=True)
        usual = torch.where(restart, 1.0, old.surprise)
        surprise = usual + SURPRISE_RATE * (surprise - count * usual) / seen.shape[-1]
        variance = (covariance.diagonal(0, -2, -1) * self.spread.square())[:, : self.rank].sum(-1, keepdim=True)
        new = FilterState(
            mean=mean * self.spread,
            age=(old.age + 1).clamp(max=OLDEST),
            surprise=surprise,
            restarted=restart.to(mean.dtype),
            variance=variance,
            expected=expected * self.scale + self.offset,
            covariance=covariance.flatten(1),
        )
        return torch.cat(new, -1)

    def traced_back(self, controls: int) -> Program:
        return self.traced_smoother(controls)

    def smooth_back(self, later: Tensor, now: Tensor, following: Tensor, controls: Tensor) -> Tensor:
        now, following = self.parts(now), self.parts(following)
        mean, prior, cross = self.predict(now, controls)
        weighed = torch.linalg.solve(prior + JITTER * self.identity, (later / self.spread - mean)[..., None])
        return torch.where(following.restarted > 0, now.mean, now.mean + (cross @ weighed)[..., 0] * self.spread)
