"""Fitting the intervals: a model of the error's variance, and the multiples of its root that hold each level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from estimators.monitor.adaptive import LEVELS


class Weight(NamedTuple):
    """Where the search for a term's weight begins, and the range that it keeps to."""

    first: float
    least: float
    most: float


class Misses(NamedTuple):
    """N errors, with what the monitor knew when each was made.

    Attributes:
        sizes: The errors' magnitudes (N,).
        terms: The terms (N, K) whose weighted sum is to be each error's variance.
        importance: What they count for together, beside other such groups.
    """

    sizes: np.ndarray
    terms: np.ndarray
    importance: float = 1.0


@dataclass(frozen=True)
class IntervalFit:
    """Quantile regression of the errors' sizes, with the loss on their logarithms.

    Large and small errors then count alike, so that the intervals hold their level wherever any one term rules: at
    the start, in a gap, or under a fault.

    Attributes:
        level: The level for which the variance model is fitted. The other levels take their multiples from it.
        softness: The width over which the loss is rounded, so that it has a gradient.
        prior: The pull on each weight's logarithm towards its first value. It decides only where the data do not.
        fewest_samples: The level is raised for short data, but no more than for so many independent steps. Past that,
            intervals would be useless to make sure of a level that the data cannot vouch for anyway.
    """

    level: float = 0.9
    softness: float = 0.1
    prior: float = 1e-5
    fewest_samples: float = 20.0

    @property
    def multiple(self) -> float:
        """The multiple of the standard deviation that holds the level for Gaussian errors."""
        return float(special.ndtri((1 + self.level) / 2))

    def weights(self, groups: Sequence[Misses], search: Sequence[Weight], steps: int) -> np.ndarray:
        """The weight (K,) of each term, after at most so many steps of the search.

        Whatever the weights, the intervals are scaled to hold their level on the first group, which is that of the
        usual readings. The weights that come back make that scale the Gaussian `multiple`.
        """
        if not groups[0].sizes.size:
            return np.array([weight.first for weight in search])
        groups = [group for group in groups if group.sizes.size and group.importance]
        logs = np.log(np.concatenate([group.sizes for group in groups]) / self.multiple + 1e-300)
        terms, usual = np.concatenate([group.terms for group in groups]), len(groups[0].sizes)
        shares = np.concatenate([np.full(len(group.sizes), group.importance / len(group.sizes)) for group in groups])
        (start, *bounds), missed = np.log(np.transpose(search)), 1 - self.level

        def loss(exponents: np.ndarray) -> tuple[float, np.ndarray]:
            variances = terms @ (weights := np.exp(exponents)) + 1e-300
            excess = (logs - np.log(variances) / 2) / self.softness
            scale, density = _soft_quantile(excess[:usual], missed)
            excess -= scale
            beyond, log_scale, pull = special.expit(excess), self.softness * scale, exponents - start
            pinball = np.maximum(excess, 0) - np.log(np.maximum(beyond, 1 - beyond)) - missed * excess
            value = self.softness * shares @ pinball
            # By how much the loss falls as the logarithm of each standard deviation rises.
            slopes = shares * (beyond - missed)
            slopes[:usual] += (2 * log_scale - slopes.sum()) * density
            gradient = 2 * self.prior * pull - weights * (slopes / variances @ terms) / 2
            return value + log_scale**2 + self.prior * pull @ pull, gradient

        limits, options = np.transpose(bounds), {"maxiter": steps, "gtol": 2e-4}
        return np.exp(optimize.minimize(loss, start, method="L-BFGS-B", jac=True, bounds=limits, options=options).x)

    def quantiles(self, ratios: np.ndarray, count: float) -> np.ndarray:
        """The multiple for each of LEVELS, from errors over their standard deviations, worth `count` independent ones.

        Conformal prediction from n samples takes the level (n + 1) / n times higher. This form of it never passes 1.
        """
        raised = LEVELS + (1 - LEVELS) * LEVELS / (LEVELS + max(count, self.fewest_samples) * (1 - LEVELS))
        return np.quantile(ratios, raised)


def independent_steps(series: np.ndarray, real: np.ndarray) -> float:
    """How many independent samples the `real` steps of series (E, T) are worth, by their integrated autocorrelation."""
    centred, steps = np.where(real, series - series[real].mean(), 0), series.shape[1]
    sums = np.fft.irfft((np.abs(np.fft.rfft(centred, 2 * steps)) ** 2).sum(0))[:steps]
    positive = sums[1:][np.minimum.accumulate(sums[1:]) > 0]
    return max(1.0, real.sum() / (1 + 2 * positive.sum() / max(sums[0], 1e-300)))


def _soft_quantile(values: np.ndarray, share: float) -> tuple[float, np.ndarray]:
    """The q at which `expit(values − q)` averages `share`, and its derivative with respect to each value."""
    place = float(np.quantile(values, 1 - share))
    for _ in range(3):
        beyond = special.expit(values - place)
        density = beyond * (1 - beyond) + 1e-12
        place += float(np.clip((beyond.mean() - share) / density.mean(), -2, 2))
    return place, density / density.sum()
