"""Fitting the sensors' offsets and lags, a filter's noises and its dynamics, and keeping what holds on other steps."""

from dataclasses import dataclass

import numpy as np

from estimators.device.campaign import Campaign, Stretches
from estimators.device.sensors.changes import Changes
from estimators.device.sensors.likelihood import Likelihood
from estimators.monitor.corrected import SensorErrors
from estimators.numerics.comparison import Comparison
from estimators.program.footprint import footprint
from estimators.program.runner import ProgramEstimator

ADDED_NOISES = np.log(10.0 ** np.arange(-7, 0))  # shares of each mode's variance, from which the fit starts
SETTLED = 2e-3  # a step of the fit that gains less than this for each reading is the last
MOST_STEPS = 10


@dataclass(frozen=True, eq=False)
class Adjusted:
    """What the device's own sensors say.

    Attributes:
        estimator: With its filter retuned, if it has one and that won.
        sensors: The errors that are taken off the readings, if any won.
        fitted: Those that were fitted, whether they won or not.
        kept: For each part that was tried, whether it won.
    """

    estimator: ProgramEstimator
    sensors: SensorErrors | None
    fitted: SensorErrors
    kept: dict[str, bool]


def adjust(
    campaign: Campaign, estimator: ProgramEstimator, estimates: np.ndarray, errors: np.ndarray
) -> Adjusted | None:
    """Fit on most of the logs, drop each part that the last fold does without, and fit the others on all.

    `estimates` (N, r) and `errors` (N, p) are the estimator's along the logs. The result is None if it costs so much
    to run that too few steps could be tried.
    """
    changes = Changes(campaign, estimator, estimates, errors)
    blocks, likelihood, settings = changes.blocks, changes.likelihood, campaign.settings
    cost = (blocks.size + 6) * (footprint(estimator.program).operations + settings.step_overhead)
    if (steps := min(settings.most_steps, int(settings.work / cost))) < 2 * settings.window:
        return None
    folds = campaign.folds(np.isfinite(campaign.readings).any(1))
    last = folds == folds.max()
    fitting, checking, every = (_windows(campaign, chosen, steps) for chosen in (~last, last, last | ~last))

    found, free = likelihood.neutral, np.ones(blocks.size, bool)
    if "noises" in blocks:  # a filter that trusts a wrong model is lost, and its likelihood then shows no way out
        starts = np.tile(found, (len(ADDED_NOISES), 1))
        starts[:, blocks["noises"].start] = ADDED_NOISES
        found = likelihood.best_of(starts, fitting)[0]
    found, information = _maximised(likelihood, found, free, fitting, MOST_STEPS)
    fitted, kept = changes.sensor_errors(found), dict.fromkeys(blocks.names, True)

    def neutral_in(*names: str) -> np.ndarray:
        return np.repeat([name in names or not kept[name] for name in blocks.names], blocks.sizes)

    # The likelihood's logarithm has no zero, so the test is on its ratio to that of the unchanged estimator.
    judge = Comparison(least_gain=settings.least_gain)
    for name in ("dynamics", "lags", "offsets", "noises"):
        if name in kept:
            simpler = likelihood.without(found, neutral_in(name), information)
            with_it, without = likelihood.losses(np.array([found, simpler]), checking)
            gains = np.clip(without - with_it, -settings.most_gain, settings.most_gain)
            kept[name] = judge.is_better(settings.most_gain - gains, settings.most_gain + 0 * gains)
            found = found if kept[name] else simpler
    if not any(kept.values()):
        return Adjusted(estimator, None, fitted, kept)
    found = _maximised(likelihood, found, ~neutral_in(), every, 3)[0]
    sensors = changes.sensor_errors(found)
    fitted = SensorErrors(*(getattr(sensors if kept[name] else fitted, name) for name in ("offsets", "lags")))
    retuned = (
        changes.retuned(found)
        if kept.keys() - {"offsets", "lags"} and (kept["noises"] or kept["dynamics"] or kept["lags"])
        else estimator
    )
    return Adjusted(retuned, sensors if kept["offsets"] or kept["lags"] else None, fitted, kept)


def _maximised(
    likelihood: Likelihood, found: np.ndarray, free: np.ndarray, stretches: Stretches, most: int
) -> tuple[np.ndarray, np.ndarray]:
    for _ in range(most):
        found, gain, information = likelihood.improved(found, free, stretches)
        if gain < SETTLED:
            break
    return found, information


def _windows(campaign: Campaign, chosen: np.ndarray, most: int) -> Stretches:
    """Short stretches of the `chosen` (N,) steps, evenly spread and with about `most` steps in all."""
    windows = []
    for steps in campaign.steps:
        if len(steps := steps[chosen[steps]]):
            windows += np.array_split(steps, max(1, round(len(steps) / campaign.settings.window)))
    windows = [
        window for window in windows if np.isfinite(campaign.readings[window[len(window) // 2 :]]).any()
    ] or windows
    count = min(len(windows), max(1, most // campaign.settings.window))
    return campaign.cut([windows[at] for at in np.arange(count) * len(windows) // count])
