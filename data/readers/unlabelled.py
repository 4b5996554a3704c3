"""Axes for arrays that name none, from the vectors that lie beside them: `t`, `x`, `y` and the like."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from data.readers.arrays import TIME_NAMES, Array, Axis
from data.trajectories import States

POSITION = re.compile(r"([xyz])\1?(?:[-_]?(?:coordinates?|coords?|grid|star))?|(r|lon|lat|longitude|latitude|depth)")
POINT_LISTS = frozenset({"points", "coords", "coordinates", "nodes", "xy", "xyz", "x_star"})


def label(
    values: Mapping[str, States], units: Mapping[str, str] | None = None, *, time_first: bool = True
) -> dict[str, Array]:
    """Describe each array by its neighbours, matching them to its axes by length.

    Args:
        values: By name; `/` separates groups. A neighbour in a nearer group wins.
        time_first: Whether the format's custom puts time first, for arrays that nothing else describes.
    """
    units = units or {}
    helpers = {name for name, item in values.items() if _describes_others(name, item)}
    loaded = {name: np.asarray(values[name][(slice(None),) * len(values[name].shape)]) for name in sorted(helpers)}
    arrays = {}
    for name, item in values.items():
        if name not in helpers and item.dtype.kind in "fiubc" and item.shape:
            nearest = {_base(other): other for other in sorted(loaded, key=lambda other: _nearness(name, other))}
            beside = {
                base: (loaded[other], units.get(other, ""))
                for base, other in nearest.items()
                if _nearness(name, other) >= 0
            }
            arrays[name] = replace(_describe(item, beside, time_first), units=units.get(name, ""))
    if any(sum(size > 1 for size in array.shape) > 1 for array in arrays.values()):
        return arrays
    # With nothing else to describe, a matrix called X or T is the field itself.
    matrices = {name: item for name, item in loaded.items() if np.squeeze(item).ndim > 1}
    beside = {_base(name): (item, units.get(name, "")) for name, item in loaded.items() if name not in matrices}
    return arrays | {
        name: replace(_describe(item, beside, time_first), units=units.get(name, "")) for name, item in matrices.items()
    }


def _base(name: str) -> str:
    return PurePosixPath(name).name.lower()


def _nearness(name: str, other: str) -> int:
    """How many groups two arrays share; -1 for the times of another run, which say nothing about this one."""
    own, theirs = PurePosixPath(name).parent.parts, PurePosixPath(other).parent.parts
    shared = next((i for i, (a, b) in enumerate(zip(own, theirs, strict=False)) if a != b), min(len(own), len(theirs)))
    sibling_runs = shared < min(len(own), len(theirs)) and re.sub(r"\d", "", own[shared]) == re.sub(
        r"\d", "", theirs[shared]
    )
    return -1 if sibling_runs else shared


def _describes_others(name: str, item: States) -> bool:
    base, rank = _base(name), sum(size > 1 for size in item.shape)
    if item.dtype.kind not in "fiuM":
        return False
    if base in TIME_NAMES or item.dtype.kind == "M":
        return rank == 1
    if base == "dt":
        return rank == 0 and 0 not in item.shape
    small = np.prod(item.shape) <= 2**24  # larger ones are fields called X, and must stay on disk
    return bool(small and rank >= 1 and (POSITION.fullmatch(base) or (base in POINT_LISTS and rank == 2)))


def _describe(item: States, beside: Mapping[str, tuple[np.ndarray, str]], time_first: bool) -> Array:
    shape, axes = tuple(item.shape), [Axis()] * len(item.shape)
    clocks = {name: pair for name, pair in beside.items() if name in TIME_NAMES or pair[0].dtype.kind == "M"}
    for name, (times, units) in clocks.items():
        for i in (i for i, size in enumerate(shape) if size == times.size):
            axes[i] = Axis(name, times.ravel(), units, "marked")

    positions = _positions({name: np.squeeze(values) for name, (values, _) in beside.items() if name not in clocks})
    free = [i for i, size in enumerate(shape) if size > 1 and axes[i].time is None]
    points = {}
    for name, values in positions.items():
        runs = [free[k : k + values.ndim] for k in range(len(free))]
        fits = [run for run in runs if tuple(shape[i] for i in run) == values.shape]
        if len(fits) == 1:  # on a square grid, nothing tells x from y
            points[name] = values.reshape([size if i in fits[0] else 1 for i, size in enumerate(shape)])
    unplaced = [i for i in free if all(values.shape[i] == 1 for values in points.values())]
    for i in free:
        along = [name for name, values in points.items() if values.shape[i] > 1]
        if len(along) == 1 and points[along[0]].size == shape[i]:
            axes[i] = Axis(along[0], points.pop(along[0]).ravel())

    if not clocks and unplaced:
        if len(unplaced) == 1 and len(free) > 1:
            axes[unplaced[0]] = Axis(time="assumed")
        elif time_first and unplaced[0] == free[0]:
            axes[free[0]] = Axis(time="assumed")
    if "dt" in beside:
        axes = [replace(axis, step=float(beside["dt"][0].item())) for axis in axes]
    return Array(item, tuple(axes), points=points)


def _positions(beside: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    positions: dict[str, np.ndarray] = {}
    for name, values in beside.items():
        if name in POINT_LISTS and values.ndim == 2 and min(values.shape) <= 3:
            positions |= zip("xyz", values.T if values.shape[1] <= 3 else values, strict=False)
        elif match := POSITION.fullmatch(name):
            positions[match[1] or match[2]] = values
    return positions
