"""A regular grid with its masks and its ends, and which of its points are neighbours."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Domain:
    """The points of a regular grid of d dimensions.

    Attributes:
        valid: Which values (variables, *shape) the field has. It is False at masked points.
        periodic: Whether each direction (d,) wraps round. One that does not ends in walls.
        spacing: The distance (d,) between neighbours along each direction, as a multiple of the least.
    """

    valid: np.ndarray
    periodic: np.ndarray
    spacing: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of points along each direction."""
        return self.valid.shape[1:]

    @property
    def variables(self) -> int:
        """The number of values at a point."""
        return len(self.valid)

    @property
    def points(self) -> int:
        """The number of points, masked ones included."""
        return math.prod(self.shape)

    @cached_property
    def places(self) -> np.ndarray:
        """Each point's index (d, points) along each direction."""
        return np.indices(self.shape).reshape(len(self.shape), -1)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """The flat indices (3ᵈ, points) of the block of points around each point, whose middle row is the point itself.

        Past a wall the last point is repeated, and a masked neighbour is replaced by the point itself. Nothing then
        flows through either, unless a law says so.
        """
        sizes, inside = np.array(self.shape)[:, None], self.valid.any(0).ravel()
        rows = []
        for offset in itertools.product((-1, 0, 1), repeat=len(self.shape)):
            moved = self.places + np.array(offset)[:, None]
            moved = np.where(self.periodic[:, None], moved % sizes, moved.clip(0, sizes - 1))
            index = np.ravel_multi_index(tuple(moved), self.shape)
            rows.append(np.where(inside[index], index, np.arange(self.points)))
        return np.stack(rows)

    @cached_property
    def edges(self) -> np.ndarray:
        """True (2 d, points) where a wall or a mask lies next to a point, before it or after it in each direction."""
        middle, strides = len(self.neighbours) // 2, 3 ** np.arange(len(self.shape))
        return self.neighbours[np.concatenate([middle - strides, middle + strides])] == np.arange(self.points)

    def squared_distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The squared distances (a, b) between places (d, a) and (d, b).

        A periodic direction is bent into a circle and measured by its chords. A Gaussian of the way round the circle
        would not be a covariance.
        """
        squares = np.zeros((first.shape[1], second.shape[1]), np.float32)
        for axis, size in enumerate(self.shape):
            gaps = (first[axis, :, None] - second[axis]).astype(np.float32)
            if self.periodic[axis]:
                gaps = size / math.pi * np.sin(math.pi / size * gaps)
            squares += (float(self.spacing[axis]) * gaps) ** 2
        return squares
