"""Sources that keep each time step by itself, mostly in a file of its own. A step is read when it is asked for."""

import math
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from data.mesh import Mesh
from data.readers.contents import Array, Axis, whole
from data.support.errors import InputError
from data.trajectories import States

Places = dict[str, np.ndarray]
_IN_TITLE = re.compile(r"\b(?:time|(?-i:t))\s*[=:]\s*([-+]?\d+\.?\d*(?:e[-+]?\d+)?)(?![\d:/.-]|,\d)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One step of a series. The dictionaries go by a field's name, and need not hold every field.

    Attributes:
        fields: Each (points,), or on a grid. The components of a vector are `U:0`, `U:1` and so on.
        points: The positions of each field, by coordinate name.
        time: Where the step itself gives one.
        aside: Why a field is no part of the state unless it is named.
        meshes: Builds each field's mesh.
        left_out: What is no field at all, each with the reason.
    """

    fields: Mapping[str, States]
    points: dict[str, Places] = field(default_factory=dict)
    time: Any = None
    units: dict[str, str] = field(default_factory=dict)
    aside: dict[str, str] = field(default_factory=dict)
    meshes: dict[str, Callable[[], Mesh | None]] = field(default_factory=dict)
    left_out: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Step:
    """One of the steps that a file holds or lists, before its values are read.

    Attributes:
        parts: What the format's reader needs to read it, such as its grids, zones or files.
        left_out: What in the file belongs to no step, each with the reason.
    """

    path: Path
    time: float | None
    parts: tuple[Any, ...]
    left_out: tuple[str, ...] = ()

    def __str__(self) -> str:
        return str(self.path) + (f" at time {self.time:g}" if self.time is not None else "")


@dataclass(frozen=True, eq=False)
class Series:
    """Steps in time order, the picklable function that reads one, and the positions that all must share.

    A step is a path, or anything else that `load` takes and that names itself as text.
    """

    steps: tuple[Any, ...]
    load: Callable[[Any], Snapshot]
    points: dict[str, Places]

    def read(self, columns: Sequence["Column"], span: slice) -> list[np.ndarray]:
        """(time, *field_shape) for each column, with one visit to each step."""
        steps = self.steps[span]
        blocks = [np.empty((len(steps), *column.shape[1:]), column.dtype) for column in columns]
        for at, step in enumerate(steps):
            snapshot = self.load(step)
            for column, block in zip(columns, blocks, strict=True):
                block[at] = self._values(step, snapshot, column)
            for name in {id(self.points[c.name]): c.name for c in columns if c.name in self.points}.values():
                if not same_places(snapshot.points.get(name, {}), self.points[name]):
                    raise InputError(
                        f"{step} has other points than {self._first}, or has them in another order. "
                        "Resample every step onto one fixed mesh."
                    )
        return blocks

    @property
    def _first(self) -> str:
        return self.steps[0].name if isinstance(self.steps[0], Path) else str(self.steps[0])

    def _values(self, step: Any, snapshot: Snapshot, column: "Column") -> np.ndarray:
        name, first, shape = column.name, self._first, column.shape[1:]
        if name not in snapshot.fields:
            raise InputError(f"{step} has no '{name}', which {first} has. Export every step with the same fields.")
        values = snapshot.fields[name]
        if tuple(values.shape) != shape:
            found, expected = (" × ".join(map(str, sizes)) for sizes in (values.shape, shape))
            raise InputError(
                f"{step} has {found} points, but {first} has {expected}: it is truncated, or the mesh changes. "
                "Export every step on one mesh."
            )
        return whole(values)


@dataclass(frozen=True, eq=False)
class Column:
    """One field of a series, (time, *field_shape)."""

    series: Series
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    stepwise = True

    def __getitem__(self, key: Any, /) -> np.ndarray:
        return read_together([self], [key])[0]


def read_together(values: Sequence[States], keys: Sequence[tuple[slice, ...]]) -> list[np.ndarray]:
    """Each item at its key, without parsing a series' files again for each field. The keys share their times."""
    columns = [item for item in values if isinstance(item, Column)]
    blocks: dict[Column, np.ndarray] = {}
    for series in {column.series for column in columns}:
        own = [column for column in columns if column.series is series]
        span = next(key[0] for item, key in zip(values, keys, strict=True) if item is own[0])
        blocks |= zip(own, series.read(own, span), strict=True)
    return [
        blocks[item][:, *key[1:]] if isinstance(item, Column) else np.asarray(item[key])
        for item, key in zip(values, keys, strict=True)
    ]


def time_in_title(title: str) -> float | None:
    """The time that a step's title or comment states, as in `time = 0.25`."""
    return float(match[1]) if (match := _IN_TITLE.search(title)) else None


def by_time(entries: Iterable[tuple[float, Hashable, Any]]) -> dict[float, list[Any]]:
    """The parts of each step, from each part's time and kind. The steps come in the order in which they were written.

    After a restart, a time has its parts once more. Then it has a multiple of those at the first time, and the later
    ones are kept.
    """
    steps: dict[float, dict[Hashable, list[Any]]] = {}
    for time, kind, part in entries:
        steps[time] = steps.pop(time, {})
        steps[time].setdefault(kind, []).append(part)
    usual = {kind: len(parts) for time in sorted(steps, reverse=True) for kind, parts in steps[time].items()}
    return {
        time: [part for kind, own in kinds.items() for part in (own if len(own) % usual[kind] else own[-usual[kind] :])]
        for time, kinds in steps.items()
    }


def same_places(found: Places, expected: Places) -> bool:
    """Whether positions agree to the rounding of a text file. A direction in which nothing varies may be absent."""
    extents = {name: _extent(values) for name, values in expected.items()}
    for name, values in expected.items():
        if name not in found:
            if extents[name]:
                return False
            continue
        tolerance = 1e-4 * max(extents[other] for other in expected if other == name or {name, other} <= set("xyz"))
        if found[name].shape != values.shape or not np.allclose(found[name], values, 0, tolerance, equal_nan=True):
            return False
    return True


def components(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """A scalar field (points,) as itself, and a vector or tensor (points, ...) as one field for each component."""
    columns = values.reshape(len(values), math.prod(values.shape[1:])).T
    return {name: columns[0]} if len(columns) == 1 else {f"{name}:{i}": column for i, column in enumerate(columns)}


def columns_of(steps: Sequence[Any], load: Callable[[Any], Snapshot], first: Snapshot) -> dict[str, Column]:
    """The fields of the first snapshot, through all the steps."""
    series = Series(tuple(s.absolute() if isinstance(s, Path) else s for s in steps), load, first.points)
    return {
        name: Column(series, name, (len(steps), *values.shape), np.result_type(values.dtype, np.float32))
        for name, values in first.fields.items()
    }


def arrays(
    steps: Sequence[Any], load: Callable[[Any], Snapshot], first: Snapshot, time: Axis, units: str = ""
) -> dict[str, Array]:
    """Describe a series of fields (points,) by its first snapshot."""
    return {
        name: Array(
            column,
            (time, Axis("point")),
            first.units.get(name, units),
            {key: values[None] for key, values in without_flat(first.points.get(name, {})).items()},
            aside=first.aside.get(name, ""),
            left_out=first.left_out,
            mesh=first.meshes.get(name),
        )
        for name, column in columns_of(steps, load, first).items()
    }


def xyz(points: np.ndarray) -> Places:
    """(points, dimensions) as `x`, `y` and `z`."""
    return dict(zip("xyz", points.T, strict=False))


def without_flat(places: Places) -> Places:
    """Drop a direction in which the mesh is flat."""
    extents = {name: _extent(values) for name, values in places.items()}
    widest = max((extent for name, extent in extents.items() if name in ("x", "y", "z")), default=0)
    return {name: values for name, values in places.items() if extents[name] > 1e-6 * widest * (name in set("xyz"))}


def _extent(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.ptp(known.astype(float))) if known.size else 0.0
