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
        work: The `step_work` that all the steps together may cost, so that an ensemble takes seconds.
        settled: Parameters are scored after this many steps, since they are read from a running mean.
        locked_on: The steps before this one show the start, which a filter's smoother does not reach back to.
        horizon: How many steps ahead a forecast is scored.
        first_forecast: The step at which forecasts begin: those from a cold start say nothing about the model.
        stride: The least number of steps between two forecasts, whose errors would otherwise be nearly the same.
    """

    level: float = 0.9
    longest: int = 2000
    work: float = 6e7
    settled: int = 60
    locked_on: int = 100
    horizon: int = 20
    first_forecast: int = 10
    stride: int = 5


MONITORING = Monitoring()


def score_monitor(estimator: Estimator, evaluation: Evaluation, settings: Monitoring = MONITORING) -> Metrics:
    """The sections `tracking`, `forecast` and `smoothing`, from the fixed start, on each trial's first readings."""
    tracker, points = estimator.tracker(), probe_points(evaluation.setup.rom.decoder)
    affordable = max(int(settings.work // step_work(estimator)), 2 * settings.locked_on)
    episodes = _episodes(evaluation, min(settings.longest, affordable), affordable)
    tally, forecasts = _Tally(evaluation, settings), _Forecasts(estimator, evaluation, episodes, affordable, settings)
    estimates = [np.empty((len(episode.steps), estimator.rom.rank)) for episode in episodes]
    for numbers, span, states in stepped(tracker, episodes):
        for number, own in zip(numbers, states, strict=True):
            estimates[number][span] = own[:, : estimator.rom.rank]
            tally.add(episodes[number], span, tracker.assess(own, settings.level, points))
        forecasts.add([episodes[number] for number in numbers], span, states[..., : estimator.state_size])
    return tally.scores() | _smoothing(estimator, evaluation, episodes, estimates, settings) | forecasts.scores()


def _episodes(evaluation: Evaluation, length: int, total: int) -> list[Episode]:
    """The first `length` steps of as many trials, evenly spread, as have about `total` steps between them."""
    episodes = [
        Episode(index, trial.steps[:length], trial.readings[0, :length], trial.controls[:length])
        for index, trial in enumerate(evaluation.trials)
    ]
    return episodes[:: max(1, round(sum(len(episode.steps) for episode in episodes) / total))]


class _Tally:
    """Counts how often the intervals hold and the alarm is up, and how far the parameters are off."""

    def __init__(self, evaluation: Evaluation, settings: Monitoring) -> None:
        self._trials, self._settings = evaluation.trials, settings
        self._held = self._checked = self._alarms = self._steps = 0
        self._misses: dict[str, list[np.ndarray]] = defaultdict(list)

    def add(self, episode: Episode, span: slice, track: Track) -> None:
        truth = self._trials[episode.trial].truth
        values = truth.probes[episode.steps[span]]
        self._held += int(((track.lower <= values) & (values <= track.upper)).sum())
        self._checked += int(np.isfinite(values).sum())
        self._alarms += int(track.alarm.sum())
        self._steps += len(values)
        settled = np.arange(span.start, span.stop) >= min(self._settings.settled, len(episode.steps) // 2)
        for name in track.parameters.keys() & truth.parameters.keys():
            self._misses[name].append(np.abs(track.parameters[name][settled] - truth.parameters[name]))

    def scores(self) -> Metrics:
        return {
            "tracking": {
                "level": self._settings.level,
                "coverage": self._held / self._checked if self._checked else np.nan,
                "alarm_share": self._alarms / self._steps,
                "parameter_error": {name: np.concatenate(self._misses[name]).mean() for name in sorted(self._misses)},
            }
        }


class _Forecasts:
    """Scores forecasts beside persistence and, where the estimator shares the run's model, the bare linear model."""

    def __init__(
        self, estimator: Estimator, evaluation: Evaluation, episodes: list[Episode], steps: int, settings: Monitoring
    ) -> None:
        self._estimator, self._evaluation, self._settings = estimator, evaluation, settings
        lengths = [len(episode.steps) for episode in episodes]
        self._horizon = min(settings.horizon, max(lengths) // 2)
        # A forecast costs as much as its steps would, so a dear estimator makes few.
        self._stride = max(settings.stride, sum(lengths) * self._horizon // steps)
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
