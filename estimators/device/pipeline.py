"""Calibrating all of a run's estimators on one campaign."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from data.support.errors import InputError, log
from estimators.base import ORIGINAL, Estimator
from estimators.device.campaign import Campaign
from estimators.device.fitting import Calibrated, Calibrator, Variant, fits
from estimators.device.references.correction import sizes_of
from estimators.device.sensors.fit import Adjusted, adjust
from estimators.monitor.adaptive import AdaptiveMonitor
from estimators.monitor.corrected import CorrectedForecast
from estimators.numerics.comparison import choose

"""The name under which a calibrated run keeps its estimator as it was trained."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A calibration.

    Attributes:
        results: By name, with the run's own estimator first.
        original: That estimator as it was trained.
        adjusted: What the sensors said; None if the estimator is too dear to ask them.
    """

    results: dict[str, Calibrated]
    original: Estimator
    adjusted: Adjusted | None
    notes: list[str]

    @property
    def lead(self) -> Calibrated:
        """The result for the run's own estimator."""
        return next(iter(self.results.values()))

    @property
    def estimators(self) -> dict[str, Estimator]:
        """What the new run stores."""
        return {name: result.estimator for name, result in self.results.items()} | {ORIGINAL: self.original}


def calibrate_all(estimators: Mapping[str, Estimator], campaign: Campaign) -> Outcome:
    """The sensors' errors and the spread of the references are found once, with the first estimator."""
    (first, lead), *others = ((name, estimator) for name, estimator in estimators.items() if name != ORIGINAL)
    original, steps, notes = estimators.get(ORIGINAL, lead), len(campaign.readings), []
    # A second calibration starts afresh, unless that would lose a correction which it has no references to learn again.
    present = Variant(campaign, lead)
    start = (
        present
        if original is lead or (_is_corrected(lead) and not campaign.references)
        else Variant(campaign, original)
    )
    if not (present.sound and start.sound):
        raise InputError(
            "The estimate blows up on these logs, so there is nothing to calibrate. Check the units of the readings "
            "and of the controls, or calibrate another of the run's estimators with --estimator."
        )
    log.info("Fitting the sensors' errors to the readings.")
    adjusted = adjust(campaign, start.estimator, start.replayed["estimates"][:steps], start.replayed["errors"][:steps])
    variants = list(dict.fromkeys([start, present]))
    # The first release's monitor cannot follow a changed estimator, and without references nothing could replace it.
    changeable = campaign.references or isinstance(start.estimator.companions.monitor, AdaptiveMonitor | None)
    if adjusted and any(adjusted.kept.values()) and changeable:
        variants.insert(0, Variant(campaign, adjusted.estimator, adjusted.sensors))
    log.info("Fitting the corrections, the intervals and the alarm." if campaign.references else "Fitting the alarm.")
    calibrator, budget = Calibrator(next(variant for variant in variants if variant.sound)), lead.setup.budget
    results = {first: calibrator.calibrated(variants, budget)}
    sensors = results[first].variant.sensors if original is lead else None
    for name, other in others:
        variants = [*[Variant(campaign, other, sensors)] * (sensors is not None), Variant(campaign, other)]
        if variants[-1].sound:
            results[name] = calibrator.calibrated(variants, budget if budget and fits(other, budget) else None)
        else:
            notes.append(f"The estimator {name} blows up on these logs, and is left out.")
    if budget and results[first].shrunk:
        notes.append(f"The calibration was cut down to stay within the run's budget of {budget}.")
        fitting = [name for name, result in results.items() if name == first or fits(result.estimator, budget)]
        errors = (sizes_of(results[name].errors, present.misses[:steps]) for name in fitting)
        if campaign.references and (best := fitting[choose(errors)]) != first:
            notes.append(f"{first} is now the calibrated {best}, which does better within that budget.")
            results[first] = replace(results[best], before=present)
    return Outcome(results, original, adjusted, notes)


def _is_corrected(estimator: Estimator) -> bool:
    forecaster = estimator.companions.forecaster
    while isinstance(forecaster, CorrectedForecast) and forecaster.correction is None:
        forecaster = forecaster.inner
    return isinstance(forecaster, CorrectedForecast)
