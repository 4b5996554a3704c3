"""Scores for what an estimator says beyond the field: intervals, alarms, parameters, forecasts and smoothing."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from estimators.base import Estimator, Track
from estimators.evaluation.loop import Evaluation
from estimators.evaluation.metrics import Metrics
from estimators.evaluation.running import Episode, step_work, stepped
from estimators.reduction.projection import probe_points


@dataclass(frozen=True)
class Monitoring:
    """How much of the test data these scores are taken on.

    Attributes:
        level: The share of true values that the scored intervals should hold.
        longest: The steps of one trajectory that are scored. More would not move a share by much.
        work: The `step_work` that a further pass over the data may cost: a second or two.
        forecast_values: The values of state that all the forecasts' steps may move, so that an ensemble makes few.
        settled: Parameters are scored after this many steps, since they are read from a running mean.
        locked_on: The steps before this one show the start, which a filter's smoother does not reach back to.
        horizon: How many steps ahead a forecast is scored.
        first_forecast: The step at which forecasts begin: those from a cold start say nothing about the model.
        stride: The least number of steps between two forecasts, whose errors would otherwise be nearly the same.
    """

    level: float = 0.9
    longest: int = 2000
    work: float = 3e10
    forecast_values: float = 3e7
    settled: int = 60
    locked_on: int = 100
    horizon: int = 20
    first_forecast: int = 10
    stride: int = 5


MONITORING = Monitoring()


def score_monitor(estimator: Estimator, evaluation: Evaluation) -> Metrics:
    """The scores of a `Watch`, in a pass of their own: from the fixed start, on each trial's first readings."""
    watch = Watch(estimator, evaluation)
    episodes = watch.affordable(passes=5)
    for numbers, span, states in stepped(estimator.tracker(), episodes, "Checking the intervals"):
        watch([episodes[number] for number in numbers], span, states)
    return watch.scores()


class Watch:
    """Is shown a tracker's states as they come, for one episode of each trial, and scores its monitor by them."""

    def __init__(self, estimator: Estimator, evaluation: Evaluation, settings: Monitoring = MONITORING) -> None:
        self._estimator, self._evaluation, self._settings = estimator, evaluation, settings
        self._tracker, self._points = estimator.tracker(), probe_points(evaluation.setup.rom.decoder)
        self._tally, self._forecasts = _Tally(evaluation, settings), _Forecasts(estimator, evaluation, settings)
        self._estimates: dict[int, list[np.ndarray]] = defaultdict(list)

    def __call__(self, episodes: list[Episode], span: slice, states: np.ndarray) -> None:
        span = slice(span.start, min(span.stop, self._settings.longest))
        if span.start >= span.stop:
            return
        states = states[:, : span.stop - span.start]
        with np.errstate(all="ignore"):
            for episode, own in zip(episodes, states, strict=True):
                self._estimates[episode.trial].append(own[:, : self._estimator.rom.rank].copy())
                self._tally.add(episode, span, self._tracker.assess(own, self._settings.level, self._points))
            self._forecasts.add(episodes, span, states[..., : self._estimator.state_size])

    def affordable(self, passes: int = 1) -> list[Episode]:
        """The first steps of as many trials, evenly spread, as the work of so many `passes` pays for."""
        total = max(int(passes * self._settings.work // step_work(self._estimator)), 2 * self._settings.locked_on)
        length = min(self._settings.longest, total)
        episodes = [
            Episode(index, trial.steps[:length], trial.readings[0, :length], trial.controls[:length])
            for index, trial in enumerate(self._evaluation.trials)
            if index in self._estimates or not self._estimates
        ]
        return episodes[:: max(1, round(sum(len(episode.steps) for episode in episodes) / total))]

    def scores(self) -> Metrics:
        """The sections `tracking`, `smoothing` and `forecast` of the metrics."""
        episodes = self.affordable()
        before = [np.concatenate(self._estimates[e.trial])[: len(e.steps)] for e in episodes]
        with np.errstate(all="ignore"):
            smoothing = _smoothing(self._estimator, self._evaluation, episodes, before, self._settings)
            return self._tally.scores() | smoothing | self._forecasts.scores()


class _Tally:
    """Counts how often the intervals hold and the alarm is up, and how far the parameters are off."""

    def __init__(self, evaluation: Evaluation, settings: Monitoring) -> None:
        self._trials, self._settings = evaluation.trials, settings
        self._held = self._checked = self._alarms = self._steps = 0
        self._misses: dict[str, list[np.ndarray]] = defaultdict(list)
        self._outputs: dict[str, list[np.ndarray]] = defaultdict(list)

    def add(self, episode: Episode, span: slice, track: Track) -> None:
        truth, steps = self._trials[episode.trial].truth, episode.steps[span]
        values = truth.probes[steps]
        self._held += int(((track.lower <= values) & (values <= track.upper)).sum())
        self._checked += int(np.isfinite(values).sum())
        self._alarms += int(track.alarm.sum())
        self._steps += len(values)
        settled = np.arange(span.start, span.stop) >= min(self._settings.settled, len(episode.steps) // 2)
        for name in track.parameters.keys() & truth.parameters.keys():
            self._misses[name].append(np.abs(track.parameters[name][settled] - truth.parameters[name]))
        trues = () if truth.outputs is None else truth.outputs[steps].T
        for (name, output), true in zip(track.outputs.items(), trues, strict=False):
            counted = [
                (output.lower <= true) & (true <= output.upper),
                true <= output.upper,
                output.upper - output.lower,
            ]
            self._outputs[name].append(np.array(counted)[:, ~np.isnan(true)])

    def scores(self) -> Metrics:
        outputs = {name: np.hstack(parts) for name, parts in self._outputs.items()}
        return {
            "tracking": {
                "level": self._settings.level,
                "coverage": self._held / self._checked if self._checked else np.nan,
                "alarm_share": self._alarms / self._steps,
                "parameter_error": {name: np.concatenate(self._misses[name]).mean() for name in sorted(self._misses)},
                "outputs": {
                    name: dict(zip(("coverage", "below_upper", "width"), counted.mean(1), strict=True))
                    for name, counted in outputs.items()
                    if counted.size
                },
            }
        }


class _Forecasts:
    """Scores forecasts beside persistence and, where the estimator shares the run's model, the bare linear model."""

    def __init__(self, estimator: Estimator, evaluation: Evaluation, settings: Monitoring) -> None:
        self._estimator, self._evaluation, self._settings = estimator, evaluation, settings
        lengths = [min(len(trial.steps), settings.longest) for trial in evaluation.trials]
        self._horizon = min(settings.horizon, max(lengths) // 2)
        values = sum(lengths) * self._horizon * estimator.state_size
        self._stride = max(settings.stride, int(values // settings.forecast_values))
        self._errors: dict[str, list[np.ndarray]] = defaultdict(list)
        self._origins: list[np.ndarray] = []

    def add(self, episodes: list[Episode], span: slice, states: np.ndarray) -> None:
        forecaster, rom, length = self._estimator.companions.forecaster, self._estimator.rom, len(episodes[0].steps)
        origins = np.arange(min(self._settings.first_forecast, length // 4), length - self._horizon, self._stride)
        origins = origins[(span.start <= origins) & (origins < span.stop)]
        if not (forecaster and self._horizon and origins.size):
            return
        projections = self._evaluation.truths(rom.decoder)
        truths = [projections[episode.trial] for episode in episodes]
        futures = [episode.steps[origins[:, None] + 1 + np.arange(self._horizon)] for episode in episodes]
        controls = np.concatenate([truth.controls[steps] for truth, steps in zip(truths, futures, strict=True)])
        now = np.concatenate(states[:, origins - span.start])
        guesses = {
            "forecast": forecaster(now, controls),
            "persistence": np.repeat(now[:, None, : rom.rank], self._horizon, 1),
        }
        if rom.dynamics is self._evaluation.setup.rom.dynamics:
            guesses["rom"] = rom.dynamics.run(now[:, : rom.rank], controls)
        for key, guess in guesses.items():
            for truth, steps, own in zip(truths, futures, np.split(guess, len(truths)), strict=True):
                norms, squares = truth.norms[steps].sum(-1), truth.squared_errors(rom.decoder, steps, own).sum(-1)
                self._errors[key].append(np.sqrt(squares / np.where(norms > 0, norms, np.nan)))
        self._origins += [origins] * len(episodes)

    def scores(self) -> Metrics:
        if not self._origins:
            return {}
        late, scores = np.concatenate(self._origins) >= self._settings.locked_on, {}
        for section, rows in (("forecast", np.ones_like(late)), (f"forecast_after_{self._settings.locked_on}", late)):
            if rows.any():
                errors = {key: np.concatenate(parts)[rows] for key, parts in self._errors.items()}
                scores[section] = {key: np.nansum(e, 0) / (~np.isnan(e)).sum(0) for key, e in errors.items()}
                scores[section]["step"] = np.arange(1, self._horizon + 1)
        return scores


def _smoothing(
    estimator: Estimator,
    evaluation: Evaluation,
    episodes: list[Episode],
    before: list[np.ndarray],
    settings: Monitoring,
) -> Metrics:
    """The mean RMSE of a step with the later readings, and that of the estimates `before` them."""
    if estimator.companions.smoother is None:
        return {}
    decoder, truths, errors = estimator.rom.decoder, evaluation.truths(estimator.rom.decoder), []
    for length in dict.fromkeys(len(episode.steps) for episode in episodes):
        alike = [number for number, episode in enumerate(episodes) if len(episode.steps) == length]
        readings, controls = (np.stack([getattr(episodes[n], key) for n in alike]) for key in ("readings", "controls"))
        smoothed = estimator.run_smoothed(readings, controls if controls.size else None)[0]
        for number, estimates in zip(alike, smoothed, strict=True):
            truth, steps = truths[episodes[number].trial], episodes[number].steps
            squares = truth.squared_errors(decoder, steps, np.stack([before[number], estimates])).sum(-1)
            counts = truth.measured(decoder)[steps].sum(-1)
            rows = (counts > 0) & (np.arange(length) >= min(settings.locked_on, length // 2))
            errors.append(np.sqrt(squares[:, rows] / counts[rows]))
    both = np.concatenate(errors, 1)
    return {"smoothing": dict(zip(("rmse_before", "rmse"), both.mean(1), strict=True))} if both.size else {}
