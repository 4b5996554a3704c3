"""From fitted steps to complete estimators, each with its program, its monitor and its forecast."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from data.sensors.faults import NO_FAULTS, Faults
from estimators.base import Companions, Setup
from estimators.calibration.facts import Facts
from estimators.calibration.forecasts import best_forecast
from estimators.calibration.intervals import Replays, calibrate
from estimators.calibration.offsets import fit_sensing
from estimators.calibration.pooling import pooled
from estimators.calibration.readout import fit_readout
from estimators.calibration.replay import Replay, replay
from estimators.calibration.smoothing import fit_lag_smoother
from estimators.calibration.widening import STRESSES
from estimators.model.outputs import NO_OUTPUTS
from estimators.monitor.adaptive import LEVELS, SETTLING
from estimators.monitor.forecast import ModelForecast
from estimators.monitor.smoothing import BackwardSmoother
from estimators.monitor.update import Offered
from estimators.program.runner import ProgramEstimator, Runner
from estimators.reduction.episodes import LONGEST_EPISODE, Episodes
from estimators.reduction.linear_fit import spread
from estimators.reduction.problem import Problem
from estimators.reduction.projection import probe_points
from estimators.zoo.moving import Located
from estimators.zoo.nonlinear_kalman import NonlinearKalmanFilter
from estimators.zoo.step import Fold, Step

EXAMPLE_STEPS = 200
GAP_SHARES = (0.2, 0.5, 0.0, 0.9)
STRESS_STEPS, STRESS_EPISODES = 100, 12
LARGEST_MEMORY = 256


def complete(steps: Mapping[str, Step], problem: Problem) -> dict[str, ProgramEstimator]:
    """Trace each step, replay it on validation data, and fit its monitor, forecast and smoother to that replay.

    The readout and the plain forecast are fitted to the first estimator's estimates, and shared by all.
    """
    setup, facts, count = setup_of(problem), facts_of(problem), len(problem.sensors)
    steps = {name: Located(step, problem) for name, step in steps.items()} if problem.roaming else steps
    clean = replace(problem, fault_sizes=NO_FAULTS) if problem.fault_sizes else problem
    trials = clean.episodes, problem.episodes, with_gaps(clean.short_episodes), stressed(clean)
    programs = {name: step.traced(count, len(setup.input_names)) for name, step in steps.items()}
    offers = {name: Offered(s.variance_index, s.expected_index, s.refused_index) for name, s in steps.items()}

    first, filters = next(iter(steps)), {name: _filter_in(step) for name, step in steps.items()}
    kept = {first: holder.size if (holder := filters[first]) else _remembered(steps[first], problem.rom.rank)}

    def replays(name: str, *episodes: Episodes, fold: Fold | None = None) -> list[Replay]:
        program = fold.step.traced(count, len(problem.control_names)) if fold else programs[name]
        runner, watched = Runner(program), np.concatenate(offers[name].indices(count))
        runs = {
            part: replay(runner, steps[name].state_size, part, kept.get(name), watched)
            for part in dict.fromkeys(episodes)
        }
        # Calibration is told of the controls alone. What it needs of moving sensors' positions, the step offers.
        for part, run in runs.items():
            runs[part] = replace(run, episodes=replace(part, controls=part.controls[..., : len(problem.control_names)]))
        return [runs[part] for part in episodes]

    def out_of_fold(name: str) -> Replays:
        """The validation replays, and with them each other fold's on the training data that it left out."""
        parts: list[tuple[Replay, ...]] = [validation[name][:2]]
        for fold in steps[name].folds[:-1]:
            episodes = [whole.cut(fold.runs, LONGEST_EPISODE) for whole in dict.fromkeys((clean, problem))]
            parts.append(tuple(replays(name, episodes[0], episodes[-1], fold=fold)))
        plain = pooled([part[0] for part in parts])
        usual = plain if clean is problem else pooled([part[1] for part in parts])
        return validation[name]._replace(clean=plain, usual=usual, folds=len(parts))

    def on_validation(name: str) -> Replays:
        """A step that was fitted on the validation data too is replayed there by its last fold, which was not."""
        folds = steps[name].folds
        plain, usual, gappy, faulty = replays(name, *trials, fold=folds[-1] if folds else None)
        return Replays(plain, usual, gappy, faulty)

    validation = {name: on_validation(name) for name in steps}
    (training,) = replays(first, clean.training_episodes)
    readout, forecast = fit_readout(facts, training, validation[first].clean)
    sensing = fit_sensing(facts, readout, training.episodes)
    # The readout's sizes were fitted to the errors on the training folds, so they would flatter the intervals there.
    unsized = replace(sensing, readout=replace(readout, size_weights=0 * readout.size_weights))
    monitors = {
        name: calibrate(facts, unsized, offers[name], out_of_fold(name))
        if step.folds and problem.train[0].probes.size
        else calibrate(facts, sensing, offers[name], validation[name])
        for name, step in steps.items()
    }
    for name, monitor in monitors.items() if setup.outputs else ():
        run, decoder = validation[name].usual, problem.rom.decoder
        found, true = (setup.outputs.of_coordinates(decoder, x) for x in (run.estimates, run.episodes.coordinates))
        misses = np.abs(found - true)[run.settled] + 1e-30
        variances = np.stack([(misses**2).mean(0), true[run.settled].var(0)])
        quantiles = np.quantile(misses / np.sqrt(variances[0]), LEVELS, axis=0).T
        monitors[name] = replace(monitor, output_variances=variances, output_quantiles=quantiles)
    by_model = holder and ModelForecast(holder.dynamics.on_arrays, holder.rank)
    forecasts = {first: best_forecast(forecast, by_model, training, validation[first].clean)}
    smoothers = {
        name: BackwardSmoother(inner.traced_back(len(setup.input_names)))
        if inner
        else fit_lag_smoother(validation[name].clean, training if name == first else None)
        for name, inner in filters.items()
    }
    companions = {name: Companions(monitors[name], forecasts.get(name, forecast), smoothers[name]) for name in steps}
    return {name: ProgramEstimator(setup, programs[name], companions[name]) for name in steps}


def bare_estimator(step: Step, problem: Problem) -> ProgramEstimator:
    """The step alone, which estimates but neither tracks nor forecasts."""
    return ProgramEstimator(setup_of(problem), step.traced(len(problem.sensors), problem.inputs.shape[1]))


def setup_of(problem: Problem) -> Setup:
    """What every estimator of this problem shares."""
    readings, episodes = problem.readings, problem.episodes
    span = np.stack([np.nanmin(readings, 0) - 3 * problem.noise, np.nanmax(readings, 0) + 3 * problem.noise])
    example = np.hstack([episodes.readings[0], episodes.controls[0]])[:EXAMPLE_STEPS]
    outputs = getattr(problem, "outputs", NO_OUTPUTS)
    return Setup(problem.rom, problem.sensors, span, example, problem.control_names, problem.reading_spread, outputs)


def facts_of(problem: Problem) -> Facts:
    """All that calibration is told of the problem."""
    rom, basis, names = problem.rom, problem.rom.decoder, problem.parameter_names
    points, controls = probe_points(basis), np.concatenate([run.controls[1:] for run in problem.train])
    parameters = np.array([[run.parameters[name] for name in names] for run in problem.train])
    return Facts(
        dynamics=rom.dynamics,
        mode_mean=problem.coordinates.mean(0),
        mode_variances=problem.coordinates.var(0),
        mode_spread=problem.mode_spread,
        mode_scale=problem.mode_scale,
        unresolved=problem.unresolved,
        points=points,
        probe_origin=basis.origin[points],
        probe_scale=basis.scale[points],
        probe_modes=basis.modes[points],
        reading_mean=problem.reading_mean,
        reading_spread=problem.reading_spread,
        control_mean=controls.mean(0),
        control_spread=spread(controls),
        reading_response=(rom.observation.matrix @ rom.dynamics.jacobians()[1]).T,
        longest_repeats=np.max([_longest_repeats(run.readings, problem.noise) for run in problem.train], 0),
        parameter_names=names,
        parameter_range=np.stack([parameters.min(0), parameters.max(0)]),
        lagging=problem.fault_sizes.lag > 0,
    )


def with_gaps(episodes: Episodes) -> Episodes:
    """The same episodes, each of which loses readings at its own rate, from its own step on."""
    generator, (count, steps, _) = np.random.default_rng(2), episodes.readings.shape
    begun = np.arange(steps) >= generator.integers(steps // 2 + 1, size=(count, 1))
    faults = Faults(missing=(np.resize(GAP_SHARES, count)[:, None] * begun)[..., None])
    return replace(episodes, readings=faults.apply(episodes.readings, generator))


def stressed(clean: Problem) -> Episodes:
    """A few validation episodes under each of STRESSES in turn, with as many under each."""
    every, generator, spread = clean.cut(clean.validation, STRESS_STEPS), np.random.default_rng(6), clean.reading_spread
    count = min(STRESS_EPISODES, 2 * len(every.readings))
    episodes = every.chosen(np.tile(np.arange(count) * len(every.readings) // count, len(STRESSES)))
    # Far from zero, as in kelvin, only a small error of gain is a small fault.
    share = (spread / np.hypot(spread, clean.reading_mean)).min()
    faults = [Faults(sizes=replace(sizes, gain=sizes.gain * share), spread=spread) for sizes in STRESSES]
    parts = [each.apply(episodes.readings[:count], generator) for each in faults]
    return replace(episodes, readings=np.concatenate(parts))


def _filter_in(step: Step) -> NonlinearKalmanFilter | None:
    """The nonlinear filter that a step is, or wraps. Its state leads the step's."""
    return next((part for part in step.modules() if isinstance(part, NonlinearKalmanFilter)), None)


def _remembered(step: Step, rank: int) -> int:
    """How many leading values of the state a forecast may look at: the estimate and a memory of modest size."""
    size = min(part.state_size for part in step.modules() if isinstance(part, Step))
    return size if rank < size <= rank + LARGEST_MEMORY else rank


def _longest_repeats(readings: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The most steps (p,) that each of the readings (T, p) stood still; infinite where that was most of the time."""
    changed, steps = np.diff(readings, axis=0) != 0, np.arange(1, len(readings))[:, None]
    repeats = (steps - np.maximum.accumulate(steps * changed, axis=0)).max(0) * (noise == 0)
    return np.where(repeats >= max(len(readings) / 4, SETTLING), np.inf, repeats)
