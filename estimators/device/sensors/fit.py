"""Fitting the sensors' offsets and lags, a filter's noises and its dynamics, and keeping what holds on other steps."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.base import Estimator
from estimators.device.campaign import Campaign, Stretches
from estimators.device.sensors.changes import Changes
from estimators.device.sensors.likelihood import Likelihood
from estimators.monitor.corrected import SensorErrors
from estimators.numerics.comparison import Comparison
from estimators.program.footprint import footprint
from estimators.program.runner import ProgramEstimator

ADDED_NOISES = np.log(10.0 ** np.arange(-6, -1))  # shares of each mode's variance, from which the fit starts
SETTLED = 4e-3  # a step of the fit that gains less than this for each reading has stalled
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

    estimator: Estimator
    sensors: SensorErrors | None
    fitted: SensorErrors
    kept: dict[str, bool]


def adjust(campaign: Campaign, estimator: Estimator, estimates: np.ndarray, errors: np.ndarray) -> Adjusted | None:
    """Fit on most of the logs, drop each part that the last fold does without, and fit the others on all.

    `estimates` (N, r) and `errors` (N, p) are the estimator's along the logs. The result is None if it costs so much
    to run that too few steps could be tried.
    """
    if not isinstance(estimator, ProgramEstimator):
        return None
    trusting, settings = Changes(campaign, estimator, estimates, errors), campaign.settings
    # A guide knows only the simulation. If the filter leaned on it during the fit, the changes would make up for it.
    changes = replace(trusting, doubt=settings.guide_doubt) if trusting.design and trusting.design.guide else trusting
    blocks, likelihood = changes.blocks, changes.likelihood
    cost = (blocks.size + 8) * (footprint(estimator.program).operations + settings.step_overhead)
    if (steps := min(settings.most_steps, int(settings.work / cost))) < settings.window:
        return None
    folds = campaign.folds(np.isfinite(campaign.readings).any(1))
    last = folds == folds.max()
    fitting, checking = _windows(campaign, ~last, steps), _windows(campaign, last, 2 * steps)[0]

    found = likelihood.neutral
    if "noises" in blocks:  # a filter that trusts a wrong model is lost, and its likelihood then shows no way out
        starts = np.tile(found, (len(ADDED_NOISES), 1))
        starts[:, blocks["noises"].start] = ADDED_NOISES
        found = likelihood.best_of(starts, fitting[0])[0]
    found, information = _maximised(likelihood, found, np.ones(blocks.size, bool), fitting, MOST_STEPS)
    fitted, kept = changes.sensor_errors(found), dict.fromkeys(blocks.names, True)

    def neutral_in(*names: str) -> np.ndarray:
        return np.repeat([name in names or not kept[name] for name in blocks.names], blocks.sizes)

    def wins(with_it: np.ndarray, without: np.ndarray, least: float = settings.least_gain) -> bool:
        """The likelihood's logarithm has no zero, so the test is on each step's gain, counted from the most."""
        most = settings.most_gain
        gains = np.clip(without - with_it, -most, most)
        return Comparison(least_gain=least / most).is_better(most - gains, most + 0 * gains)

    if changes is not trusting:
        doubted, trusted = (own.likelihood.losses(found[None], checking)[0] for own in (changes, trusting))
        changes = changes if wins(doubted, trusted) else trusting
    for name in (name for name in ("dynamics", "lags", "offsets", "noises") if name in kept):
        simpler = likelihood.without(found, neutral_in(name), information)
        with_it, without = changes.likelihood.losses(np.array([found, simpler]), checking)
        kept[name] = wins(
            with_it, without, settings.least_gain_of_dynamics if name == "dynamics" else settings.least_gain
        )
        found = found if kept[name] else simpler
    if not any(kept.values()):
        return Adjusted(estimator, None, fitted, kept)
    found = _maximised(
        changes.likelihood, found, ~neutral_in(), _windows(campaign, last | ~last, 2 * steps), MOST_STEPS // 2
    )[0]
    sensors = changes.sensor_errors(found)
    fitted = SensorErrors(*(getattr(sensors if kept[name] else fitted, name) for name in ("offsets", "lags")))
    retuned = changes.retuned(found) if any(won for name, won in kept.items() if name != "offsets") else estimator
    return Adjusted(retuned, sensors if kept["offsets"] or kept["lags"] else None, fitted, kept)


def _maximised(
    likelihood: Likelihood, found: np.ndarray, free: np.ndarray, batches: list[Stretches], most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Steps on each of the batches in turn. One batch can stall a chaotic fit, so it ends only when two in a row do."""
    stalled = 0
    for number in range(most):
        found, gain, information = likelihood.improved(found, free, batches[number % len(batches)])
        if (stalled := (stalled + 1) * (gain < SETTLED)) >= min(2, len(batches)):
            break
    return found, information


def _windows(campaign: Campaign, chosen: np.ndarray, most: int) -> list[Stretches]:
    """Batches of short stretches of the `chosen` (N,) steps. Each is evenly spread, and has about `most` steps."""
    windows, length = list[np.ndarray](), campaign.settings.window
    for steps in campaign.steps:
        if len(steps := steps[chosen[steps]]):
            windows += np.array_split(steps, max(1, round(len(steps) / length)))
    windows = [own for own in windows if np.isfinite(campaign.readings[own[len(own) // 2 :]]).any()] or windows
    count = max(1, round(sum(map(len, windows)) / most))
    return [campaign.cut(windows[first::count]) for first in range(min(count, len(windows), MOST_STEPS))]
