"""From fitted steps to complete estimators, each with its program, its monitor, its forecast and its smoother."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from rich.console import Console
from rich.progress import Progress

from data.sensors.faults import NO_FAULTS
from estimators.base import Companions, Setup
from estimators.model import Dynamics
from estimators.model.blocks import Blocks
from estimators.model.outputs import NO_OUTPUTS
from estimators.monitor.calibration.forecasts import ForecastFit
from estimators.monitor.calibration.monitor import MonitorFit, Replays, watched_indices
from estimators.monitor.calibration.outputs import OutputFit
from estimators.monitor.calibration.readout import ReadoutFit
from estimators.monitor.calibration.replay import Replay, pooled, replay
from estimators.monitor.calibration.smoothing import LagSmootherFit
from estimators.monitor.calibration.trials import Trials
from estimators.monitor.forecast import DirectForecast, ModelForecast
from estimators.monitor.offsets import OffsetDetector
from estimators.monitor.smoothing import BackwardSmoother
from estimators.monitor.update import Observer
from estimators.program.footprint import footprint
from estimators.program.graph import Program
from estimators.program.runner import ProgramEstimator, Runner
from estimators.reduction.episodes import LONGEST_EPISODE, Episodes
from estimators.reduction.problem import Problem
from estimators.reduction.projection import Projected
from estimators.zoo.moving import Located
from estimators.zoo.step import Step

EXAMPLE_STEPS = 200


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
    forecast: DirectForecast | None


@dataclass(frozen=True)
class Completion:
    """The fits that complete an estimator, with their settings.

    Attributes:
        widest_memory: A forecast and the recorded outputs may read a policy's memory if it has no more values.
    """

    trials: Trials = field(default_factory=Trials)
    readout: ReadoutFit = field(default_factory=ReadoutFit)
    monitor: MonitorFit = field(default_factory=MonitorFit)
    forecast: ForecastFit = field(default_factory=ForecastFit)
    smoother: LagSmootherFit = field(default_factory=LagSmootherFit)
    outputs: OutputFit = field(default_factory=OutputFit)
    widest_memory: int = 256

    def companions(
        self, step: Traced, problem: Problem, shared: Shared | None = None, detector: OffsetDetector | None = None
    ) -> tuple[Companions, Shared]:
        """Run one step on the validation data of the problem on its own decoder, and fit its companions to that.

        It depends on no other estimator, and its arguments and results can be pickled. It is quicker if it is given
        what an earlier call `shared`, or that call's `detector` where the decoder is another.
        """
        trials, rank = self.trials.within(footprint(step.program).operations), problem.rom.rank
        clean = replace(problem, fault_sizes=NO_FAULTS) if problem.fault_sizes else problem
        remembered = max(step.blocks["state"].stop, step.blocks["memory"].stop)
        kept = max(rank, remembered * (remembered <= rank + self.widest_memory))
        kept = step.model.size if step.model else kept

        def run(program: Program, episodes: Episodes) -> Replay:
            return replay(Runner(program), step.blocks.size, episodes, kept, watched_indices(step.blocks))

        def validated(program: Program, episodes: Episodes, faulty: Episodes) -> tuple[Replay, Replay]:
            both = {part: run(program, part.thinned(trials.usual_steps)) for part in dict.fromkeys((episodes, faulty))}
            return both[episodes], both[faulty]

        # A step that was fitted on the validation data too is run there by its last fold, which was not.
        program, (outages, longest) = (
            step.folds[-1][0] if step.folds else step.program,
            trials.with_outages(clean.episodes),
        )
        spoilt = trials.with_gaps(clean.episodes), outages, trials.with_faults(clean.episodes, problem)
        held_out, usual = validated(program, clean.episodes, problem.episodes)
        replays = Replays(held_out, usual, *(run(program, episodes) for episodes in spoilt), longest_outage=longest)

        training = None
        if shared is None or getattr(problem, "outputs", NO_OUTPUTS).recorded.any():
            episodes = clean.training_episodes.thinned(trials.training_steps or self.trials.training_steps)
            training = (
                run(step.program, episodes)
                if trials.training_steps
                else Replay(episodes, episodes.coordinates, np.empty(0))
            )
        readout = training and hasattr(problem, "outputs") and self.outputs.fit(problem, training, held_out)
        forecaster = by_model = step.model and ModelForecast(step.model, rank)
        if shared is None and training is not None:
            observer = self.readout.observer(problem, training, held_out, detector)
            shared = Shared(observer, self.forecast.direct(problem, training, held_out))
        assert shared is not None
        if shared.forecast is not None:
            forecaster = self.forecast.best(problem, shared.forecast, by_model, training, held_out)

        observer = shared.observer
        if step.folds and problem.train[0].probes.size:
            parts = [(held_out, usual)]
            for program, runs in step.folds[:-1]:
                cuts = [whole.cut(runs, LONGEST_EPISODE) for whole in dict.fromkeys((clean, problem))]
                parts.append(validated(program, cuts[0], cuts[-1]))
            plain = pooled([part[0] for part in parts])
            usual = plain if clean is problem else pooled([part[1] for part in parts])
            replays = replays._replace(clean=plain, usual=usual, folds=len(parts))
            # The readout's sizes were fitted to the errors on the training folds, and would flatter the intervals.
            observer = replace(
                observer, readout=replace(observer.readout, size_weights=0 * observer.readout.size_weights)
            )
        outputs = None
        if getattr(problem, "outputs", NO_OUTPUTS):
            outputs = getattr(problem, "outputs", NO_OUTPUTS).of_coordinates(problem.rom.decoder, usual.estimates)
            outputs += readout(np.nan_to_num(usual.states)) if readout else 0
        monitor = self.monitor.fit(problem, observer, step.blocks, replays, outputs)
        smoother = BackwardSmoother(step.smoother) if step.smoother else self.smoother.fit(held_out, training)
        return Companions(monitor, forecaster, smoother, outputs=readout or None), shared


def complete(steps: Mapping[str, Step], problem: Problem) -> dict[str, ProgramEstimator]:
    """Trace each step, and fit its companions. The estimators on one decoder share one `Setup`."""
    setups: dict[Problem, Setup] = {}
    shared: dict[Problem, Shared] = {}
    estimators, detector, console = {}, None, Console(stderr=True)
    with Progress(console=console, transient=True, refresh_per_second=2, disable=not console.is_terminal) as bar:
        for name, step in bar.track(steps.items(), description="Calibrating the intervals and the alarms"):
            own = problem.with_decoder(step.decoder)
            traced = Traced.of(step, own)
            companions, shared[own] = Completion().companions(traced, own, shared.get(own), detector)
            detector, setups[own] = shared[own].observer.detector, setups.get(own) or setup_of(own)
            estimators[name] = ProgramEstimator(setups[own], traced.program, companions)
    return estimators


def bare_estimator(step: Step, problem: Problem) -> ProgramEstimator:
    """The step alone, which estimates but neither tracks nor forecasts."""
    setup = setup_of(problem.with_decoder(step.decoder))
    return ProgramEstimator(setup, step.traced(len(problem.sensors), problem.inputs.shape[1]))


def setup_of(problem: Problem) -> Setup:
    """What every estimator of this problem shares."""
    readings, episodes = problem.readings, problem.episodes
    span = np.stack([np.nanmin(readings, 0) - 3 * problem.noise, np.nanmax(readings, 0) + 3 * problem.noise])
    example = np.hstack([episodes.readings[0], episodes.controls[0]])[:EXAMPLE_STEPS]
    setup = Setup(problem.rom, problem.sensors, span, example, problem.control_names, problem.reading_spread)
    if problem.fields:
        recorded = dict(zip(*problem.fields[0].columns("readings"), strict=False))
        units = tuple(recorded.get(name, "") for name in problem.sensors.names)
        setup = replace(setup, reading_units=units, control_units=problem.fields[0].columns("controls")[1])
    return replace(setup, outputs=getattr(problem, "outputs", NO_OUTPUTS))
