"""Reading a field as a regular grid: which axes are directions, and which of those wrap round."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from data.layout import Layout
from data.support.errors import InputError
from estimators.model.dynamics.local import Domain

Boundary = Literal["periodic", "walls"]
Boundaries = Boundary | dict[str, Boundary] | None


@dataclass(frozen=True, eq=False)
class Geometry:
    """A field's grid, and how its flat values lie on it.

    Attributes:
        names: The name of each direction.
        sources: As in `LocalDynamics`, and so is `targets`.
    """

    domain: Domain
    names: tuple[str, ...]
    sources: np.ndarray
    targets: np.ndarray

    @property
    def boundaries(self) -> str:
        """What was taken for each direction, as in "x periodic, y walls"."""
        words = np.where(self.domain.periodic, "periodic", "walls")
        return ", ".join(f"{name} {word}" for name, word in zip(self.names, words, strict=True))


@dataclass(frozen=True)
class GridReading:
    """What is set by hand in reading a grid.

    Attributes:
        most_components: An axis with no more entries than this holds components, such as those of a velocity.
        seam_factor: A direction is periodic if its two ends differ no more than this many times as much as
            neighbours do. Between walls they differ tens of times as much.
        widest_cell: Spacings that differ by more than this factor are taken to be in different units.
    """

    most_components: int = 4
    seam_factor: float = 3.0
    widest_cell: float = 10.0

    def directions(self, layout: Layout) -> list[int]:
        """The axes of the field's shape that are directions in space."""
        first = len(layout.shape) - len(layout.space_shape)
        return [axis for axis in range(first, len(layout.shape)) if layout.shape[axis] > self.most_components]

    def obstacle(self, layout: Layout) -> str | None:
        """Why the field is not on a regular grid, as the end of a sentence; None if it is."""
        directions = self.directions(layout)
        listed = len(directions) == 1 and (layout.mesh is not None or len(layout.points) > 1)
        if listed or any(layout.axes[axis] in layout.labels for axis in directions):
            return "the field is a list of points or a mesh, and local dynamics need a regular grid"
        if not 1 <= len(directions) <= 3:
            return f"local dynamics need a grid of one to three directions, and the field has {len(directions)}"
        return None

    def check(self, layout: Layout, boundaries: Boundaries) -> None:
        """Refuse boundaries for a direction that the field does not have."""
        names = [layout.axes[axis] for axis in self.directions(layout)]
        for name in set(boundaries if isinstance(boundaries, Mapping) else ()) - set(names):
            raise InputError(f"--boundaries: the field has no direction '{name}'. Choose from: {', '.join(names)}.")

    def geometry(self, layout: Layout, valid: np.ndarray, sample: np.ndarray, boundaries: Boundaries) -> Geometry:
        """The grid of a field with the mask `valid` (n,), from a `sample` (N, n) of its snapshots."""
        directions = self.directions(layout)
        names, shape = tuple(layout.axes[axis] for axis in directions), [layout.shape[axis] for axis in directions]
        whole = np.moveaxis(np.arange(layout.size).reshape(layout.shape), directions, range(-len(shape), 0))
        whole = whole.reshape(-1, *shape)
        fields, periodic, kept = (sample - sample.mean(0))[:, whole], [], []
        for axis, name in enumerate(names):
            given = boundaries.get(name) if isinstance(boundaries, Mapping) else boundaries
            wraps, repeats = self._seam(np.moveaxis(fields, 2 + axis, 0).reshape(shape[axis], -1))
            periodic.append(wraps if given is None else given == "periodic")
            kept.append(shape[axis] - (periodic[-1] and repeats))
        sources, targets = whole[tuple(map(slice, [len(whole), *kept]))], np.empty(layout.size, int)
        repeated = [(0, 0)] + [(0, size - own) for size, own in zip(shape, kept, strict=True)]
        targets[whole] = np.pad(np.arange(sources.size).reshape(sources.shape), repeated, "wrap")
        return Geometry(
            Domain(valid[sources], np.array(periodic), self._spacing(layout, names)), names, sources, targets
        )

    def _seam(self, slices: np.ndarray) -> tuple[bool, bool]:
        """Whether the last of these slices (size, k) of fluctuations is next to the first, and whether it is the first.

        Differences are relative to the slices' own energy, or two walls that hold a field at zero would look joined.
        """

        def difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            energy = (first**2 + second**2).sum(-1)
            return np.divide(((first - second) ** 2).sum(-1), energy, out=np.ones_like(energy), where=energy > 0)

        usual, seam = np.median(difference(slices[1:], slices[:-1])), difference(slices[:1], slices[-1:])[0]
        mirrored = difference(slices[1:2], slices[-2:-1])[0] < usual / 100
        wraps = bool(seam <= self.seam_factor * usual and not mirrored)
        return wraps, wraps and bool(seam < usual / 100)

    def _spacing(self, layout: Layout, names: tuple[str, ...]) -> np.ndarray:
        ticks = [layout.coordinates.get(name) for name in names]
        steps = np.array([np.nan if t is None else np.median(np.abs(np.diff(t.astype(float)))) for t in ticks])
        comparable = steps.min() > 0 and steps.max() <= self.widest_cell * steps.min()
        return steps / steps.min() if comparable else np.ones(len(names))
