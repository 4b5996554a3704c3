"""The decoder: which field a state stands for, and how far that field is from a true one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from data.layout import Layout


class Decoder(ABC):
    """The linear map from the leading `rank` values of a state to the field, `z = origin + scale · U x`.

    The field has n values in v variables, and `w = (z − origin) / scale` is the scaled field. Each decoder has its own
    width, so the estimators of one run need not share one.

    Attributes:
        mean: The training mean (n,), NaN at masked points. It is the origin if `centred`.
        scales: The unit (v,) of each variable.
        sizes: The size (n / v,) of each point's cell, by which every norm is weighed. None weighs all points alike.
    """

    layout: Layout
    mean: np.ndarray
    scales: np.ndarray
    centred: bool
    sizes: np.ndarray | None

    @property
    @abstractmethod
    def rank(self) -> int:
        """The decoder's width r: the number of coordinates that it takes."""

    @abstractmethod
    def expand(self, coordinates: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
        """The scaled field `U x` (..., n) as a new array, or only its values at the flat indices `points`."""

    @abstractmethod
    def variances(self, covariance: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
        """The variance (n,) of `U x`, or only at `points`, for x of this covariance (r, r) or these variances (r,)."""

    @abstractmethod
    def overlaps(self, scaled: np.ndarray) -> np.ndarray:
        """All (T, v, k) that `nearest` and `squared_errors` need to know of the true scaled fields (T, n)."""

    @abstractmethod
    def nearest(self, overlaps: np.ndarray) -> np.ndarray:
        """The coordinates (..., r) whose field is nearest to the true one."""

    @abstractmethod
    def squared_norms(self, coordinates: np.ndarray) -> np.ndarray:
        """`‖U x‖²` over each variable's points, (..., v)."""

    @abstractmethod
    def squared_errors(self, coordinates: np.ndarray, overlaps: np.ndarray, energies: np.ndarray) -> np.ndarray:
        """`‖w − U x‖²` over each variable's points, (..., v), from the true field's overlaps and its `‖w‖²`."""

    @property
    def orthonormal(self) -> bool:
        """Whether the nearest coordinates are simply the overlaps, summed over the variables."""
        return False

    @cached_property
    def valid(self) -> np.ndarray:
        """Which of the n values the field has: False at masked points."""
        return ~np.isnan(self.mean)

    @cached_property
    def origin(self) -> np.ndarray:
        """The flat field (n,) at x = 0, NaN at masked points."""
        return self.mean if self.centred else np.where(self.valid, 0.0, np.nan)

    @cached_property
    def scale(self) -> np.ndarray:
        """The scale (n,) of each value: that of its variable."""
        return np.repeat(self.scales, self.layout.space_size)

    @cached_property
    def weights(self) -> np.ndarray:
        """Each value's weight (n,) in a norm. They average 1 over the unmasked values, and are 0 at the others."""
        if self.sizes is None:
            return self.valid.astype(float)
        sizes = np.where(self.valid, np.tile(self.sizes, len(self.scales)), 0)
        return sizes / sizes[self.valid].mean()

    def weighed(self, values: np.ndarray) -> np.ndarray:
        """Flat fields (..., n) that are zero at masked points, times their weights."""
        return values if self.sizes is None else values * self.weights

    def field_norms(self, values: np.ndarray) -> np.ndarray:
        """The squared norm (..., v) of each variable, for flat fields (..., n) that are zero at masked points."""
        shape = (*values.shape[:-1], len(self.scales), self.layout.space_size)
        return np.einsum("...i,...i->...", self.weighed(values).reshape(shape), values.reshape(shape))

    def reconstruct(self, coordinates: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
        """The field (..., *field_shape) for coordinates (..., r), or only its values at flat indices `points`."""
        if points is not None:
            return self.expand(coordinates, points) * self.scale[points] + self.origin[points]
        flat = self.expand(coordinates)
        flat *= self.scale
        flat += self.origin
        return flat.reshape(coordinates.shape[:-1] + self.layout.shape)

    def _check(self) -> None:
        cells = (self.layout.space_size,)
        if self.mean.shape != (self.layout.size,) or (self.sizes is not None and self.sizes.shape != cells):
            raise ValueError("its decoder does not fit its field")


@dataclass(frozen=True, eq=False)
class Basis(Decoder):
    """A decoder that adds up r modes.

    Decoding n values costs O(n r), and scoring a step O(r²). Whatever lies outside the span of the modes cannot be
    estimated, so sharp fronts that travel need many modes.

    Attributes:
        modes: U, of shape (n, r), with zero rows at masked points. Training makes its columns orthonormal in the
            weighted norm. Further columns, such as those that a device's calibration adds, need not be.
    """

    layout: Layout
    modes: np.ndarray
    mean: np.ndarray
    scales: np.ndarray
    centred: bool
    sizes: np.ndarray | None = None

    def __post_init__(self) -> None:
        self._check()
        if self.modes.shape[:1] != (self.layout.size,):
            raise ValueError("its basis does not fit its field")

    @property
    def rank(self) -> int:
        """The number of modes, r."""
        return self.modes.shape[1]

    @cached_property
    def grams(self) -> np.ndarray:
        """The inner products (v, r, r) of the modes, over each variable's points."""
        return self.overlaps(self.modes.T).swapaxes(0, 1)

    @cached_property
    def orthonormal(self) -> bool:
        return np.allclose(self.grams.sum(0), np.eye(self.rank), rtol=0, atol=1e-8)

    def expand(self, coordinates: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
        return coordinates @ (self.modes if points is None else self.modes[points]).T

    def variances(self, covariance: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
        rows = self.modes if points is None else self.modes[points]
        return np.einsum("ir,ir->i", rows @ covariance if covariance.ndim == 2 else rows * covariance, rows)

    def overlaps(self, scaled: np.ndarray) -> np.ndarray:
        parts = (
            np.split(array, len(self.scales), axis) for array, axis in ((self.weighed(scaled), 1), (self.modes, 0))
        )
        return np.stack([values @ modes for values, modes in zip(*parts, strict=True)], 1)

    def nearest(self, overlaps: np.ndarray) -> np.ndarray:
        return overlaps.sum(-2) @ np.linalg.pinv(self.grams.sum(0), 1e-12, hermitian=True)

    def squared_norms(self, coordinates: np.ndarray) -> np.ndarray:
        return np.stack([((coordinates @ gram) * coordinates).sum(-1) for gram in self.grams], -1)

    def squared_errors(self, coordinates: np.ndarray, overlaps: np.ndarray, energies: np.ndarray) -> np.ndarray:
        return energies - 2 * (overlaps * coordinates[..., None, :]).sum(-1) + self.squared_norms(coordinates)

    def truncated(self, rank: int) -> "Basis":
        """The same basis with only its leading modes."""
        return replace(self, modes=np.ascontiguousarray(self.modes[:, :rank]))


@dataclass(frozen=True, eq=False)
class Grid(Decoder):
    """A decoder whose n coordinates are the scaled field itself, flat. Those of masked points are ignored.

    It can hold any field, and costs O(n). A projection on it is as large as the data.
    """

    layout: Layout
    mean: np.ndarray
    scales: np.ndarray
    centred: bool
    sizes: np.ndarray | None = None

    def __post_init__(self) -> None:
        self._check()

    @classmethod
    def like(cls, other: Decoder) -> "Grid":
        """The grid of another decoder's field, with the same origin, scales and weights."""
        return cls(other.layout, other.mean, other.scales, other.centred, other.sizes)

    @property
    def rank(self) -> int:
        """The number of values in the field, n."""
        return self.layout.size

    def expand(self, coordinates: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
        chosen = slice(None) if points is None else points
        return np.where(self.valid[chosen], coordinates[..., chosen], 0.0)

    def variances(self, covariance: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
        return self.expand(covariance.diagonal() if covariance.ndim == 2 else covariance, points)

    def overlaps(self, scaled: np.ndarray) -> np.ndarray:
        return scaled.reshape(len(scaled), len(self.scales), self.layout.space_size)

    def nearest(self, overlaps: np.ndarray) -> np.ndarray:
        return overlaps.reshape(*overlaps.shape[:-2], self.rank)

    def squared_norms(self, coordinates: np.ndarray) -> np.ndarray:
        return self.field_norms(self.expand(coordinates))

    def squared_errors(self, coordinates: np.ndarray, overlaps: np.ndarray, energies: np.ndarray) -> np.ndarray:
        return self.squared_norms(coordinates - self.nearest(overlaps))
