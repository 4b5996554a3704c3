"""A stored estimator, wrapped in what a calibration has found and traced again as one step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from estimators.base import Companions, Estimator, Monitor, Setup
from estimators.device.references.correction import Correction
from estimators.device.signals import cleaned, is_seen, residuals
from estimators.model.blocks import Blocks
from estimators.monitor.corrected import CorrectedForecast, CorrectedReadout, CorrectedSmoother, SensorErrors
from estimators.monitor.outputs import OutputReadout
from estimators.monitor.past import Past, StepPast
from estimators.monitor.staged import StagedEstimator, Stages
from estimators.program.graph import Program
from estimators.program.interpreter import interpret
from estimators.program.runner import ProgramEstimator
from estimators.program.trace import trace


def traced_stage(stage: Callable[[Past, Tensor, Tensor], Tensor], readings: int, given: int) -> Program:
    """The program of `stage(past, readings, given)`. Its state is the stage's results, and then what it remembers."""
    first = StepPast(None)
    shown = stage(first, *(torch.zeros(1, size, dtype=torch.float64) for size in (readings, given))).shape[-1]

    def step(state: Tensor, readings: Tensor, given: Tensor) -> Tensor:
        past = StepPast(state[:, shown:])
        return torch.cat([stage(past, readings, given), *past.written], -1)

    return trace(step, (shown + sum(part.shape[-1] for part in first.written), readings, given), double=False)


@dataclass(frozen=True, eq=False)
class Wrapped:
    """The readings lose the `sensors`' errors, pass through the `inner` estimator, and its estimate is corrected."""

    inner: Estimator
    sensors: SensorErrors | None
    correction: Correction | None

    @property
    def setup(self) -> Setup:
        """That of the calibrated estimator."""
        return self.correction.spread.setup if self.correction and self.correction.spread else self.inner.setup

    @cached_property
    def stages(self) -> Stages:
        """The programs before and after the inner estimator."""
        inner, correction, rank, count = self.inner, self.correction, self.inner.rom.rank, len(self.inner.sensors)

        def clean(past: Past, readings: Tensor, _: Tensor) -> Tensor:
            return torch.where(is_seen(readings), cleaned(past, readings, self.sensors)[0], 0.0)

        def compare(_: Past, readings: Tensor, given: Tensor) -> Tensor:
            left = residuals(inner.setup, given[:, :rank], readings, given[:, rank:])
            return torch.where(is_seen(left), left, 0.0)

        cleaning, comparing = (
            traced_stage(clean, count, 0),
            traced_stage(compare, count, rank + len(inner.setup.input_names)),
        )
        blocks, shared, correcting = Blocks.of(estimate=rank), rank, None
        if correction is not None:
            correcting = traced_stage(
                lambda past, left, given: correction(past, (given[:, :rank], left, given[:, rank:])),
                count,
                rank + len(inner.control_names),
            )
            blocks = Blocks.of(estimate=self.setup.rom.rank, outputs=len(correction.outputs), novelty=1)
            blocks += Blocks.of(memory=correcting.inputs[0] - blocks.size)
            shared = 0 if correction.spread and correction.spread.added is not None else rank
        blocks += Blocks.of(
            inner=inner.state_size - shared, readings=count, lags=cleaning.inputs[0] - count, residuals=count
        )
        return Stages(blocks, shared, rank, cleaning, comparing, correcting)

    def estimator(self, monitor: Monitor | None, smoothing_share: float) -> Estimator:
        """The calibrated estimator, with the inner one's forecast, smoother and outputs carried over."""
        old, stages, rank = self.inner.companions, self.stages, self.setup.rom.rank
        own = None if stages.correcting is None else np.arange(stages.correcting.inputs[0])
        companions = Companions(
            monitor=monitor,
            forecaster=old.forecaster
            and CorrectedForecast(old.forecaster, stages.indices, rank, self.sensors, stages.correcting, own),
            smoother=old.smoother
            and CorrectedSmoother(old.smoother, stages.indices, stages.rank, rank, smoothing_share),
            # A filter that was built afresh from the design would lose the correction.
            design=None if self.correction else old.design,
            outputs=self._outputs(),
        )
        if self._program is None:
            return StagedEstimator(self.setup, self.inner, stages, companions)
        return ProgramEstimator(self.setup, self._program, companions)

    @cached_property
    def _program(self) -> Program | None:
        if not isinstance(self.inner, ProgramEstimator):
            return None
        own = self.inner.program
        return trace(
            self.stages.around(interpret(own), interpret), (self.stages.blocks.size, *own.inputs[1:]), own.double
        )

    def _outputs(self) -> OutputReadout | CorrectedReadout | None:
        old, indices, count = self.inner.companions.outputs, self.stages.indices, len(self.setup.outputs)
        corrected = self.correction.outputs if self.correction else np.empty(0, int)
        if old is None and not len(corrected):
            return None
        added = self.stages.blocks.indices("outputs"), np.eye(count)[corrected]
        if isinstance(old, OutputReadout):
            seen = None if old.seen is None else indices[old.seen]
            return replace(old, watched=indices[old.watched], seen=seen).plus(*added)
        own = OutputReadout.zero(count).plus(*added)
        return own if old is None else CorrectedReadout(old, indices, own)
