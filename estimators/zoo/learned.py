"""RL-ROE: the ROM, corrected at each step by a policy."""

import numpy as np
import torch
from torch import Tensor

from estimators.model.blocks import Blocks
from estimators.model.tensors import TensorDynamics, register_constants
from estimators.policies import Dimensions, HistoryPolicy, Policy, check_policy
from estimators.policies.pooled import Pooled
from estimators.reduction.episodes import Episodes
from estimators.reduction.linear_fit import deviations
from estimators.reduction.problem import Problem
from estimators.zoo import regression
from estimators.zoo.step import Step, standardised
from estimators.zoo.views import Views

CHUNK = 256


class Learned(Step):
    """`x ← f(x, u) + a`, with the correction `a = damping · (x_linear − f(x, u)) + scale · policy(y, x)`.

    `x_linear` is the linear regression's estimate. With a damping of 1 the model cancels: the estimator is then a
    recurrent network that starts out as the regression. That trains fastest, and is enough for settled flows. The
    scale is `Problem.mode_scale`, or without `scaled` 1, as in the paper.

    A step costs one pass through the policy. Like any network, it is unreliable on states unlike those of training.

    The state holds x, then the policy's memory.
    """

    needs_double = False
    input_offset: Tensor
    input_scale: Tensor
    estimate_offset: Tensor
    estimate_scale: Tensor
    action_scale: Tensor
    regression_gain: Tensor
    regression_offset: Tensor

    def __init__(self, problem: Problem, policy: Policy, damping: float = 1.0, scaled: bool = True) -> None:
        super().__init__()
        rom, scale, mean = problem.rom, problem.mode_scale, problem.coordinates.mean(0)
        controls = np.concatenate([run.controls[1:] for run in problem.train])
        action_scale = scale if scaled else np.ones(rom.rank)
        views = Views(problem, problem.roaming.observation) if problem.roaming else None
        # Where the sensors move, no fixed regression holds, and the update starts from the mean field.
        linear = np.zeros((len(problem.sensors), rom.rank))
        if not views:
            linear = regression.Regression(problem, float(regression.fit(problem).settings["ridge"])).gain
        observation, (transition, actuation) = rom.observation.matrix, rom.dynamics.jacobians()
        constant = rom.observation.predict(rom.dynamics.predict(mean, controls.mean(0))) - problem.reading_mean
        moves = np.vstack([scale[:, None] * transition.T, deviations(controls)[:, None] * actuation.T])
        forecast = np.vstack([moves @ observation.T, constant]) / problem.reading_deviations
        ahead, gain = (torch.tensor(matrix, dtype=torch.float32) for matrix in (forecast, linear / action_scale))
        self.settings, self._from_history = {"policy": type(policy).__name__}, isinstance(policy, HistoryPolicy)
        policy, shown = (Pooled(policy, views.misfits()), rom.rank + 1) if views else (policy, 0)
        dimensions = Dimensions(
            len(problem.sensors),
            controls.shape[1] + shown * len(problem.sensors),
            rom.rank,
            ahead,
            gain,
            snapshots=len(problem.coordinates) + sum(map(len, problem.simulated)),
        )
        check_policy(policy, dimensions)
        policy.build(dimensions)

        self.dimensions = dimensions
        self.policy, self.dynamics, self.rank = policy, TensorDynamics(rom.dynamics), rom.rank
        self.blocks = Blocks.of(estimate=rom.rank, memory=policy.memory_size)
        self.damping = damping * policy.damped
        register_constants(self, estimate_offset=mean, estimate_scale=scale, action_scale=action_scale)
        register_constants(self, regression_gain=self.damping * linear, regression_offset=self.damping * mean)
        self.float()
        # These two stay in float64, so that readings far from zero keep their digits until they are standardised.
        register_constants(self, input_offset=np.append(problem.reading_mean, controls.mean(0)))
        register_constants(self, input_scale=np.append(problem.reading_deviations, deviations(controls)))
        self.views = views

    def inputs(self, readings: Tensor, controls: Tensor) -> Tensor:
        """What the policy sees (..., f) of readings (..., p) and controls (..., m) in the data's units."""
        count, more = readings.shape[-1], []
        if self.views:
            readings, *more = self.views(readings, controls)
            controls = controls[..., : len(self.input_offset) - count]
        parts = standardised(readings, self.input_offset[:count], self.input_scale[:count])
        drive = (controls - self.input_offset[count:]) / self.input_scale[count:]
        return torch.cat([*parts, drive, *more], -1).to(self.action_scale.dtype)

    def scaled(self, estimate: Tensor) -> Tensor:
        """The estimate as the policy sees it."""
        return (estimate - self.estimate_offset) / self.estimate_scale

    def correction(self, output: Tensor, inputs: Tensor, estimate: Tensor, controls: Tensor) -> Tensor:
        """The correction a for the policy's output."""
        linear = self._regression(inputs)
        return self._damped_correction(output, linear, self.dynamics.predict(estimate, controls.to(estimate.dtype)))

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        estimate, memory = state.split([self.rank, self.policy.memory_size], -1)
        inputs, controls = self.inputs(readings, controls), controls.to(state.dtype)
        output, memory = self.policy.step(inputs, self.scaled(estimate), memory)
        return torch.cat(
            [self.dynamics(estimate, self.correction(output, inputs, estimate, controls), controls), memory], -1
        )

    def rollout(self, state: Tensor, readings: Tensor, controls: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """`forward` along readings (B, T, p): the estimates and the corrections (B, T, r), and the last state."""
        estimate, memory = state.split([self.rank, self.policy.memory_size], -1)
        inputs, controls = self.inputs(readings, controls), controls.to(state.dtype)
        features, memory, decide = self.policy.unroll(inputs, memory)
        model = self.dynamics.on_tensors  # made once, since a small step is all fixed cost
        controls = controls[..., : len(model.control_origin)]
        series = (features, self._regression(inputs), controls)
        if self._from_history:  # its feedback from the estimate is linear, and its memory is known

            def loop(before: Tensor, now: Tensor, linear: Tensor, control: Tensor) -> Tensor:
                output = decide(now, self.scaled(before), memory)[0]
                correction = self._damped_correction(output, linear, model.predict(before, control))
                return model.update(before, correction, control)

            after = model.unroll(loop, estimate, series, self.estimate_scale)
            predicted = model.predict(torch.cat([estimate[:, None], after[:, :-1]], 1), controls)
            return after, after - predicted, torch.cat([after[:, -1], memory], -1)
        estimates, corrections = [], []
        for now, linear, control in zip(*(part.unbind(1) for part in series), strict=True):
            output, memory = decide(now, self.scaled(estimate), memory)
            corrections.append(self._damped_correction(output, linear, model.predict(estimate, control)))
            estimate = model.update(estimate, corrections[-1], control)
            estimates.append(estimate)
        return torch.stack(estimates, 1), torch.stack(corrections, 1), torch.cat([estimate, memory], -1)

    @torch.inference_mode()
    def estimates(self, episodes: Episodes) -> np.ndarray:
        starts, readings, controls = (
            torch.tensor(part, device=self.regression_gain.device)
            for part in (episodes.starts, episodes.readings, episodes.controls)
        )
        state, parts = torch.nn.functional.pad(starts.to(self.regression_gain.dtype), (0, self.policy.memory_size)), []
        for chunk in zip(readings.split(CHUNK, 1), controls.split(CHUNK, 1), strict=True):
            estimates, _, state = self.rollout(state, *chunk)
            parts.append(estimates)
        return torch.cat(parts, 1).cpu().numpy()

    def _regression(self, inputs: Tensor) -> Tensor:
        """The linear regression's estimate, times the damping."""
        return inputs[..., : len(self.regression_gain)] @ self.regression_gain + self.regression_offset

    def _damped_correction(self, output: Tensor, linear: Tensor, predicted: Tensor) -> Tensor:
        """The correction `scale · output + linear − damping · f(x, u)`, where `linear` is damped already."""
        return torch.sub(output * self.action_scale + linear, predicted, alpha=self.damping)
