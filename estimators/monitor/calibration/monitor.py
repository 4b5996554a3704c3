"""Calibrating an estimator's monitor on validation data, one stage of its update after the other."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch

from estimators.model.blocks import Blocks
from estimators.monitor.adaptive import SETTLING, AdaptiveMonitor
from estimators.monitor.calibration.alarms import AlarmFit
from estimators.monitor.calibration.intervals import independent_steps
from estimators.monitor.calibration.replay import Observed, Replay
from estimators.monitor.calibration.variance import VarianceFit
from estimators.monitor.past import EpisodePast
from estimators.monitor.update import WATCHED, Observer, Update
from estimators.reduction.problem import Problem


class Replays(NamedTuple):
    """One estimator's runs over the `Trials`.

    Attributes:
        clean: With no more than the stated noise.
        usual: With the faults that the run was trained for; without any it is `clean`. The intervals hold their
            share here, and the alarm stays silent.
        folds: How many blocks of one record `clean` and `usual` pool.
    """

    clean: Replay
    usual: Replay
    gaps: Replay
    outages: Replay
    faults: Replay
    longest_outage: int
    folds: int = 1


@dataclass(frozen=True)
class MonitorFit:
    """The usual innovations first, then the variance model, and last the thresholds and the quantiles."""

    variance: VarianceFit = field(default_factory=VarianceFit)
    alarm: AlarmFit = field(default_factory=AlarmFit)

    def fit(
        self, problem: Problem, observer: Observer, blocks: Blocks, replays: Replays, outputs: np.ndarray | None
    ) -> AdaptiveMonitor:
        """The monitor of a step whose state has these blocks.

        The replays have watched `watched_indices`. `outputs` are the estimates (E, T, q) along the usual one.
        """
        watched = Blocks.of(estimate=problem.rom.rank, **{name: len(blocks.indices(name)) for name in WATCHED[1:]})
        observed = {run: _observed(observer, watched, run) for run in dict.fromkeys(replays[:5])}
        clean, usual, gaps, outages, faults = (observed[run] for run in replays[:5])
        claimed = clean.evidence.variance.numpy()[clean.run.settled]
        typical = max(float(np.median(claimed)), 1e-30) if claimed.size else 1.0
        update = Update(observer, watched, typical, longest_outage=max(replays.longest_outage, 2 * SETTLING))
        update = replace(update, usual=_usual_innovations(update, clean))
        update, shapes, ratios = self.variance.fit(problem, update, clean, (usual, gaps, outages, faults))

        # The blocks of one record share its regime, so for a later time they are no better a guide than one of them is.
        errors = np.log(usual.run.episodes.errors(usual.run.estimates) + 1e-300)
        count = max(1.0, independent_steps(errors, usual.run.real) / replays.folds)
        block = count if replays.folds > 1 else math.inf
        update = replace(update, thresholds=self.alarm.thresholds(update, problem, (clean, gaps, usual), block))
        indices = np.append(np.arange(problem.rom.rank), watched_indices(blocks))
        quantiles = self.variance.intervals.quantiles(ratios, count)
        of_outputs = () if outputs is None else self.variance.of_outputs(problem, update, usual, outputs, count)
        names = problem.parameter_names
        return AdaptiveMonitor(update.traced(), indices, shapes, quantiles, names, True, *of_outputs)


def watched_indices(blocks: Blocks) -> np.ndarray:
    """Where a state holds what its monitor reads beside the estimate."""
    return np.concatenate([blocks.indices(name) for name in WATCHED[1:]])


def _observed(observer: Observer, watched: Blocks, run: Replay) -> Observed:
    """The monitor is told of the controls alone. What it needs of moving sensors' positions, the step offers."""
    readings, state = torch.tensor(run.episodes.readings), torch.tensor(np.dstack([run.estimates, run.watched]))
    controls = torch.tensor(run.episodes.controls[..., : len(observer.means) - readings.shape[-1]])
    return Observed(run, observer.evidence(EpisodePast(), readings, controls, watched.split(state)))


def _usual_innovations(update: Update, clean: Observed) -> torch.Tensor:
    history, difficulty = clean.evidence.history, update.difficulty(clean.evidence).clamp(min=1)
    counted = history.seen * (history.age > 1) * torch.tensor(clean.run.settled[..., None])
    squares = (counted * clean.evidence.innovations**2 / difficulty).sum((0, 1))
    return (squares / counted.sum((0, 1)).clamp(min=1)).sqrt().clamp(min=1e-3)
