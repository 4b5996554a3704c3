"""Calibrating one estimator: each part is kept only if it wins on what was left out of its fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch

from estimators.base import Estimator, Setup
from estimators.device.campaign import Campaign
from estimators.device.monitoring.alarm import fit_alarm
from estimators.device.monitoring.intervals import fit_intervals, interval_scores
from estimators.device.monitoring.monitor import device_monitor
from estimators.device.monitoring.widths import widths_of
from estimators.device.references.correction import Learned, learn, sizes_of, without_outliers
from estimators.device.references.features import SIZES
from estimators.device.references.kriging import Kriging, krige
from estimators.device.references.spread import Spread
from estimators.device.regression import regress
from estimators.device.replay import LEVEL, replay
from estimators.device.signals import Signals, cleaned, residuals
from estimators.device.wrapping import Wrapped
from estimators.model.budget import Budget
from estimators.monitor.adaptive import AdaptiveMonitor
from estimators.monitor.corrected import SensorErrors
from estimators.monitor.outputs import exported_footprint
from estimators.monitor.past import EpisodePast
from estimators.numerics.comparison import choose, is_better
from estimators.program.runner import ProgramEstimator

SMOOTHED_STEPS = 600  # of each log: enough to fit one number


@dataclass(frozen=True, eq=False)
class Variant:
    """An estimator that is given the campaign's readings without these errors of the sensors."""

    campaign: Campaign
    estimator: Estimator
    sensors: SensorErrors | None = None

    @cached_property
    def readings(self) -> list[tuple[torch.Tensor, torch.Tensor | float]]:
        """What `cleaned` gives, along each of the campaign's batches."""
        return [cleaned(EpisodePast(), torch.tensor(batch.readings), self.sensors) for batch in self.campaign.batches]

    @cached_property
    def replayed(self) -> dict[str, np.ndarray]:
        """The fields of a `Replay`, at the campaign's samples."""
        campaign, runs = self.campaign, []
        for batch, (readings, shown) in zip(campaign.batches, self.readings, strict=True):
            run = replay(self.estimator, readings.numpy(), batch.inputs, campaign.references)
            runs.append(vars(replace(run, errors=run.errors * np.asarray(shown))))
        return {name: campaign.samples([run[name] for run in runs]) for name in runs[0]}

    @cached_property
    def signals(self) -> list[Signals]:
        """What a correction and an alarm look at, along each of the batches."""
        setup, found = self.estimator.setup, []
        along = self.campaign.along(self.replayed["estimates"])
        for batch, (readings, _), estimates in zip(self.campaign.batches, self.readings, along, strict=True):
            estimate, inputs = torch.tensor(estimates), torch.tensor(batch.inputs)
            found.append(
                (estimate, residuals(setup, estimate, readings, inputs), inputs[..., : len(setup.control_names)])
            )
        return found

    @cached_property
    def misses(self) -> np.ndarray:
        """Each reference less its estimate, (S, k)."""
        return without_outliers(self.campaign.measured[self.campaign.rows] - self.replayed["values"])

    @property
    def sound(self) -> bool:
        """Whether the estimate stayed finite."""
        return bool((np.abs(self.replayed["estimates"]) < 1e30).all())


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A calibrated estimator, and how it did on the campaign's N steps.

    Attributes:
        before: The estimator as it came, and `variant` the one inside the calibrated estimator.
        errors: Each reference less its estimate (N, k), where the other folds corrected that.
        left_out: The same (N, ·) at those in the field, where only the other references did; None with fewer than two.
        margins: The half-widths (N, k) of the intervals there.
        alarm_share: Of those steps.
        kept: Whether each of "field", "outputs", "intervals" and "alarm" was changed.
        shrunk: Whether the budget cut the calibration down.
    """

    estimator: Estimator
    before: Variant
    variant: Variant
    errors: np.ndarray
    left_out: np.ndarray | None
    margins: np.ndarray
    alarm_share: float
    kept: dict[str, bool]
    shrunk: bool


@dataclass(frozen=True, eq=False)
class Calibrator:
    """Calibrates a run's estimators on one campaign. They share the spread of the references that `lead` gives."""

    lead: Variant
    _spreads: dict[Setup, Spread] = field(default_factory=dict)

    @cached_property
    def kriging(self) -> Kriging | None:
        """None without references in the field."""
        campaign, lead = self.lead.campaign, self.lead
        if not len(points := campaign.references.points):
            return None
        misses = self.completed(lead)
        return krige(lead.estimator.setup, lead.replayed["estimates"], points, misses, campaign.settings)

    def completed(self, variant: Variant) -> np.ndarray:
        """The misses (S, k) at the references in the field, with their regression where they were not measured."""
        campaign = variant.campaign
        misses = variant.misses[:, : len(campaign.references.points)]
        if np.isfinite(misses).all():
            return misses
        return np.where(
            np.isfinite(misses), misses, regress(campaign, variant.replayed["estimates"][:, :64], misses).held_out
        )

    def calibrated(self, variants: Sequence[Variant], budget: Budget | None) -> Calibrated:
        """The best that can be made of these variants of one estimator. The last is that estimator as it came.

        The sensors' likelihood has vouched for the others, so one is passed over only if a later one really beats it.
        """
        before, steps = variants[-1], len(variants[-1].campaign.readings)
        options = [option for variant in variants if variant.sound and (option := self._fitted(variant, budget))]
        if not options:  # the budget has no room even for a wrapper
            return self._unchanged(before, shrunk=True)
        if before.campaign.references:
            errors = [sizes_of(learned.errors[:steps], before.misses[:steps]) for _, learned, *_ in options]
        else:
            usual = before.replayed["errors"][:steps]
            errors = [sizes_of(variant.replayed["errors"][:steps], usual) for variant, *_ in options]
        return self._monitored(before, *options[choose(errors)])

    def _fitted(self, variant: Variant, budget: Budget | None) -> tuple[Variant, Learned, Wrapped, bool] | None:
        """The largest correction that fits the budget, if any does, and whether that is smaller than it could be."""
        campaign, setup, misses = variant.campaign, variant.estimator.setup, variant.misses
        if self.kriging is not None and setup not in self._spreads:
            self._spreads[setup] = Spread.of(setup, self.kriging.patterns)
        for number, size in enumerate([*(SIZES if campaign.references else ()), None]):
            learned = Learned.nothing(misses)
            if size is not None:
                learned = learn(campaign, setup, variant.signals, misses, self._spreads.get(setup), size)
            wrapped = Wrapped(variant.estimator, variant.sensors, learned.correction)
            if budget is None or fits(wrapped.estimator(None, 1.0), budget):
                return variant, learned, wrapped, number > 0
        return None

    def _monitored(
        self, before: Variant, variant: Variant, learned: Learned, wrapped: Wrapped, shrunk: bool
    ) -> Calibrated:
        campaign, replayed, correction = variant.campaign, variant.replayed, learned.correction
        steps, margins, intervals = len(campaign.readings), replayed["margins"], None
        if campaign.references:
            intervals = fit_intervals(campaign, learned, replayed["factors"])
            old, new = (
                interval_scores(learned.errors, part, LEVEL)[:steps] for part in (margins, intervals.margins(LEVEL))
            )
            if correction is None and not np.isnan(old).all() and not is_better(sizes_of(new, old), sizes_of(old, old)):
                intervals = None
        simulated_share = float(replayed["alarm"][:steps].mean())
        trusted = simulated_share <= campaign.settings.quiet_share
        # A monitor that is no program cannot be run inside another, and only intervals from references can replace it.
        fixed = not isinstance(variant.estimator.companions.monitor, AdaptiveMonitor)
        if variant is before and correction is None and intervals is None and (trusted or fixed):
            return self._unchanged(before, shrunk)
        widths = {}
        if intervals is not None:
            unknown = None if self.kriging is None else self.kriging.variance(self.completed(variant))
            widths, margins = (
                widths_of(campaign, wrapped, learned, intervals, self.kriging, unknown, replayed),
                intervals.margins(LEVEL),
            )
        alarm, share = fit_alarm(campaign, variant.estimator.setup, variant.signals)
        monitor = device_monitor(wrapped, alarm, trusted, intervals, widths)
        estimator = wrapped.estimator(monitor, _smoothing_share(variant, learned))
        kept = {
            "field": bool(correction and correction.spread),
            "outputs": bool(correction and len(correction.outputs)),
        }
        kept |= {"intervals": intervals is not None, "alarm": monitor is not None}
        share += trusted * simulated_share
        left_out, count = None, learned.added.shape[1]
        if self.kriging is not None and count > 1:
            left_out = (learned.errors[:, :count] + learned.added @ self.kriging.left_out)[:steps]
        return Calibrated(
            estimator, before, variant, learned.errors[:steps], left_out, margins[:steps], share, kept, shrunk
        )

    @staticmethod
    def _unchanged(before: Variant, shrunk: bool) -> Calibrated:
        steps, kept = len(before.campaign.readings), dict.fromkeys(("field", "outputs", "intervals", "alarm"), False)
        errors, margins, alarm = (
            part[:steps] for part in (before.misses, before.replayed["margins"], before.replayed["alarm"])
        )
        return Calibrated(before.estimator, before, before, errors, None, margins, float(alarm.mean()), kept, shrunk)


def fits(estimator: Estimator, budget: Budget) -> bool:
    """Whether the estimator has a C export within this budget."""
    return isinstance(estimator, ProgramEstimator) and budget.holds(exported_footprint(estimator))


def _smoothing_share(variant: Variant, learned: Learned) -> float:
    """The share of the inner smoother's change that best explains what the correction leaves at the references."""
    campaign, estimator, points = variant.campaign, variant.estimator, variant.campaign.references.points
    if learned.correction is None or learned.correction.spread is None or estimator.companions.smoother is None:
        return 1.0
    rows, span = campaign.whole.rows[:, :SMOOTHED_STEPS], np.s_[:, :SMOOTHED_STEPS]
    smoothed = estimator.run_smoothed(variant.readings[0][0].numpy()[span], campaign.whole.inputs[span])[0]
    changes = (estimator.field(smoothed, points) - variant.replayed["values"][rows, : len(points)])[rows >= 0]
    errors = learned.errors[rows[rows >= 0], : len(points)]
    changes = np.where(np.isfinite(errors), changes, np.nan) / (unit := np.nanmean(errors**2, 0) ** 0.5 + 1e-300)
    return float(np.clip(np.nansum(changes * errors / unit) / (np.nansum(changes**2) + 1e-300), 0, 1))
