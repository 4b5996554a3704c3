"""Ridge regression on `Features` of an estimator's state. The readout, the forecasts and the outputs all use it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import pdist

from estimators.monitor.features import Features
from estimators.numerics.comparison import choose
from estimators.numerics.ridge import Moments


class Pairs(NamedTuple):
    """Inputs (N, d), and the targets (N, k) that are to be read off them. NaN in a target is unknown."""

    inputs: np.ndarray
    targets: np.ndarray


class KernelFit(NamedTuple):
    """The weights (f, k) on these features, and the norm (N,) of the error at each validation sample."""

    features: Features
    weights: np.ndarray
    errors: np.ndarray


@dataclass(frozen=True)
class KernelRegression:
    """The features and the ridges that are tried. Validation data choose among them.

    Attributes:
        centres: The most bumps. The fit grows with the square of their number.
        widths: The bumps' widths, as shares of the median distance between the centres.
        ridges: From the strongest, which leaves only the linear part, to the weakest.
        samples: The most training samples, and `held` the most validation samples. Neighbours add little.
    """

    centres: int = 400
    widths: tuple[float, ...] = (0.6, 0.35, 0.2)
    ridges: tuple[float, ...] = (1e3, 1e-1, 1e-3, 1e-5, 1e-7, 1e-9)
    samples: int = 5000
    held: int = 1200

    def rows(self, allowed: np.ndarray, held: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The episodes and the steps of a sample of the `allowed` steps (E, T), in their order."""
        found = np.argwhere(allowed)
        chosen = np.random.default_rng(0).permutation(len(found))[: self.held if held else self.samples]
        episodes, steps = found[np.sort(chosen)].T
        return episodes, steps

    def bumps(self, inputs: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> list[Features]:
        """Features of each width, with bumps at a random sample of the inputs."""
        chosen = np.random.default_rng(0).permutation(len(inputs))[: min(self.centres, len(inputs) // 4 + 1)]
        centres = (inputs[chosen] - mean) / scale
        distance = float(np.median(pdist(centres))) if len(centres) > 1 else 0.0
        return [Features(mean, scale, centres, width * (distance or 1.0)) for width in self.widths]

    def fit(self, features: Features, train: Pairs, held: Pairs) -> KernelFit:
        """The fit with the strongest ridge that no other really beats. A sample with no known target is left out."""
        known, design = np.isfinite(train.targets), features(held.inputs)
        mean = np.nansum(train.targets, 0) / known.sum(0).clip(1)
        rows = known.any(1) | ~known.any()
        moments = Moments.of(features(train.inputs[rows]), np.where(known, train.targets, mean)[rows])
        bumps, fits = len(features.centres), []
        for ridge in self.ridges:
            # Far from the training data only the other features are left, so those keep a ridge that is not too weak.
            weights = moments.solve(
                [0, *[np.clip(ridge, 1e-8, 1e-3)] * (design.shape[1] - bumps - 1), *[ridge] * bumps]
            )
            misses = design @ weights - held.targets
            errors = np.where(np.isfinite(held.targets).any(1), np.sqrt(np.nansum(misses**2, 1)), np.nan)
            fits.append(KernelFit(features, weights, errors))
        # Where validation cannot tell, as when it carries no parameters, a middling ridge is safest.
        return best(fits) if np.isfinite(held.targets).any() else fits[len(fits) // 2 - 1]

    def ordered(self, features: Features, train: Pairs, count: int) -> Features:
        """With `count` of the bumps, each in turn the one that explains most of what is left of the targets."""
        design, linear, total = features(train.inputs), 1 + len(features.mean), len(features.centres)
        columns = np.hstack([design[:, linear:], np.nan_to_num(train.targets)])
        span, ridge = linalg.orth(design[:, :linear]), self.ridges[-1]
        columns -= span @ (span.T @ columns)
        moments, left = columns[:, :total].T @ columns / len(columns), (columns**2).mean(0) + ridge
        moments[np.arange(total), np.arange(total)] += ridge
        chosen: list[int] = []
        for _ in range(min(count, total)):
            left = np.maximum(left, ridge)
            gains = moments[:, total:] ** 2 @ (1 / left[total:]) / left[:total]
            gains[chosen] = -1
            chosen.append(index := int(gains.argmax()))
            row = moments[index] / np.sqrt(left[index])
            moments -= np.outer(row[:total], row)
            left -= row**2
        return replace(features, centres=features.centres[chosen])


def best(fits: list[KernelFit]) -> KernelFit:
    """The first of these fits that no other really beats."""
    return fits[choose(fit.errors for fit in fits)]
