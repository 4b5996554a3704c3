"""Choosing where to put sensors: pivoted QR, then swaps that lower the error of a linear estimate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from data.layout import Layout
from data.positions import points_in_box
from data.sensors.points import at_points, numbered, variable_numbers
from data.sensors.sets import Sensors
from data.support.errors import InputError, log
from data.support.limits import check_limit

POOL = 2000  # values whose true series are read
MAX_SNAPSHOTS = 4000  # more hardly change the second moments
SWAP_WORK = 4e10  # floating-point operations: a budget in seconds would make the result depend on the machine
MIN_GAIN = 0.005  # of the squared error, shared among the sensors: a smaller gain is not worth another pass
RIDGE = 1e-6  # of each reading's variance, so that readings without noise that repeat each other can be solved for


def allowed_points(
    layout: Layout, valid: np.ndarray, forbidden: Sequence[Mapping[str, Sequence[float]]] | None
) -> np.ndarray:
    """Which of the n values may carry a sensor: those that are `valid` and lie in none of the forbidden boxes."""
    allowed = np.array(valid, dtype=bool).reshape(-1, layout.space_size)
    for box in forbidden or ():
        if not isinstance(box, Mapping) or not box:
            raise InputError(f'--data.forbidden: {box!r} is not a box. Give a list such as [{{"x": [0, 1]}}].')
        inside = points_in_box(layout, box, "--data.forbidden")
        if not inside.any():
            log.warning(f"--data.forbidden: the box {dict(box)} holds no point of the field.")
        allowed[:, inside] = False
    return allowed.ravel()


def place(
    count: int,
    layout: Layout,
    basis: np.ndarray,
    coordinates: np.ndarray,
    validation_coordinates: np.ndarray,
    read_columns: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    allowed: np.ndarray,
    *,
    variables: Sequence[str] | None = None,
    noise: float | np.ndarray = 0.0,
) -> Sensors:
    """Choose `count` points, each reading `variables`, from which the modes' coordinates are best estimated.

    Args:
        basis: The orthonormal modes (n, r).
        coordinates: The projected training snapshots (N, r).
        validation_coordinates: The projected validation snapshots (M, r).
        read_columns: From k ascending flat indices to their true values (N, k) and (M, k), in the basis' units.
            It is called once.
        allowed: Which of the n values may carry a sensor.
        noise: The readings' standard deviation in the same units, one number or (n,).
    """
    reads = variable_numbers(variables, layout)
    check_limit("readings in a step", count * len(reads), "--data.sensors")
    offsets = np.array(reads) * layout.space_size
    points = np.flatnonzero(allowed.reshape(-1, layout.space_size)[reads].all(axis=0))
    if not 1 <= count <= len(points):
        raise InputError(
            f"--data.sensors: {count} sensors cannot be placed on the {len(points)} points that are neither masked "
            "nor forbidden. Ask for at least one and no more than that, or shrink --data.forbidden."
        )
    pivots = _pivots(basis, points, offsets, count)
    pool = _pool(points, pivots, max(POOL // len(reads), count))
    indices = (pool[:, None] + offsets).ravel()
    order = np.argsort(indices)
    train, validation = (values[:, np.argsort(order)] for values in read_columns(indices[order]))
    variance = np.broadcast_to(noise, (layout.size,))[indices] ** 2
    search = _Search(train, coordinates, validation, validation_coordinates, variance, len(reads))
    chosen = search.improve(search.fill(list(range(len(pivots))), count))
    return at_points(numbered(count), sorted(pool[chosen]), [reads] * count, layout)


def _pivots(basis: np.ndarray, points: np.ndarray, offsets: np.ndarray, count: int) -> list[int]:
    """Pivoted QR of the leading modes, a point's components together, until the modes are used up.

    LAPACK's routine pivots on single columns and copies the basis; this keeps only each point's remaining norm.
    """
    modes = basis[:, : count * len(offsets)]
    rows = points[:, None] + offsets
    remaining = np.einsum("ij,ij->i", modes, modes, dtype=float)[rows].sum(axis=1)
    floor, spanned = 1e-5 * remaining.max(), np.empty((0, modes.shape[1]))
    pivots: list[int] = []
    while len(pivots) < count and len(spanned) < modes.shape[1] and remaining.max() > floor:
        best = int(remaining.argmax())
        pivots.append(int(points[best]))
        for row in modes[rows[best]]:
            direction = row - spanned.T @ (spanned @ row)
            if (norm := np.linalg.norm(direction)) > 1e-6 * np.linalg.norm(row):
                spanned = np.vstack([spanned, direction / norm])
                remaining -= ((modes @ spanned[-1].astype(modes.dtype))[rows] ** 2).sum(axis=1)
        remaining[best] = -np.inf
    return pivots


def _pool(points: np.ndarray, pivots: list[int], size: int) -> np.ndarray:
    """The candidate points: the pivots and a seeded sample of the others. A stride would fall in step with a grid."""
    others = np.setdiff1d(points, pivots, assume_unique=True)
    sample = np.random.default_rng(0).choice(others, min(len(others), size - len(pivots)), replace=False)
    return np.concatenate([np.array(pivots, dtype=np.int64), np.sort(sample)])


@dataclass(frozen=True)
class _Moments:
    """Mean products of the readings y and the coordinates x over the training or the validation snapshots."""

    yy: np.ndarray
    yx: np.ndarray
    xx: float

    @classmethod
    def of(cls, y: np.ndarray, x: np.ndarray, variance: np.ndarray) -> "_Moments":
        return cls(y.T @ y / len(y) + np.diag(variance), y.T @ x / len(y), float((x**2).sum() / len(y)))


class _Search:
    """Looks for the points of the pool from which a ridge regression best estimates the coordinates.

    It works on second moments alone, so its memory grows with the square of the pool and not with the snapshots. The
    search is greedy and may end in a local optimum. It also ignores what a policy with memory could make of a point.
    """

    def __init__(
        self, y: np.ndarray, x: np.ndarray, y_val: np.ndarray, x_val: np.ndarray, variance: np.ndarray, width: int
    ) -> None:
        y, x, y_val, x_val = map(_thinned, (y, x, y_val, x_val))
        self.width, self.size = width, y.shape[1] // width
        variances = y.var(axis=0)
        ridge = RIDGE * (variances + (variances.mean() or 1.0))
        self.splits = [_Moments.of(y - y.mean(axis=0), x - x.mean(axis=0), variance + ridge)]
        if len(y_val):
            self.splits.append(_Moments.of(y_val - y.mean(axis=0), x_val - x.mean(axis=0), variance))
        self.weights = np.array([len(y), len(y_val)][: len(self.splits)])

    def fill(self, chosen: list[int], count: int) -> list[int]:
        """Add points by the training error until there are `count`: pivoted Cholesky on what is unexplained."""
        train, chosen = self.splits[0], list(chosen)
        if len(chosen) == count:
            return chosen
        left, cross = np.diag(train.yy).copy(), train.yx.copy()
        factors = np.zeros((count * self.width, len(left)))
        for at in range(count):
            if at == len(chosen):
                gains = ((cross**2).sum(axis=1) / np.maximum(left, 1e-300)).reshape(self.size, -1).sum(axis=1)
                gains[chosen] = -1
                chosen.append(int(gains.argmax()))
            for k, column in enumerate(self._columns([chosen[at]]), at * self.width):
                scale = np.sqrt(left[column])
                factors[k] = (train.yy[column] - factors[:k, column] @ factors[:k]) / scale
                cross -= np.outer(factors[k], cross[column] / scale)
                left = np.where(left > factors[k] ** 2, left - factors[k] ** 2, np.inf)
        return chosen

    def improve(self, chosen: list[int]) -> list[int]:
        """Move one sensor at a time, while that helps.

        Among thousands of candidates some fit a short validation block by luck. So a move must lower the error on
        both splits, and is ranked by the error over both together.
        """
        readings, (values, rank) = len(chosen) * self.width, self.splits[0].yx.shape
        visits = int(SWAP_WORK / (8 * values * (readings + self.width) * (readings + rank)))
        settled = 0
        for visit in range(min(visits, 10 * len(chosen), 400)):
            at = visit % len(chosen)
            errors = self._errors_with_each(chosen[:at] + chosen[at + 1 :])
            total = self.weights @ errors
            better = (errors < errors[:, [chosen[at]]]).all(axis=0)
            better &= total < (1 - MIN_GAIN / len(chosen)) * total[chosen[at]]
            better[chosen] = False
            settled += 1
            if better.any():
                chosen[at], settled = int(np.where(better, total, np.inf).argmin()), 1
            if settled == len(chosen):
                break
        return chosen

    def _columns(self, points: list[int]) -> np.ndarray:
        """The columns of the moments that hold the readings of these points."""
        return (np.array(points, dtype=int)[:, None] * self.width + np.arange(self.width)).ravel()

    def _errors_with_each(self, kept: list[int]) -> np.ndarray:
        """The squared error (splits, pool) of the regression on the `kept` points and each candidate in turn.

        A candidate adds only what the kept readings do not predict of it, so no regression is solved again.
        """
        columns, train = self._columns(kept), self.splits[0]
        own = np.arange(self.size * self.width).reshape(self.size, self.width)
        solved = np.linalg.solve(train.yy[np.ix_(columns, columns)], np.hstack([train.yy[columns], train.yx[columns]]))
        to_y, to_x = np.hsplit(solved, [own.size])
        errors, gain = [], None
        for split in self.splits:
            gram, with_y, with_x = split.yy[np.ix_(columns, columns)], split.yy[columns], split.yx[columns]
            base = split.xx - (to_x * (2 * with_x - gram @ to_x)).sum()
            cross = (split.yx - with_y.T @ to_x - to_y.T @ (with_x - gram @ to_x))[own]
            mixed = np.einsum("kpa,kpb->pab", to_y[:, own], (with_y - gram @ to_y / 2)[:, own])
            unexplained = split.yy[own[:, :, None], own[:, None, :]] - mixed - mixed.transpose(0, 2, 1)
            if gain is None:
                unexplained[kept] = np.eye(self.width)  # they add nothing, which cannot be inverted
                gain = np.linalg.solve(unexplained, cross)
            errors.append(base - (gain * (2 * cross - unexplained @ gain)).sum(axis=(1, 2)))
        return np.array(errors)


def _thinned(snapshots: np.ndarray) -> np.ndarray:
    """A seeded sample of the snapshots where there are too many, in float64."""
    if len(snapshots) > MAX_SNAPSHOTS:
        snapshots = snapshots[np.random.default_rng(0).choice(len(snapshots), MAX_SNAPSHOTS, replace=False)]
    return np.asarray(snapshots, dtype=float)
