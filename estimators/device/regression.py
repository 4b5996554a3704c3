"""Ridge regression on a campaign's samples, whose strength and errors come from the folds that were left out."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.device.campaign import Campaign
from estimators.numerics.ridge import Moments

STRENGTHS = 10.0 ** np.arange(3, -6.1, -0.75)


@dataclass(frozen=True, eq=False)
class Regression:
    """The map `features @ weights + bias`, and its prediction `held_out` (S, k) of each sample from the other folds."""

    weights: np.ndarray
    bias: np.ndarray
    held_out: np.ndarray


def regress(
    campaign: Campaign, features: np.ndarray, targets: np.ndarray, shifts: Sequence[tuple[np.ndarray, np.ndarray]] = ()
) -> Regression:
    """Fit targets (S, k), which are NaN where unknown, from features (S, f).

    Targets that were measured at the same steps share their strength, and count alike in its choice. `shifts` are
    the features and the targets at other levels of the field.
    """
    centre, deviation = features.mean(0), features.std(0)
    scale = np.where(deviation > 1e-9 * np.abs(centre), deviation, np.inf)  # a constant gets no weight
    levels = [(features, targets), *shifts]
    shares = [1.0, *(campaign.settings.shift_share / len(shifts) for _ in shifts)]
    inputs = [np.column_stack([(own - centre) / scale, np.ones(len(own))]) for own, _ in levels]
    weights, held_out = np.zeros((len(centre) + 1, targets.shape[1])), np.zeros(targets.shape)
    for known in {column.tobytes(): column for column in np.isfinite(targets).T if column.any()}.values():
        columns = (np.isfinite(targets) == known[:, None]).all(0)
        folds = campaign.folds(known[: len(campaign.readings)])[campaign.rows]
        unit, parts = targets[known][:, columns].std(0) + 1e-300, {}
        for fold in np.unique(folds[known]):
            rows = known & (folds == fold)
            moments = (
                Moments.of(own[rows], aims[rows][:, columns] / unit, share * campaign.weights[rows])
                for own, (_, aims), share in zip(inputs, levels, shares, strict=True)
            )
            parts[fold] = functools.reduce(operator.add, moments)
        every, by_fold = _cross_validated(list(parts.values()))
        weights[:, columns], held_out[:, columns] = every * unit, inputs[0] @ every * unit
        for fold, own in zip(parts, by_fold, strict=True):
            held_out[np.ix_(folds == fold, columns)] = inputs[0][folds == fold] @ own * unit
    slopes = weights[:-1] / scale[:, None]
    return Regression(slopes, weights[-1] - centre @ slopes, held_out)


def _cross_validated(parts: list[Moments]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The weights from all the parts, and those without each, at the strength that predicts the left-out ones best."""
    total = functools.reduce(operator.add, parts)
    penalised = np.arange(len(total.gram)) < len(total.gram) - 1
    rests = [total - part for part in parts]
    trials = [[rest.solve(strength * penalised) for rest in rests] for strength in STRENGTHS]
    best = int(np.argmin([sum(map(Moments.squared_error, parts, weights)) for weights in trials]))
    return total.solve(STRENGTHS[best] * penalised), trials[best]
