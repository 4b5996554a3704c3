"""Outputs: the named quantities that users want of a field, such as its hottest point or the lift."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from data.trajectories import Dataset, Trajectory
from estimators.model.decoder import Decoder

EXTREMES = {"max": np.maximum, "min": np.minimum}
SUMS = ("mean", "integral")
RECORDED = "recorded"
VALUES_AT_ONCE = 2**22  # of the field, so that a large region over a long record needs little memory


@dataclass(frozen=True, eq=False)
class Outputs:
    """The definitions of a run's q outputs. They say nothing of modes, so they hold for any decoder of the field.

    Attributes:
        kinds: For each name, "max", "min", "mean" or "integral" over a region, or "recorded" for a series that was
            stored beside the field.
        units: For each name; empty where it is unknown.
        points: The flat indices (k,) of all the regions, one after the other.
        owners: The number (k,) of the output that each of those points belongs to.
        weights: The factor (k,) on each point in a mean or an integral.
    """

    names: tuple[str, ...] = ()
    kinds: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    points: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    owners: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    weights: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not len(self.names) == len(self.kinds) == len(self.units) or set(self.kinds) - {*EXTREMES, *SUMS, RECORDED}:
            raise ValueError("its outputs are not of known kinds")

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def recorded(self) -> np.ndarray:
        """Which of the outputs (q,) are recorded series, and so cannot be computed from the field."""
        return np.array([kind == RECORDED for kind in self.kinds], bool)

    @cached_property
    def regions(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The flat indices and the weights of each output. A recorded one has none."""
        return [(self.points[self.owners == i], self.weights[self.owners == i]) for i in range(len(self))]

    def of_field(self, flat: np.ndarray) -> np.ndarray:
        """The outputs (..., q) of flat fields (..., n). They are NaN if recorded, or if their region has a gap."""
        values = np.full((*flat.shape[:-1], len(self)), np.nan)
        for i, (kind, (points, weights)) in enumerate(zip(self.kinds, self.regions, strict=True)):
            if kind != RECORDED:
                inside = flat[..., points]
                values[..., i] = inside @ weights if kind in SUMS else EXTREMES[kind].reduce(inside, -1)
        return values

    def measure(self, dataset: Dataset, run: Trajectory, span: slice, block: np.ndarray) -> np.ndarray:
        """The true outputs (steps, q) in a `span` of a trajectory, whose flat fields are `block`. NaN is unknown."""
        values = self.of_field(block)
        for i in np.flatnonzero(self.recorded):
            if run.outputs is not None and self.names[i] in dataset.output_names:
                values[:, i] = run.outputs[span, dataset.output_names.index(self.names[i])]
        return np.where(np.isfinite(values), values, np.nan)

    def of_coordinates(self, decoder: Decoder, coordinates: np.ndarray) -> np.ndarray:
        """The outputs (..., q) of the fields that coordinates (..., r) stand for, with zeros for recorded ones."""
        matrix, origin = linear_part(self, decoder)
        values = coordinates @ matrix + origin
        for i, (kind, (points, _)) in enumerate(zip(self.kinds, self.regions, strict=True)):
            if kind in EXTREMES:
                extreme, pieces = EXTREMES[kind].reduce, _pieces(points, values[..., 0].size)
                values[..., i] = extreme([extreme(decoder.reconstruct(coordinates, part), -1) for part in pieces])
        return values


NO_OUTPUTS = Outputs()


@lru_cache(maxsize=8)
def linear_part(outputs: Outputs, decoder: Decoder) -> tuple[np.ndarray, np.ndarray]:
    """The matrix (r, q) and the vector (q,) that give the means and the integrals. Other outputs have zeros."""
    matrix, origin = np.zeros((decoder.rank, len(outputs))), np.zeros(len(outputs))
    for i, (kind, (points, weights)) in enumerate(zip(outputs.kinds, outputs.regions, strict=True)):
        if kind in SUMS:
            matrix[:, i] = np.concatenate([rows @ weights for rows in _unit_fields(decoder, points)])
            origin[i] = decoder.origin[points] @ weights
    return matrix, origin


def affine_at(decoder: Decoder, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix (r, k) and the vector (k,) that take coordinates to the field's values at these flat indices."""
    return np.vstack(list(_unit_fields(decoder, points))), decoder.origin[points]


def _unit_fields(decoder: Decoder, points: np.ndarray) -> Iterator[np.ndarray]:
    """What a unit of each coordinate adds at these points, for a few coordinates at once: a grid has n of them."""
    for rows in _pieces(np.arange(decoder.rank), max(decoder.rank, len(points))):
        yield decoder.expand(np.eye(len(rows), decoder.rank, rows[0]), points) * decoder.scale[points]


def _pieces(indices: np.ndarray, values_each: int) -> list[np.ndarray]:
    return np.array_split(indices, min(len(indices), 1 + len(indices) * values_each // VALUES_AT_ONCE))
