"""A calibrated estimator's monitor: the simulation's, run inside one that has the device's intervals and alarm."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from estimators.device.monitoring.alarm import Alarm
from estimators.device.monitoring.intervals import Intervals
from estimators.device.signals import age_of, is_seen
from estimators.device.wrapping import Wrapped, traced_stage
from estimators.monitor.adaptive import AdaptiveMonitor
from estimators.monitor.past import Past
from estimators.program.graph import Program
from estimators.program.interpreter import interpret
from estimators.program.trace import trace

BLAME = 0.7  # a reading is suspect only if its symptom is at least this share of the worst one


def device_monitor(
    wrapped: Wrapped, alarm: Alarm, trusted: bool, intervals: Intervals | None, widths: dict[str, Any]
) -> AdaptiveMonitor | None:
    """The monitor, or None for an estimator that had none and got no `intervals`.

    Args:
        trusted: Whether the simulation's alarm is kept beside the device's.
        widths: The fields of the monitor that go with the intervals.
    """
    old, blocks = wrapped.inner.companions.monitor, wrapped.stages.blocks
    inner = old if isinstance(old, AdaptiveMonitor) else None
    if inner is None and intervals is None:
        return None
    own = [wrapped.stages.indices[: wrapped.inner.rom.rank], *map(blocks.indices, ("readings", "residuals", "novelty"))]
    watched = [*own, wrapped.stages.indices[inner.watched if inner else []]]
    program = _update(inner, alarm, trusted, intervals, [*map(len, watched), len(wrapped.inner.control_names)])
    if inner is None:
        return AdaptiveMonitor(program, np.concatenate(watched), parameter_names=(), **widths)
    return replace(
        inner, program=program, watched=np.concatenate(watched), timed=inner.timed and not intervals, **widths
    )


def _update(
    inner: AdaptiveMonitor | None, alarm: Alarm, trusted: bool, intervals: Intervals | None, sizes: list[int]
) -> Program:
    """Its memory is the results, what it remembers, and the inner monitor's memory. `sizes` part its third input."""
    count, size = len(alarm.usual), inner.memory_size if inner else 0

    def stage(past: Past, raw: Tensor, given: Tensor) -> Tensor:
        estimate, _, residuals, novelty, _, controls, simulated = given.split([*sizes, size], -1)
        symptoms = alarm(past, (estimate, torch.where(is_seen(raw), residuals, math.nan), controls), raw)
        worst = symptoms.amax(-1, keepdim=True)
        suspect = (symptoms > (BLAME * worst).clamp(min=1)).to(raw.dtype)
        # An estimate that has blown up is NaN, which fails every comparison.
        raised = 1 - (worst + 0 * estimate.sum(-1, keepdim=True) <= 1).to(raw.dtype)
        factors, rest = torch.cat([torch.ones_like(worst), torch.zeros_like(worst)], -1), simulated
        if inner is not None:
            places = inner.places
            factors = simulated[:, [places.settled, places.widening]]
            rest = simulated[:, places.parameters.start : (places.parameters if intervals else places.shift).stop]
            if trusted:
                raised = torch.maximum(raised, simulated[:, [places.alarm]])
                suspect = torch.maximum(suspect, simulated[:, places.suspect])
        if intervals is not None:
            novelty = novelty if novelty.shape[-1] else torch.zeros_like(worst)
            factors = intervals.factors(age_of(past, raw), novelty, factors, worst)
        return torch.cat([factors, raised, suspect, rest], -1)

    own = traced_stage(stage, count, sum(sizes) + size)
    if inner is None:
        return own
    judge, simulate = interpret(own), interpret(inner.program)

    def step(memory: Tensor, raw: Tensor, given: Tensor) -> Tensor:
        _, readings, _, _, watched, controls = given.split(sizes, -1)
        readings = torch.where(is_seen(raw), readings, math.nan)
        simulated = simulate(memory[:, own.inputs[0] :], readings, torch.cat([watched, controls], -1))
        return torch.cat([judge(memory[:, : own.inputs[0]], raw, torch.cat([given, simulated], -1)), simulated], -1)

    return trace(step, (own.inputs[0] + size, count, sum(sizes)), inner.program.double)
