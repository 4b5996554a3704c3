"""Axes for arrays that name none, from the vectors that lie beside them: `t`, `x`, `y` and the like."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from data.positions import canonical
from data.readers.contents import TIME_NAMES, Array, Axis, whole
from data.support.errors import InputError, log
from data.support.hdf5 import text, texts
from data.tables.times import parse_times
from data.time import seconds_in
from data.trajectories import States

POSITION = re.compile(
    r"([xyz])\1?(?:[-_]?(?:coordinates?|coords?|grid|star))?|(r|lons?|lats?|longitudes?|latitudes?|depth)"
)
POINT_LISTS = frozenset({"points", "coords", "coordinates", "nodes", "vertices", "geometry", "xy", "xyz", "x_star"})
MOMENT_NAMES = frozenset({"t", "time", "timevalue", "sim_time", "simtime", "current_time", "solution_time"})
_UNSURE = (
    "they fit more than one axis, as on a square grid, so nothing says which axis is which. To name the axes, save the "
    "positions as matrices of a snapshot's shape, as meshgrid makes them"
)
_INDICES = re.compile(
    r"topology|connectivity|cells|elements|faces|triangles|(\w+_)?(ids?|index|indices)|steps?|iter\w*"
)


@dataclass(frozen=True, eq=False)
class _Neighbour:
    path: str
    values: np.ndarray
    units: str


def label(
    values: Mapping[str, States], units: Mapping[str, str] | None = None, *, time_first: bool = True
) -> dict[str, Array]:
    """Describe each array by its neighbours, matching them to its axes by length.

    Args:
        values: By name; `/` separates groups. A neighbour in a nearer group wins.
        time_first: Whether the format's custom puts time first, for arrays that nothing else describes.
    """
    units = units or {}
    helpers = {
        name: _Neighbour(name, whole(values[name]), units.get(name, ""))
        for name in sorted(values)
        if _describes_others(name, values[name])
    }
    helpers = {name: helper for name, helper in helpers.items() if not _is_temperature(helper, helpers)}

    def described(names: list[str], by: Mapping[str, _Neighbour]) -> Iterator[tuple[str, Array]]:
        index = _index(by)
        for name in names:
            array = _describe(values[name], _beside(name, index), time_first)
            counts = values[name].dtype.kind in "iu" and _INDICES.fullmatch(_base(name))
            yield name, replace(array, units=units.get(name, ""), aside="indices" if counts else "")

    rest = [name for name, item in values.items() if name not in helpers and item.dtype.kind in "fiubc" and item.shape]
    arrays = dict(described(rest, helpers))
    if any(len(array.long_axes) > 1 or array.points for array in arrays.values()):
        return arrays
    # With nothing else to describe, a matrix called X is the field itself.
    matrices = [name for name, helper in helpers.items() if np.squeeze(helper.values).ndim > 1]
    return arrays | dict(described(matrices, {name: h for name, h in helpers.items() if name not in matrices}))


def with_dates(stored: Any, where: str) -> np.ndarray | None:
    """Text as dates, in its own shape; None if it is other text."""
    spelled = texts(np.ravel(stored))
    try:
        return parse_times(spelled, None, lambda _: where).reshape(np.shape(stored))
    except InputError as error:
        if any(re.search(r"\d", cell) for cell in spelled):
            log.warning(f"{error} These times are not used.")
        return None


def since_epoch(stored: States, attributes: Mapping[str, Any]) -> np.ndarray | None:
    """A vector in units such as "hours since 2020-01-01" as dates; None unless it is one, on the usual calendar."""
    unit, _, start = text(attributes.get("units", "")).partition(" since ")
    usual = text(attributes.get("calendar", "standard")).lower() in ("standard", "gregorian", "proleptic_gregorian")
    if not (
        usual and (seconds := seconds_in(unit)) and len(stored.shape) < 2 and re.match(r"(1[6-9]|2\d)\d\d-", start)
    ):
        return None
    offsets = whole(stored).astype(float) * seconds
    if not (np.abs(offsets) < 1e12).all() or (epoch := with_dates(start, "The units of time")) is None:
        return None
    return np.asarray(epoch + np.round(offsets * 1e6).astype("timedelta64[us]"))


def moment_of(attribute: Any) -> Any:
    """The one number or date that an attribute holds, if it does."""
    value = np.ravel(attribute)
    if value.size != 1 or value.dtype.kind in "fiu":
        return value[0] if value.size == 1 else None
    try:
        return np.float64(texts(value)[0])
    except ValueError:
        dates = with_dates(value, "an attribute") if re.match(r"\d{4}-", texts(value)[0]) else None
        return None if dates is None else dates[0]


def _base(name: str) -> str:
    return name.rpartition("/")[2].lower()


def _describes_others(name: str, item: States) -> bool:
    base, rank = _base(name), sum(size > 1 for size in item.shape)
    if item.dtype.kind not in "fiuM" or 0 in item.shape:
        return False
    if rank == 0:
        return base == "dt" or item.dtype.kind == "M" or (base in MOMENT_NAMES and not name.endswith("T"))
    if base in TIME_NAMES or item.dtype.kind == "M":
        return rank == 1
    small = np.prod(item.shape) <= 2**24  # larger ones are fields called X, and must stay on disk
    return bool(small and (_coordinate(base) or (base in POINT_LISTS and rank == 2)))


def _coordinate(name: str) -> str | None:
    if match := POSITION.fullmatch(name):
        return match[1] or match[2]
    return canonical(name) if canonical(name) in ("latitude", "longitude") else None


def _is_temperature(helper: _Neighbour, helpers: Mapping[str, _Neighbour]) -> bool:
    """A vector `T` is a time only if it rises, and no other time lies beside it."""
    group, _, name = helper.path.rpartition("/")
    if name not in ("T", "Ts", "TS", "TT"):
        return False
    rivals = (f"{group}/{other}".lstrip("/") for other in ("t", "time", "Time", "times"))
    return any(rival in helpers for rival in rivals) or not (np.diff(helper.values.ravel()) > 0).all()


Index = dict[tuple[str, ...], dict[str, dict[str | None, _Neighbour]]]


def _index(helpers: Mapping[str, _Neighbour]) -> Index:
    """By group, the neighbours in it or below it: by their name, then by the kind of subgroup that holds them."""
    index: Index = {}
    for name, helper in helpers.items():
        groups = tuple(name.split("/")[:-1])
        for depth in range(len(groups) + 1):
            index.setdefault(groups[:depth], {}).setdefault(_base(name), {})[_kind(groups, depth)] = helper
    return index


def _kind(groups: tuple[str, ...], depth: int) -> str | None:
    return re.sub(r"\d", "", groups[depth]) if depth < len(groups) else None


def _beside(name: str, index: Index) -> dict[str, _Neighbour]:
    """The nearest neighbour of each name. What lies in a sibling such as `run2` says nothing about `run1`."""
    groups, found = tuple(name.split("/")[:-1]), {}
    for depth in range(len(groups) + 1):
        for base, kinds in index.get(groups[:depth], {}).items():
            others = [helper for kind, helper in kinds.items() if kind != _kind(groups, depth)]
            if nearest := kinds.get(None) or next(reversed(others), None):
                found[base] = nearest
    return found


def _describe(item: States, beside: Mapping[str, _Neighbour], time_first: bool) -> Array:
    shape = tuple(item.shape)
    timed = {name: n for name, n in beside.items() if name in TIME_NAMES | MOMENT_NAMES or n.values.dtype.kind == "M"}
    clocks = {name: n for name, n in timed.items() if n.values.size > 1}
    moment = next((n.values.ravel()[0] for n in timed.values() if n.values.size == 1), None)
    positions = _positions({name: np.squeeze(n.values) for name, n in beside.items() if name not in timed})
    if (known := _as_pdebench(shape, beside, clocks, positions)) is not None:
        return Array(item, known)
    axes = [Axis()] * len(shape)
    for name, clock in clocks.items():
        for i in (i for i, size in enumerate(shape) if size == clock.values.size):
            axes[i] = Axis(name, clock.values.ravel(), clock.units, "marked")
    marked = [i for i, axis in enumerate(axes) if axis.time]
    free = [i for i, size in enumerate(shape) if size > 1 and i not in marked]
    for name, values in positions.items():  # positions that are stored again for every time
        if len(marked) == 1 and values.shape == shape and not np.ptp(values, axis=marked[0]).any():
            positions[name] = values.take(0, marked[0])
    points, unsure = _placed(shape, free, positions)
    unplaced = [i for i in free if all(values.shape[i] == 1 for values in points.values())]
    for i in free:
        along = [name for name, values in points.items() if values.shape[i] > 1]
        if len(along) == 1 and points[along[0]].size == shape[i]:
            axes[i] = Axis(along[0], points.pop(along[0]).ravel())
    # On a square grid nothing tells x from y. The axes are space all the same, and where x equals y, so is either.
    for size in {positions[name].size for name in unsure if positions[name].ndim == 1}:
        vectors = [positions[name] for name in unsure if positions[name].shape == (size,)]
        if len(sides := [i for i in unplaced if shape[i] == size]) == len(vectors):
            equal = all(np.array_equal(vector, vectors[0]) for vector in vectors)
            for i in sides:
                axes[i] = Axis(values=vectors[0] if equal else np.arange(size))
                unplaced.remove(i)

    if len(unplaced) == 1 and len(free) > 1:
        (odd,) = unplaced
        scattered = len(free) == 2 and len(points) > 1
        if scattered and shape[odd] <= 3:
            axes[odd] = Axis(role="components")
        elif len(marked) == 1 and odd == free[0] < marked[0] < free[1] and shape[odd] > 3:
            axes[odd] = Axis(role="runs")  # (runs, time, space), where the file gives every direction's positions
        if not clocks:
            axes[odd] = replace(axes[odd], time="assumed")
    elif not clocks and unplaced and time_first and unplaced[0] == free[0]:
        axes[free[0]] = Axis(time="assumed")
    if "dt" in beside:
        axes = [replace(axis, step=float(beside["dt"].values.item())) for axis in axes]
    spare = None if marked or not clocks else next(iter(clocks.values())).values.ravel()
    left_out = (f"the positions {', '.join(unsure)} ({_UNSURE})",) if unsure else ()
    return Array(item, tuple(axes), points=points, moment=moment, spare_times=spare, left_out=left_out)


def _placed(
    shape: tuple[int, ...], free: list[int], positions: Mapping[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The positions that fit the axes in one way, shaped to broadcast, and the names of those that fit in several."""
    points, unsure = {}, []
    for name, values in positions.items():
        runs = [free[k : k + values.ndim] for k in range(len(free))]
        fits = [run for run in runs if tuple(shape[i] for i in run) == values.shape]
        if len(fits) == 1:
            points[name] = values.reshape([size if i in fits[0] else 1 for i, size in enumerate(shape)])
        elif fits:
            unsure.append(name)
    return points, unsure


def _as_pdebench(
    shape: tuple[int, ...],
    beside: Mapping[str, _Neighbour],
    clocks: Mapping[str, _Neighbour],
    positions: Mapping[str, np.ndarray],
) -> tuple[Axis, ...] | None:
    """PDEBench names its vectors `grid/x` or `x-coordinate`, and always stores ([runs,] t, x, y, z[, channels])."""
    marks = [neighbour for neighbour in beside.values() if re.search(r"(^|/)grid/[xt]$|-coordinate$", neighbour.path)]
    if len(marks) < 2 or len(clocks) != 1 or any(values.ndim != 1 for values in positions.values()):
        return None
    ((name, clock),) = clocks.items()
    space = [Axis(direction, positions[direction]) for direction in "xyz" if direction in positions]
    for lead in (0, 1)[:: -1 if name.endswith("coordinate") else 1]:
        steps, sizes, rest = shape[lead : lead + 1], shape[lead + 1 :][: len(space)], shape[lead + 1 + len(space) :]
        # Some of its files list one time more than they hold.
        fits = steps and clock.values.size - steps[0] in (0, 1) and len(rest) < 2
        if fits and space and sizes == tuple(positions[axis.name].size for axis in space):
            time = Axis(name, clock.values.ravel()[: steps[0]], clock.units, "marked")
            return (*[Axis(role="runs")] * lead, time, *space, *[Axis(role="components")] * len(rest))
    return None


def _positions(beside: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    positions: dict[str, np.ndarray] = {}
    for name, values in beside.items():
        if name in POINT_LISTS and values.ndim == 2 and min(values.shape) <= 3:
            columns = dict(zip("xyz", values.T if values.shape[1] <= 3 else values, strict=False))
            positions |= {key: column for key, column in columns.items() if np.ptp(column)}
        elif coordinate := _coordinate(name):
            positions[coordinate] = values
    return positions
