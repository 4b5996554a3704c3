"""Learning an estimator's misses at the references. It needs nothing from inside the estimator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from estimators.base import Setup
from estimators.device.campaign import Campaign
from estimators.device.references.features import Features, Size
from estimators.device.references.spread import Spread
from estimators.device.regression import regress
from estimators.device.shifts import shifted
from estimators.device.signals import Signals, Span, components
from estimators.model.outputs import affine_at
from estimators.monitor.past import EpisodePast, Past
from estimators.numerics.comparison import is_better


@dataclass(frozen=True, eq=False)
class Predictor:
    """The features of a correction, held near the span that the logs `covered` when shifted to other levels too."""

    features: Features
    logged: Span
    covered: Span
    reach: float

    def __call__(self, past: Past, signals: Signals) -> tuple[Tensor, Tensor]:
        """The scaled features (..., f), and their novelty (..., 1), which is large where the logs never were."""
        features = self.features(past, *signals)
        scaled = self.covered(features).clamp(-self.reach, self.reach)
        return scaled, self.logged(features).square().mean(-1, keepdim=True)


@dataclass(frozen=True, eq=False)
class Correction:
    """What is added to an estimator's field and to its outputs.

    Attributes:
        weights: The map (f, c) from the predictor's features to the corrections, with its `bias` (c,). Those at the
            references in the field come first, and then those of the `outputs` of these numbers.
        spread: How the first ones reach the field. None if the field is left as it is.
    """

    predictor: Predictor
    weights: np.ndarray
    bias: np.ndarray
    spread: Spread | None
    outputs: np.ndarray

    def __call__(self, past: Past, signals: Signals) -> Tensor:
        """The corrected coordinates, the corrections of the outputs, and the novelty of the step."""
        features, novelty = self.predictor(past, signals)
        added = features @ torch.tensor(self.weights) + torch.tensor(self.bias)
        field, outputs = added.split([len(self.bias) - len(self.outputs), len(self.outputs)], -1)
        return torch.cat(
            [self.spread.corrected(signals[0], field) if self.spread else signals[0], outputs, novelty], -1
        )


@dataclass(frozen=True, eq=False)
class Learned:
    """What the references say of an estimator, at the campaign's S samples.

    Attributes:
        correction: None if no part of one wins on the folds that were left out.
        misses: Each reference less the estimate (S, k), and `errors` less the estimate that the other folds correct.
        added: What those folds add (S, ·) at the references in the field, whether they were measured or not.
        novelty: How far (S,) each sample lies from the middle of all.
    """

    correction: Correction | None
    misses: np.ndarray
    errors: np.ndarray
    added: np.ndarray
    novelty: np.ndarray

    @classmethod
    def nothing(cls, misses: np.ndarray) -> "Learned":
        """For an estimator that is left with these misses."""
        return cls(None, misses, misses, misses[:, :0], np.zeros(len(misses)))


def learn(
    campaign: Campaign, setup: Setup, signals: Sequence[Signals], misses: np.ndarray, spread: Spread | None, size: Size
) -> Learned:
    """Correct the field first, and then whatever is still missed of the outputs that were measured."""
    levels, count, steps = [signals, *shifted(setup, signals)], len(campaign.references.points), len(campaign.readings)
    made = _features(campaign, setup, signals, size)
    raw = [campaign.samples([made(EpisodePast(), *part).numpy() for part in level]) for level in levels]
    predictor = Predictor(made, Span.of(raw[0]), Span.of(np.vstack(raw)), campaign.settings.reach)
    features, *others = (predictor.covered(torch.tensor(part)).numpy() for part in raw)
    novelty = predictor.logged(torch.tensor(raw[0])).square().mean(-1).numpy()
    errors, fits, numbers = misses.copy(), [], campaign.references.outputs

    def wins(columns: slice) -> bool:
        fit = regress(campaign, features, errors[:, columns], [(other, errors[:, columns]) for other in others])
        old, new = errors[:, columns], errors[:, columns] - fit.held_out
        if won := is_better(*(sizes_of(part[:steps], old[:steps]) for part in (new, old))):
            errors[:, columns] = new
            fits.append(fit)
        return won

    spread = spread if spread and wins(slice(count)) else None
    if spread and len(numbers):
        estimates, implied = campaign.samples([part[0].numpy() for part in signals]), setup.outputs.of_coordinates
        corrected = spread.corrected(torch.tensor(estimates), torch.tensor(fits[0].held_out)).numpy()
        errors[:, count:] -= (implied(spread.setup.rom.decoder, corrected) - implied(setup.rom.decoder, estimates))[
            :, numbers
        ]
    kept = [number for column, number in enumerate(numbers, count) if wins(slice(column, column + 1))]
    if not fits:
        return Learned.nothing(misses)
    weights, bias = np.hstack([fit.weights for fit in fits]), np.concatenate([fit.bias for fit in fits])
    correction = Correction(predictor, weights, bias, spread, np.array(kept, int))
    return Learned(correction, misses, errors, fits[0].held_out if spread else misses[:, :0], novelty)


def sizes_of(errors: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The size (N,) of each step's errors (N, k), with each column in units of that of `usual`. NaN where all are."""
    squares, usual = (np.ma.masked_array(part**2, np.isnan(part)) for part in (errors, usual))
    return np.sqrt((squares / (usual.mean(0) + 1e-300)).mean(1).filled(np.nan))


def _features(campaign: Campaign, setup: Setup, signals: Sequence[Signals], size: Size) -> Features:
    """The features for an estimator that gave these signals along the campaign's batches."""
    estimates, residuals, controls = (
        campaign.samples([part.numpy() for part in parts]) for parts in zip(*signals, strict=True)
    )
    decoder, points, most = setup.rom.decoder, campaign.references.points, campaign.settings.signals
    sensing = np.nan_to_num(setup.rom.observation.matrix).T
    watched = np.hstack([sensing, affine_at(decoder, points)[0]])
    if len(campaign.references.outputs):  # an output may depend on any part of the field
        watched = np.hstack([watched, components(estimates, most)])
    lengths = np.linalg.norm(watched, axis=0)  # so that sensors of several kinds compare
    watched = watched / np.where(lengths > 0, lengths, np.inf)
    patterns = watched @ components(estimates @ watched, most)
    mixing = None
    if len(setup.sensors) > most:
        mixing = components(np.nan_to_num(residuals / setup.deviations), most) / setup.deviations[:, None]
    return Features(
        patterns=patterns,
        origin=np.append(estimates.mean(0) @ patterns, controls.mean(0)),
        sensing=sensing if mixing is None else sensing @ mixing,
        mixing=mixing,
        limits=2 * np.nanquantile(np.abs(np.where(np.isfinite(residuals).any(0), residuals, 0)), 0.995, 0),
        time_scales=campaign.time_scales,
        start_time=campaign.start_time,
        size=size,
    )


def without_outliers(misses: np.ndarray) -> np.ndarray:
    """Misses (S, k) with NaN for those that no estimator makes, such as a logger's code for a broken wire."""
    away = np.abs(misses - np.nanmedian(misses, 0))
    return np.where(away > 20 * np.nanquantile(away, 0.9, 0) + 1e-300, np.nan, misses)
