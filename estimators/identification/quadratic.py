"""Operator inference: quadratic dynamics by ridge regression, corrected for the error of the time step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from data.support.parallel import mapped
from estimators.identification.pairs import Pairs, frame_of
from estimators.model.dynamics import QuadraticDynamics
from estimators.numerics.ridge import ridge_solver

RIDGES = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
CORRECTIONS = 4
MOST_PAIRS = 20_000
MOST_VALUES = 2**25  # of the regression's matrix


def fit_quadratic(pairs: Pairs, scale: np.ndarray, ridges: Sequence[float] = RIDGES) -> dict[float, QuadraticDynamics]:
    """Dynamics for each ridge. The least one-step error is not the best choice: see what a filter makes of each.

    A step's change is first regressed on the mean of the features at its two ends, which is the trapezoidal rule.
    What the RK4 step then misses is regressed on the same features, and added, for as long as that helps.
    """
    rank, count = len(scale), pairs.before.shape[1] + pairs.controls.shape[1] + 1
    first, second = np.triu_indices(count)
    blank = QuadraticDynamics(**frame_of(pairs, scale), operator=np.zeros((count, rank, count)))
    pairs = pairs.thinned(min(MOST_PAIRS, MOST_VALUES // len(first)))
    ends = (np.hstack(blank.arguments(state, pairs.controls)) for state in (pairs.before, pairs.after))
    features = np.add(*(end[:, first] * end[:, second] for end in ends)) / 2
    gram = features.T @ features / len(pairs)
    penalty = np.where(second < count - 1, 1, 1e-4)  # the linear terms are hardly shrunk

    def fitted(ridge: float) -> QuadraticDynamics:
        solve, weights = ridge_solver(gram, ridge * penalty), np.zeros((len(first), rank))
        misses, best, least = pairs.after - pairs.before, blank, np.inf
        for _ in range(1 + CORRECTIONS):
            moments = features.T @ (misses[:, :rank] / scale) / len(pairs)
            weights = weights + solve(moments - ridge * penalty[:, None] * weights)
            operator = np.zeros_like(blank.operator)
            operator[first, :, second] = weights
            misses = pairs.misses(dynamics := replace(blank, operator=operator))
            if not (error := np.linalg.norm(misses, axis=1).mean()) < least:
                break
            best, least, gained = dynamics, error, error < 0.9 * least
            if not gained:
                break
        return best

    return dict(zip(ridges, mapped(fitted, ridges, features.size * rank / 5e8), strict=True))
