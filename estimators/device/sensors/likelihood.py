"""Maximising the likelihood of a device's readings over a few parameters, by Fisher scoring."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.device.campaign import Stretches
from estimators.program.runner import lower_factor

NUDGE = 1e-4  # for the finite differences, in the prior's standard deviations
WORST = 1e6
FREEDOM = 5.0
WIDTH = 3.67  # of Student's t, at which normal innovations are likeliest under their true variance
STRIDES = (0.6, 1.5)  # multiples of a scoring step, which are tried side by side
# Where a filter is nearly lost, the slopes are huge and say nothing of a finite step. So steps are tried that discount
# the innovations whose slopes pass each of these multiples of the median.
SLOPE_LIMITS = (4.0, 1.2, 0.5)


class Innovations(NamedTuple):
    """The innovations (B, N, p) under each of B choices of the parameters. Those that do not count are NaN.

    Attributes:
        whitened: Independent and of unit variance, if the choice is right.
        log_scales: The logarithm of what each was divided by.
    """

    whitened: np.ndarray
    log_scales: np.ndarray


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Student's t for each innovation, whose heavy tails forgive the spells in which a filter is lost.

    Attributes:
        innovations: Runs the estimator under parameters (B, n) along some stretches.
        neutral: The parameters (n,) that change nothing. The prior is normal about them, with `precisions` (n,).
        bounds: The least and the most (2, n) of each.
        evidence: How many independent innovations the logs count as, however long they are.
    """

    innovations: Callable[[np.ndarray, Stretches], Innovations]
    neutral: np.ndarray
    precisions: np.ndarray
    bounds: np.ndarray
    evidence: float

    def losses(self, choices: np.ndarray, stretches: Stretches) -> np.ndarray:
        """The negative logarithm (B, N) of the likelihood of a reading at each step, up to a constant."""
        whitened, log_scales = self.innovations(choices, stretches)
        each = (FREEDOM + 1) / 2 * np.log1p(whitened**2 / WIDTH) + log_scales
        return np.ma.masked_array(each, np.isnan(each)).mean(-1).filled(np.nan)

    def best_of(self, choices: np.ndarray, stretches: Stretches) -> tuple[np.ndarray, float]:
        """The likeliest of the choices (B, n), the prior included, and how much less its loss is than the first's."""
        prior = (choices - self.neutral) ** 2 @ self.precisions / (2 * self.evidence)
        losses = np.nanmean(self.losses(choices, stretches), 1) + prior
        return choices[losses.argmin()], float(losses[0] - losses.min())

    def improved(
        self, start: np.ndarray, free: np.ndarray, stretches: Stretches
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """One step in the parameters that are `free` (n,), its gain, and the information matrix (n, n) at `start`."""
        nudges = NUDGE * np.eye(len(start))[free]
        whitened, log_scales = (
            part.reshape(len(part), -1) for part in self.innovations(np.vstack([start, start + nudges]), stretches)
        )
        counted = np.isfinite(whitened[0])
        values = whitened[0, counted]
        slopes, stretching = ((part[1:, counted] - part[0, counted]) / NUDGE for part in (whitened, log_scales))
        sizes, choices, informations = np.linalg.norm(slopes, axis=0) + 1e-300, [start], []
        for limit in SLOPE_LIMITS:
            weights = np.minimum(1, limit * np.median(sizes) / sizes) ** 4
            weights /= weights.sum()
            robust = weights * (FREEDOM + 1) / (WIDTH + values**2)
            gradient = self.precisions * (start - self.neutral) / self.evidence
            gradient[free] += slopes @ (robust * values) + stretching @ weights
            informations.append(information := np.diag(self.precisions / self.evidence))
            information[np.ix_(free, free)] += (slopes * robust) @ slopes.T + (stretching * weights) @ stretching.T
            moving, step = free & ((start > self.bounds[0]) | (gradient < 0)), np.zeros(len(start))
            step[moving] = -np.linalg.solve(information[np.ix_(moving, moving)], gradient[moving])
            choices += [np.clip(start + stride * step, *self.bounds) for stride in STRIDES]
        return *self.best_of(np.array(choices), stretches), informations[0]

    def without(self, found: np.ndarray, dropped: np.ndarray, information: np.ndarray) -> np.ndarray:
        """The parameters with the `dropped` (n,) ones neutral, and the others moved to make up for that."""
        result, rest = np.where(dropped, self.neutral, found), ~dropped
        pull = information[np.ix_(rest, dropped)] @ (found - self.neutral)[dropped]
        result[rest] += np.linalg.solve(information[np.ix_(rest, rest)], pull)
        return np.clip(result, *self.bounds)


def whiten(errors: np.ndarray, covariance: np.ndarray) -> Innovations:
    """For errors (..., p) with this covariance (..., p, p) or these variances (..., p). Missing ones are NaN."""
    seen = np.isfinite(errors)
    errors = np.where(seen, errors, 0)
    if covariance.ndim == errors.ndim:
        scales = np.sqrt(covariance)
        whitened = errors / scales
    else:
        lower = lower_factor(np.where(seen[..., None] & seen[..., None, :], covariance, np.eye(errors.shape[-1])))
        scales, whitened = np.diagonal(lower, 0, -2, -1), errors.copy()
        for row in range(errors.shape[-1]):
            whitened[..., row] -= (lower[..., row, :row] * whitened[..., :row]).sum(-1)
            whitened[..., row] /= scales[..., row]
    # A filter that has broken down has very unlikely readings, and not missing ones.
    whitened, log_scales = (
        np.nan_to_num(part, nan=WORST).clip(-WORST, WORST) for part in (whitened, np.log(scales.clip(1e-300)))
    )
    return Innovations(np.where(seen, whitened, np.nan), np.where(seen, log_scales, np.nan))
