"""Ridge regression on a campaign's samples, whose strength and errors come from the folds that were left out."""

import functools
import operator
from dataclasses import dataclass

import numpy as np

from estimators.device.campaign import Campaign
from estimators.numerics.ridge import Moments

STRENGTHS = 10.0 ** np.arange(3, -6.1, -0.5)


@dataclass(frozen=True, eq=False)
class Regression:
    """The map `features @ weights + bias`, and its prediction `held_out` (S, k) of each sample from the other folds."""

    weights: np.ndarray
    bias: np.ndarray
    held_out: np.ndarray


def regress(campaign: Campaign, features: np.ndarray, targets: np.ndarray) -> Regression:
    """Fit targets (S, k), which are NaN where unknown, from features (S, f).

    Targets that were measured at the same steps share their strength, and count alike in its choice.
    """
    centre, deviation = features.mean(0), features.std(0)
    scale = np.where(deviation > 1e-9 * np.abs(centre), deviation, np.inf)  # a constant gets no weight
    inputs = np.column_stack([(features - centre) / scale, np.ones(len(features))])
    weights, held_out = np.zeros((inputs.shape[1], targets.shape[1])), np.zeros(targets.shape)
    patterns, groups = np.unique(np.isfinite(targets), axis=1, return_inverse=True)
    for group, known in enumerate(patterns.T):
        if not known.any():
            continue
        columns, folds = groups == group, campaign.folds(known[: len(campaign.readings)])[campaign.rows]
        unit = targets[known][:, columns].std(0) + 1e-300
        chosen = {fold: known & (folds == fold) for fold in np.unique(folds[known])}
        parts = {
            fold: Moments.of(inputs[rows], targets[rows][:, columns] / unit, campaign.weights[rows])
            for fold, rows in chosen.items()
        }
        every, by_fold = _cross_validated(list(parts.values()))
        weights[:, columns], held_out[:, columns] = every * unit, inputs @ every * unit
        for fold, own in zip(parts, by_fold, strict=True):
            held_out[np.ix_(folds == fold, columns)] = inputs[folds == fold] @ own * unit
    slopes = weights[:-1] / scale[:, None]
    return Regression(slopes, weights[-1] - centre @ slopes, held_out)


def _cross_validated(parts: list[Moments]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The weights from all the parts, and those without each, at the strength that predicts the left-out ones best."""
    total = functools.reduce(operator.add, parts)
    penalised = np.arange(len(total.gram)) < len(total.gram) - 1
    trials = [[(total - part).solve(strength * penalised) for part in parts] for strength in STRENGTHS]
    best = int(np.argmin([sum(map(Moments.squared_error, parts, weights)) for weights in trials]))
    return total.solve(STRENGTHS[best] * penalised), trials[best]
