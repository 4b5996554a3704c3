"""A stored estimator, wrapped in what a calibration has found and traced again as one step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from estimators.base import Companions, Monitor, Setup
from estimators.device.references.correction import Correction
from estimators.device.signals import cleaned, is_seen, residuals
from estimators.model.blocks import Blocks
from estimators.monitor.corrected import CorrectedForecast, CorrectedSmoother, SensorErrors
from estimators.monitor.outputs import OutputReadout
from estimators.monitor.past import Past, StepPast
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

    inner: ProgramEstimator
    sensors: SensorErrors | None
    correction: Correction | None

    @cached_property
    def blocks(self) -> Blocks:
        """The parts of the state. It holds no NaN: `readings` and `residuals` are zero where a reading is missing."""
        rank, count, own = self.inner.rom.rank, len(self.inner.sensors), self._correcting
        blocks = Blocks.of(estimate=rank)
        if self.correction and own:
            blocks = Blocks.of(estimate=self.setup.rom.rank, outputs=len(self.correction.outputs), novelty=1)
            blocks += Blocks.of(memory=own.inputs[0] - blocks.size)
        lags = self._cleaning.inputs[0] - count
        return blocks + Blocks.of(
            inner=self.inner.state_size - self._shared, readings=count, lags=lags, residuals=count
        )

    @property
    def setup(self) -> Setup:
        """That of the calibrated estimator."""
        return self.correction.spread.setup if self.correction and self.correction.spread else self.inner.setup

    @cached_property
    def indices(self) -> np.ndarray:
        """Where the state holds the inner estimator's."""
        return np.append(np.arange(self._shared), self.blocks.indices("inner"))

    @cached_property
    def program(self) -> Program:
        """The whole step."""
        blocks, inner, count = self.blocks, self.inner, len(self.inner.sensors)
        clean, advance = interpret(self._cleaning), interpret(inner.program)
        correct = self._correcting and interpret(self._correcting)

        def step(state: Tensor, readings: Tensor, inputs: Tensor) -> Tensor:
            sensed = clean(state[:, blocks["readings"].start : blocks["lags"].stop], readings, inputs[:, :0])
            readings = sensed[:, :count]
            own = advance(state[:, torch.tensor(self.indices)], readings, inputs)
            leading = own[:, : inner.rom.rank]
            left = residuals(inner.setup, leading, readings, inputs)
            if correct:
                given = torch.cat([leading, inputs[:, : len(inner.control_names)]], -1)
                leading = correct(state[:, : blocks["inner"].start], left, given)
            readings, left = (torch.where(is_seen(part), part, 0.0) for part in (readings, left))
            return torch.cat([leading, own[:, self._shared :], readings, sensed[:, count:], left], -1)

        return trace(step, (blocks.size, *inner.program.inputs[1:]), inner.program.double)

    def estimator(self, monitor: Monitor | None, smoothing_share: float) -> ProgramEstimator:
        """The calibrated estimator, with the inner one's forecast, smoother and outputs carried over."""
        old, indices, rank = self.inner.companions, self.indices, self.setup.rom.rank
        own = None if self._correcting is None else np.arange(self._correcting.inputs[0])
        companions = Companions(
            monitor=monitor,
            forecaster=old.forecaster
            and CorrectedForecast(old.forecaster, indices, rank, self.sensors, self._correcting, own),
            smoother=old.smoother
            and CorrectedSmoother(old.smoother, indices, self.inner.rom.rank, rank, smoothing_share),
            # A filter that was built afresh from the design would lose the correction.
            design=None if self.correction else old.design,
            outputs=self._outputs(),
        )
        return ProgramEstimator(self.setup, self.program, companions)

    @property
    def _shared(self) -> int:
        """How many leading values of the state are the inner estimator's too."""
        on_grid = self.correction and self.correction.spread and self.correction.spread.added is not None
        return 0 if on_grid else self.inner.rom.rank

    @cached_property
    def _cleaning(self) -> Program:
        return traced_stage(
            lambda past, readings, _: cleaned(past, readings, self.sensors)[0], len(self.inner.sensors), 0
        )

    @cached_property
    def _correcting(self) -> Program | None:
        if (correction := self.correction) is None:
            return None
        rank = self.inner.rom.rank

        def stage(past: Past, left: Tensor, given: Tensor) -> Tensor:
            return correction(past, (given[:, :rank], left, given[:, rank:]))

        return traced_stage(stage, len(self.inner.sensors), rank + len(self.inner.control_names))

    def _outputs(self) -> OutputReadout | None:
        readout, count = self.inner.companions.outputs, len(self.setup.outputs)
        if readout is not None:
            seen = None if readout.seen is None else self.indices[readout.seen]
            readout = replace(readout, watched=self.indices[readout.watched], seen=seen)
        if self.correction is None or not len(self.correction.outputs):
            return readout
        added = self.blocks.indices("outputs"), np.eye(count)[self.correction.outputs]
        return (readout or OutputReadout.zero(count)).plus(*added)
