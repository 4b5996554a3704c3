"""From fitted steps to complete estimators, each with its program, its monitor, its forecast and its smoother."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from data.sensors.faults import NO_FAULTS
from data.support.errors import log
from data.support.parallel import ahead, mapped
from data.support.progress import Progress
from estimators.base import Companions
from estimators.model import Dynamics
from estimators.model.blocks import Blocks
from estimators.model.budget import Budget
from estimators.monitor.calibration.forecasts import ForecastFit
from estimators.monitor.calibration.monitor import MonitorFit, Replays, watched_indices
from estimators.monitor.calibration.outputs import OutputFit
from estimators.monitor.calibration.readout import ReadoutFit
from estimators.monitor.calibration.replay import Replay, pooled, replay
from estimators.monitor.calibration.setup import setup_of
from estimators.monitor.calibration.smoothing import LagSmootherFit
from estimators.monitor.calibration.trials import Trials
from estimators.monitor.forecast import DirectForecast, ModelForecast
from estimators.monitor.outputs import OutputReadout, exported_footprint
from estimators.monitor.smoothing import BackwardSmoother
from estimators.monitor.update import Observer
from estimators.program.footprint import footprint
from estimators.program.graph import Program
from estimators.program.runner import ProgramEstimator, Runner
from estimators.reduction.episodes import LONGEST_EPISODE, Episodes
from estimators.reduction.problem import Problem
from estimators.reduction.projection import Projected
from estimators.zoo.step import Step
from estimators.zoo.wrappers.located import Located


@dataclass(frozen=True, eq=False)
class Traced:
    """All that completion needs of a step, as plain data that can be sent to another process.

    Attributes:
        folds: The program of each of `Step.folds`, and the runs that were left out of its fit.
    """

    program: Program
    blocks: Blocks
    smoother: Program | None = None
    model: Dynamics | None = None
    folds: tuple[tuple[Program, list[Projected]], ...] = ()

    @classmethod
    def of(cls, step: Step, problem: Problem) -> "Traced":
        """Trace a step, its smoother and its folds."""
        step, sizes = (
            Located(step, problem) if problem.roaming else step,
            (len(problem.sensors), problem.inputs.shape[1]),
        )
        folds = tuple((fold.step.traced(*sizes), fold.runs) for fold in step.folds)
        return cls(step.traced(*sizes), step.blocks, step.traced_smoother(sizes[1]), step.model, folds)


@dataclass(frozen=True, eq=False)
class Shared:
    """What is fitted to the first estimator on a decoder, and then serves the others too."""

    observer: Observer
    forecast: DirectForecast


@dataclass(frozen=True)
class Completion:
    """The fits that complete an estimator, with their settings.

    Attributes:
        widest_memory: A forecast and the recorded outputs may read a policy's memory if it has no more values.
        budget: What the step may take of a chip together with the readout of its recorded outputs.
    """

    trials: Trials = field(default_factory=Trials)
    readout: ReadoutFit = field(default_factory=ReadoutFit)
    monitor: MonitorFit = field(default_factory=MonitorFit)
    forecast: ForecastFit = field(default_factory=ForecastFit)
    smoother: LagSmootherFit = field(default_factory=LagSmootherFit)
    outputs: OutputFit = field(default_factory=OutputFit)
    widest_memory: int = 256
    budget: Budget | None = None

    def companions(self, step: Traced, problem: Problem, shared: Shared | None = None) -> tuple[Companions, Shared]:
        """Run one step on the validation data of the problem on its own decoder, and fit its companions to that.

        It depends on no other estimator, and its arguments and results can be pickled. It is quicker if it is given
        what an earlier call on the same decoder `shared`.
        """
        operations, rank = footprint(step.program).operations, problem.rom.rank
        trials, clean = self.trials.within(operations), _without_faults(problem)
        outages, longest = trials.with_outages(clean.episodes)
        spoilt = trials.with_gaps(clean.episodes), outages, trials.with_faults(clean.episodes, problem)
        # A step that was fitted on the validation data too is run there by its last fold, which was not.
        program = step.folds[-1][0] if step.folds else step.program
        steps = sum(episodes.weights.size for episodes in spoilt)
        with ahead((self._run(step, program, part) for part in spoilt), 1e-10 * operations * steps) as later:
            held_out, usual = self._validated(step, program, trials, clean.episodes, problem.episodes)
            training = readout = None
            if shared is None or problem.outputs.recorded.any():
                training = self._on_training(step, trials, clean)
                readout = self.outputs.fit(problem, training, held_out, partial(self._fits_chip, step, problem))
                shared = shared or Shared(
                    self.readout.observer(problem, training, held_out),
                    self.forecast.direct(problem, training, held_out),
                )
            by_model = ModelForecast(step.model, rank) if step.model else None
            forecaster = self.forecast.best(problem, shared.forecast, by_model, training, held_out)
            smoother = BackwardSmoother(step.smoother) if step.smoother else self.smoother.fit(held_out, training)
            replays, observer = (
                Replays(held_out, usual, next(later), next(later), next(later), longest),
                shared.observer,
            )

        if step.folds and problem.train[0].probes.size:
            replays = self._with_other_folds(replays, step, trials, problem)
            # The readout's sizes were fitted to the errors on the training folds, and would flatter the intervals.
            unsized = replace(observer.readout, size_weights=0 * observer.readout.size_weights)
            observer = replace(observer, readout=unsized)
        outputs = None
        if problem.outputs:
            outputs = problem.outputs.of_coordinates(problem.rom.decoder, replays.usual.estimates)
            outputs += readout(np.nan_to_num(replays.usual.states)) if readout else 0
        monitor = self.monitor.fit(problem, observer, step.blocks, replays, outputs)
        return Companions(monitor, forecaster, smoother, outputs=readout), shared

    def _fits_chip(self, step: Traced, problem: Problem, readout: OutputReadout) -> bool:
        if self.budget is None:
            return True
        estimator = ProgramEstimator(setup_of(problem), step.program, Companions(outputs=readout))
        return self.budget.holds(exported_footprint(estimator))

    def _run(self, step: Traced, program: Program, episodes: Episodes) -> Replay:
        """Of each state it keeps what the model runs on from, or else the estimate and a memory of modest size."""
        rank, memory = episodes.coordinates.shape[-1], max(step.blocks["state"].stop, step.blocks["memory"].stop)
        kept = step.model.size if step.model else memory if rank < memory <= rank + self.widest_memory else rank
        return replay(Runner(program), step.blocks.size, episodes, kept, watched_indices(step.blocks))

    def _validated(self, step: Traced, program: Program, trials: Trials, *both: Episodes) -> tuple[Replay, Replay]:
        """On the clean episodes and on the usual ones, which are mostly the same."""
        runs = [self._run(step, program, part.thinned(trials.usual_steps)) for part in dict.fromkeys(both)]
        return runs[0], runs[-1]

    def _on_training(self, step: Traced, trials: Trials, clean: Problem) -> Replay:
        if trials.training_steps:
            return self._run(step, step.program, clean.training_episodes.thinned(trials.training_steps))
        episodes = clean.training_episodes.thinned(self.trials.training_steps)
        return Replay(episodes, episodes.coordinates, episodes.coordinates[..., :0])

    def _with_other_folds(self, replays: Replays, step: Traced, trials: Trials, problem: Problem) -> Replays:
        """Each other fold is run on the training data that it left out, so that a short record counts whole."""
        parts, kinds = [(replays.clean, replays.usual)], dict.fromkeys((_without_faults(problem), problem))
        for program, runs in step.folds[:-1]:
            parts.append(self._validated(step, program, trials, *(kind.cut(runs, LONGEST_EPISODE) for kind in kinds)))
        clean = pooled([part[0] for part in parts])
        usual = pooled([part[1] for part in parts]) if len(kinds) > 1 else clean
        return replays._replace(clean=clean, usual=usual, folds=len(parts))


def complete(steps: Mapping[str, Step], problem: Problem, budget: Budget | None = None) -> dict[str, ProgramEstimator]:
    """Trace each step, and fit its companions. The estimators on one decoder share one `Setup`."""
    log.info("Calibrating the intervals, the alarms and the forecasts.")
    progress = Progress("Calibrating", len(steps))
    estimators: dict[str, ProgramEstimator] = {}
    for own in dict.fromkeys(problem.with_decoder(step.decoder) for step in steps.values()):
        group = {name: step for name, step in steps.items() if problem.with_decoder(step.decoder) is own}
        estimators |= zip(group, _completed(list(group.values()), own, progress, budget), strict=True)
    return {name: estimators[name] for name in steps}


def bare_estimator(step: Step, problem: Problem) -> ProgramEstimator:
    """The step alone, which estimates but neither tracks nor forecasts."""
    setup = setup_of(problem.with_decoder(step.decoder))
    return ProgramEstimator(setup, step.traced(len(problem.sensors), problem.inputs.shape[1]))


def _completed(
    steps: list[Step], problem: Problem, progress: Progress, budget: Budget | None
) -> list[ProgramEstimator]:
    """For steps on the problem's own decoder: the first alone, and then the others on all the cores."""
    setup, first = replace(setup_of(problem), budget=budget), Traced.of(steps[0], problem)
    companions, shared = Completion(budget=budget).companions(first, problem)
    progress.advance()

    def other(step: Step) -> tuple[Program, Companions]:
        """The shared forecast is left out, since a copy from another process would be stored a second time."""
        own = Completion(budget=budget).companions(traced := Traced.of(step, problem), problem, shared)[0]
        progress.advance()
        return traced.program, replace(own, forecaster=None) if own.forecaster is shared.forecast else own

    return [
        ProgramEstimator(setup, program, replace(own, forecaster=own.forecaster or shared.forecast))
        for program, own in [(first.program, companions), *mapped(other, steps[1:], 0.5)]
    ]


def _without_faults(problem: Problem) -> Problem:
    return replace(problem, fault_sizes=NO_FAULTS) if problem.fault_sizes else problem
