"""Ridge regression, `(XᵀX + diag λ) W = XᵀY`, solved from the moments of the data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg


def ridge_solver(gram: np.ndarray, penalty: ArrayLike) -> Callable[[np.ndarray], np.ndarray]:
    """The map from `XᵀY` (f, k) to the weights (f, k), for `XᵀX` (f, f). The matrix is factorised once.

    `penalty` is one value, or one for each of the f inputs. Where inputs repeat each other and no penalty tells them
    apart, the weights are those of least norm. A stack of small problems (..., f, f) is solved at once, and needs
    penalties above zero.
    """
    if gram.ndim > 2:
        return partial(np.linalg.solve, gram + np.atleast_1d(penalty)[..., None] * np.eye(gram.shape[-1]))
    matrix = gram + np.diag(np.broadcast_to(penalty, len(gram)))
    try:
        factor = linalg.cho_factor(matrix, check_finite=False)
    except linalg.LinAlgError:
        return linalg.pinvh(matrix).dot
    return lambda cross: linalg.cho_solve(factor, cross, check_finite=False)


@dataclass(frozen=True, eq=False)
class Moments:
    """The sums over samples from which a regression is fitted and scored.

    They add and subtract, so cross-validation needs only one pass over the data.

    Attributes:
        gram: `XᵀX`, (f, f).
        cross: `XᵀY`, (f, k).
        squares: The sum of the targets' squares.
        count: The number of samples, or the sum of their weights.
    """

    gram: np.ndarray
    cross: np.ndarray
    squares: float
    count: float

    @classmethod
    def of(cls, inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray | None = None) -> "Moments":
        """From inputs (N, f) and targets (N, k). `weights` (N,) are factors on the samples' squared errors."""
        if weights is not None:
            inputs, targets = (part * np.sqrt(weights)[:, None] for part in (inputs, targets))
        count = len(inputs) if weights is None else float(weights.sum())
        return cls(inputs.T @ inputs, inputs.T @ targets, float(np.vdot(targets, targets)), count)

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(*(own + added for own, added in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __sub__(self, other: "Moments") -> "Moments":
        return Moments(*(own - taken for own, taken in zip(vars(self).values(), vars(other).values(), strict=True)))

    def solve(self, strength: ArrayLike, used: np.ndarray | None = None) -> np.ndarray:
        """The weights (f, k) that minimise the mean squared error plus `strength` times their squares.

        With `used`, only the inputs of these indices get weights, and `strength` is one value or one for each of them.
        """
        used, weights = np.arange(len(self.gram)) if used is None else used, np.zeros_like(self.cross)
        weights[used] = ridge_solver(self.gram[np.ix_(used, used)], self.count * np.asarray(strength))(self.cross[used])
        return weights

    def squared_error(self, weights: np.ndarray) -> float:
        """The summed squared error of these weights (f, k) on the samples."""
        return max(0.0, self.squares + float(np.vdot(weights, self.gram @ weights - 2 * self.cross)))


def fit_affine(inputs: np.ndarray, targets: np.ndarray, strength: float) -> np.ndarray:
    """The weights (f + 1, k) of an affine map, with the ridge on standardised inputs. The last row is the constant."""
    mean, deviation = inputs.mean(0), inputs.std(0)
    scale = np.where(deviation > 1e-9 * np.abs(mean), deviation, np.inf)  # a constant input gets no weight
    weights = Moments.of((inputs - mean) / scale, targets).solve(strength) / scale[:, None]
    return np.vstack([weights, targets.mean(0) - mean @ weights])
