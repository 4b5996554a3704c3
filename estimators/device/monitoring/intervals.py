"""Intervals from the errors at the references: one model of their variance, times a quantile."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.optimize import nnls
from scipy.stats import norm
from torch import Tensor

from estimators.device.campaign import Campaign
from estimators.device.references.correction import Learned
from estimators.monitor.adaptive import LEVELS


@dataclass(frozen=True, eq=False)
class Factors:
    """A monitor's a² and b² on a device.

    a² weighs the causes that made errors large on the logs. It grows further where the logs never were, and with the
    symptoms of a fault. b² is what the simulation's monitor adds beyond its usual, as it does in a gap of the readings.

    Attributes:
        weights: Those of `causes`.
        most_novelty: The most that the logs showed, and `usual_widening` likewise of the simulation's b².
    """

    weights: np.ndarray
    start_time: float
    most_novelty: float
    usual_widening: float

    def causes(self, age: Tensor, novelty: Tensor, factors: Tensor) -> Tensor:
        """A constant, the first step, the start, the step's novelty, and the simulation's own `factors` (..., 2)."""
        young = torch.exp((1 - age) / torch.tensor([1.0, self.start_time], dtype=age.dtype))
        novelty, widening = novelty.clamp(max=self.most_novelty), factors[..., 1:].clamp(max=self.usual_widening)
        return torch.cat([torch.ones_like(age), young, novelty, factors[..., :1], widening], -1)

    def __call__(self, age: Tensor, novelty: Tensor, factors: Tensor, symptom: Tensor) -> Tensor:
        """a² and b², (..., 2), where the worst symptom is `symptom` (..., 1) times its threshold."""
        beyond = torch.maximum((novelty / self.most_novelty).sqrt(), symptom.clamp(max=1e3).square()).clamp(min=1)
        settled = beyond * (self.causes(age, novelty, factors) @ torch.tensor(self.weights[:, None]))
        return torch.cat([settled, (factors[..., 1:] - self.usual_widening).clamp(min=0)], -1)


@dataclass(frozen=True, eq=False)
class Intervals:
    """The half-width at reference j is `quantile_j(level) · sqrt(a² · variances_j)`.

    Attributes:
        variances: The mean squared error (k,) at each reference, over a².
        quantiles: The multiples (k, len(LEVELS)) of the standard deviation. References in the field share theirs.
        deviations: The standard deviations (S, k) at the campaign's samples.
    """

    factors: Factors
    variances: np.ndarray
    quantiles: np.ndarray
    deviations: np.ndarray

    def margins(self, level: float) -> np.ndarray:
        """The half-widths (S, k) at the campaign's samples."""
        return self.deviations * [np.interp(level, LEVELS, row) for row in self.quantiles]


def fit_intervals(campaign: Campaign, learned: Learned, simulated: np.ndarray) -> Intervals:
    """Fit to the held-out errors, given the simulation's factors (S, 2) at each sample."""
    steps, errors, simulated = len(campaign.readings), learned.errors, np.nan_to_num(simulated).clip(0, 1e12)
    most, usual = max(learned.novelty.max(), 1e-12), np.quantile(simulated[:steps, 1], 0.995)
    factors = Factors(np.empty(0), campaign.start_time, float(most), float(usual))
    age = campaign.samples([np.indices(batch.rows.shape)[1] + 1.0 for batch in campaign.batches])
    causes = factors.causes(*map(torch.tensor, (age[:, None], learned.novelty[:, None], simulated))).numpy()
    variances = np.nanmean(errors[:steps] ** 2, 0) + 1e-300
    known = np.isfinite(errors).any(1)
    weights = _variance_weights(causes[known], np.nanmean(errors[known] ** 2 / variances, 1))
    ratios = np.abs(errors / np.sqrt((causes @ weights)[:, None] * variances))[:steps]
    points = len(campaign.references.points)
    groups = [np.arange(points) if column < points else np.array([column]) for column in range(len(variances))]
    quantiles = np.array([_worst_quantiles(campaign, ratios[:, group]) for group in groups])
    if not campaign.by_logs:  # what differs between logs is added as a normal error of constant variance
        added = campaign.settings.between_logs**2 * np.nanmean((learned.misses - errors)[:steps] ** 2, 0)
        variances, seen = variances + added, float(np.mean(variances / (variances + added)))
        weights = seen * weights + (1 - seen) * np.eye(len(weights))[0]
        quantiles = np.sqrt(seen * quantiles**2 + (1 - seen) * norm.ppf(0.5 + LEVELS.clip(0, 0.9999) / 2) ** 2)
    deviations = np.sqrt((causes @ weights)[:, None] * variances)
    return Intervals(replace(factors, weights=weights), variances, quantiles, deviations)


def interval_scores(errors: np.ndarray, margins: np.ndarray, level: float) -> np.ndarray:
    """Gneiting and Raftery's score: the width, and a penalty for missing. Honest and narrow intervals get the least."""
    return 2 * margins + 2 / (1 - level) * (np.abs(errors) - margins).clip(0)


def _variance_weights(causes: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The likeliest weights, none negative, for a variance that is a sum of the causes."""
    floor = np.eye(causes.shape[1])[0] * 0.1 * squares.mean() + 1e-300  # no step is taken as free of error
    weights, unit = 10 * floor, np.abs(causes).max(0) + 1e-300
    for _ in range(5):
        variance = causes @ weights
        weights = floor + nnls(causes / unit / variance[:, None], (squares - floor[0]) / variance)[0] / unit
    return weights


def _worst_quantiles(campaign: Campaign, ratios: np.ndarray) -> np.ndarray:
    """The quantiles of ratios (N, g) that hold on every fold. A new log is as likely as any to be the worst."""
    known = np.isfinite(ratios).any(1)
    folds = campaign.folds(known)
    return np.max([np.nanquantile(ratios[known & (folds == fold)], LEVELS) for fold in np.unique(folds[known])], 0)
