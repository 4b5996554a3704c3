"""From a fitted filter to the design that a run stores of it, and back."""

import numpy as np
import torch
from torch import Tensor

from estimators.model.blocks import Blocks
from estimators.program.design import FilterDesign
from estimators.program.graph import Program
from estimators.program.interpreter import interpret
from estimators.zoo.kalman.filter import KalmanFilter
from estimators.zoo.kalman.guided import GuidedFilter
from estimators.zoo.step import Step
from estimators.zoo.wrappers.backed import Backed
from estimators.zoo.wrappers.gate import Gated


def design_of(step: object, readings: int, inputs: int) -> FilterDesign | None:
    """The design of a step for so many readings and inputs, if its estimate is a time-varying filter's."""
    parts: dict = {}
    if isinstance(step, Gated):
        parts["gate"], step = np.stack([step.middle.numpy(), step.half_range.numpy()]), step.inner
    if isinstance(step, Backed) and isinstance(step.primary, KalmanFilter | GuidedFilter) and step.transfer is None:
        backup, parts["backup_weights"], step = step.backup, step.weights.numpy(), step.primary
        parts |= {"backup": backup.traced(readings, inputs), "backup_smoother": backup.traced_smoother(inputs)}
        parts["backup_blocks"] = backup.blocks
    if isinstance(step, GuidedFilter):
        parts |= {"guide": step.guide.traced(readings, inputs), "guide_errors": step.guide_errors}
        step = step.inner
    return FilterDesign(step.state_space, step.tuning, **parts) if isinstance(step, KalmanFilter) else None


def rebuilt(design: FilterDesign) -> Step:
    """The inverse of `design_of`. Change the design's model or tuning first to get another filter of its kind."""
    step: Step = (alone := KalmanFilter(design.model, design.tuning))
    if design.guide and design.guide_errors:
        step = GuidedFilter(alone, Stored(design.guide), design.guide_errors)
    if design.backup and design.backup_weights is not None:
        backup = Stored(design.backup, design.backup_blocks, design.backup_smoother)
        step = Backed(step, backup, design.backup_weights, len(design.model.reading_scale))
    return step if design.gate is None else Gated(step, design.gate)


class Stored(Step):
    """A stored program as a step, with the blocks of its state and its smoother's program where those are known."""

    def __init__(self, program: Program, blocks: Blocks | None = None, smoother: Program | None = None) -> None:
        super().__init__()
        self.blocks, self.needs_double = blocks or Blocks.of(state=program.inputs[0]), program.double
        self._forward, self._back = interpret(program), smoother and interpret(smoother)
        self.smoothed_size = smoother.inputs[0] if smoother else 0

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        return self._forward(state, readings, controls)

    def smooth_back(self, later: Tensor, now: Tensor, following: Tensor, controls: Tensor) -> Tensor:
        assert self._back
        return self._back(later, torch.cat([now, following], -1), controls)
