"""Stacking numbered arrays along time.

In formats such as HDF5 and NetCDF, `u_1`, `u_2` and so on may be the steps of one run or whole runs. Their times, their
axes and their names decide which, and where these do not, the user is asked.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from data.readers.assembly import choice
from data.readers.contents import STEPS, Array, Axis, Contents, Options, flag
from data.readers.conventions.unlabelled import POSITION
from data.readers.series import snapshots
from data.readers.series.numbering import NUMBER, Numbered, in_series, series_of
from data.readers.series.time_tables import times_beside
from data.support.errors import InputError, log
from data.time import seconds_in

FEWEST = 5  # numbered arrays that may be steps. So few would train nothing, so fewer are runs or components

Reader = Callable[[Any], dict[str, Array]]
"""Gives the arrays of a file, or of one numbered data set."""


def of_files(paths: Sequence[Path], read: Reader, options: Options) -> Iterator[Contents]:
    """Files of one format: a series where each holds one step, and otherwise each by itself, in the order given."""
    first = within(read(paths[0]), options, str(paths[0]))
    found: dict[Path, Contents | None] = {}
    if len(paths) > 1 and _may_be_steps(_fields(first, options), options):
        groups = series_of(paths, options.dates)
        if len(groups) == len(paths):  # names such as jan.nc and feb.nc say nothing, but the files may state times
            groups = [Numbered("series", tuple(paths))]
        for files in (files for files in groups if len(files.paths) > 1):
            source = span_of(files.paths)
            if arrays := _stacked(files, read, options, source, "files"):
                one_state = len({array.shape for array in arrays.values() if not array.aside}) == 1
                found |= dict.fromkeys(files.paths)
                found[files.paths[0]] = Contents(files.name, source, arrays, one_state)
    for path in paths:
        if path not in found:
            yield Contents(path.stem, str(path), first if path is paths[0] else within(read(path), options, str(path)))
        elif (contents := found[path]) is not None:
            yield contents


def within(arrays: dict[str, Array], options: Options, source: str) -> dict[str, Array]:
    """A file's arrays, with those that are the steps of one field, such as `step_0/u` and `step_1/u`, made one."""
    loose = [name for name, array in arrays.items() if NUMBER.search(name) and _may_be_steps([array], options)]
    if len(loose) < 2 or (options.variable and set(choice.split_names(options.variable)) <= set(arrays)):
        return arrays
    arrays = dict(arrays)
    for members in in_series([(name, arrays[name].shape, _with_decimal_point(name)) for name in loose], options.dates):
        name = _field_name(*members.around)
        timed = len({arrays[member].moment for member in members.paths} - {None}) == len(members.paths)
        enough = 2 if timed or members.counts == "steps" or options.time_axis == STEPS else FEWEST
        if len(members.paths) < enough or name in arrays or not _is_wanted(name, options):
            continue
        where = f"{source}, {members.paths[0]} to {members.paths[-1]}"
        held = {member: {name: arrays[member]} for member in members.paths}
        if stacked := _stacked(members, held.__getitem__, replace(options, variable=None), where, "data sets"):
            arrays = {key: array for key, array in arrays.items() if key not in held} | stacked
    return arrays


def _with_decimal_point(name: str) -> str:
    """FEniCSx names the data set of the time 0.25 `Function/u/0_25`."""
    return re.sub(r"^(Function/.+/\d+)_(?=\d)", r"\1.", name)


def span_of(paths: Sequence[Path]) -> str:
    """Several files, for a message."""
    last = paths[-1].name if paths[-1].parent == paths[0].parent else paths[-1]
    return f"{paths[0]} to {last}" if len(paths) > 1 else str(paths[0])


def in_stated_order(members: Numbered, moments: Sequence[Any], kind: str, dates: str | None) -> tuple[list[Any], Axis]:
    """The steps and their times: those that they state, those in a table beside them, or the numbers in their names.

    Numbered steps stay in the order of their numbers, in which they were written, so that a restart shows.
    """
    paths, numbers = list(members.paths), members.numbers
    if (times := _stated(moments)) is not None:
        order = np.argsort(times, kind="stable") if numbers is None else np.arange(len(paths))
        return [paths[i] for i in order], Axis("time", times[order], time="marked", origin=f"the {kind}")
    if numbers is not None and isinstance(paths[0], Path) and (listed := times_beside(paths, numbers, dates)):
        return paths, listed
    return paths, Axis(
        "time", numbers, time="marked", origin="nowhere" if numbers is None else f"the names of the {kind}"
    )


def _stated(moments: Sequence[Any]) -> np.ndarray | None:
    """The steps' own times, unless one has none or most share one, as where a writer leaves them at 0."""
    if any(moment is None for moment in moments) or len({np.asarray(m).dtype.kind in "Mm" for m in moments}) != 1:
        return None
    times = np.array(moments)
    return times if 2 * len(np.unique(times)) > len(times) and np.isfinite(times).all() else None


def _snapshot(read: Reader, step: Any) -> snapshots.Snapshot:
    arrays = read(step)
    places = {
        # The axis's number is in the key, so that a step with its axes in another order does not pass.
        name: {f"{i} {a.name}": a.values for i, a in enumerate(array.axes) if a.values is not None and not a.time}
        | array.points
        for name, array in arrays.items()
    }
    return snapshots.Snapshot({name: array.values for name, array in arrays.items()}, places)


def _stacked(members: Numbered, read: Reader, options: Options, source: str, kind: str) -> dict[str, Array] | None:
    """The members' arrays with time put in front; None if the members are runs."""
    arrays = read(members.paths[0])
    fields = _fields(arrays, options)
    if not fields or not _may_be_steps(fields, options):
        return None
    lead = next(name for name, array in arrays.items() if array is fields[0])
    last = read(members.paths[-1]).get(lead)
    if last is None or (last.shape != fields[0].shape and not all(map(_is_all_space, fields))):
        return None
    moments = [_moment(fields[0])]
    known = next((axis for axis in fields[0].axes if axis.time == "marked" or axis.step), Axis())
    for member in members.paths[1:] if moments[0] is not None else ():
        moments.append(_moment(array := read(member).get(lead)))
        units = {axis.units for axis in array.axes if axis.time == "marked"} - {"", known.units} if array else set()
        if units and known.units and np.asarray(moments[-1]).dtype.kind in "fiu":
            raise InputError(
                f"{member} counts time in '{units.pop()}', but {members.paths[0]} in '{known.units}'. "
                "Save them with the same units of time."
            )
    timed = _stated(moments) is not None
    if not _are_steps(members, fields, timed, options, source, kind):
        return None
    order, time = in_stated_order(members, moments if timed else [None], kind, options.dates)
    if timed and isinstance(moments[0], np.timedelta64) and known.values is not None and " since " in known.units:
        seconds = (np.asarray(time.values) - moments[0]) / np.timedelta64(
            1, "s"
        )  # dates of another calendar: see `Array.moment`
        time = replace(time, values=known.values[0] + seconds / (seconds_in(known.units) or 1), units=known.units)
    elif timed:
        time = replace(time, units=known.units)
    elif fields[0].spare_times is not None and len(fields[0].spare_times) == len(order):
        time = replace(time, values=fields[0].spare_times, origin="the vector of times")
    elif known.step and members.numbers is not None and members.numbers.dtype.kind == "f":
        time = replace(time, values=None, step=known.step, origin="'dt'") if _by_ones(members.numbers) else time
    timeless = {name for name, array in arrays.items() if timed and _moment(array) is None}
    arrays = read(order[0])
    return {
        name: replace(
            arrays[name],
            values=column,
            axes=(time, *(Axis(role=a.role) if a.time else a for a in arrays[name].axes)),
            points={key: values[None] for key, values in arrays[name].points.items()},
            cell_sizes=None if (sizes := arrays[name].cell_sizes) is None else sizes[None],
            aside=arrays[name].aside or ("it has no time" if name in timeless else ""),
        )
        for name, column in snapshots.columns_of(order, partial(_snapshot, read), _snapshot(read, order[0])).items()
    }


def _by_ones(numbers: np.ndarray) -> bool:
    """Whether no step is skipped. Only then is a stated `dt` surely the files' step, and not just the solver's."""
    return bool((np.diff(numbers) == 1).all())


def _are_steps(members: Numbered, fields: list[Array], timed: bool, options: Options, source: str, kind: str) -> bool:
    if options.time_axis == STEPS:
        return True
    all_space, count = all(map(_is_all_space, fields)), len(members.paths)
    listed = fields[0].spare_times is not None and len(fields[0].spare_times) == count
    if not timed and (members.numbers is None or members.counts == "runs"):
        return False
    if all_space:
        return True
    if members.counts != "runs" and (timed or listed or members.counts == "steps"):
        log.info(f"{source}: each of the {kind} is taken as one time step. For runs, give {flag('time-axis')}.")
        return True
    if count < FEWEST and members.counts != "runs":
        return False
    raise InputError(
        f"{source}: nothing says whether the {count} {kind}, each of shape {fields[0].shape}, are time steps or runs. "
        f"Give {flag('time-axis')} either '{STEPS}', if each is one step, or the number of the time axis within each."
    )


def _fields(arrays: dict[str, Array], options: Options) -> list[Array]:
    """The arrays by which to judge a file: those that are asked for, or else the largest."""
    named = [array for name, array in arrays.items() if options.variable and _is_wanted(name, options)]
    others = [array for array in arrays.values() if not array.aside]
    others = [array for array in others if any(axis.time == "marked" for axis in array.axes)] or others
    return named or sorted(others, key=lambda array: -np.prod(array.shape, dtype=float))[:1]


def _is_wanted(name: str, options: Options) -> bool:
    if not options.variable or name == "field":
        return True
    wanted = [other.partition(":")[0] for other in choice.split_names(options.variable)]
    return any(choice.matching(other, [name, name.rpartition("/")[2]]) for other in wanted)


def _may_be_steps(fields: list[Array], options: Options) -> bool:
    if options.time_axis == STEPS:
        return True
    if any(array.axes[i].time == "marked" for array in fields for i in array.long_axes):
        return False
    # An option that names an axis says that each holds a run, unless that axis has a single step.
    single = any(axis.time == "marked" for array in fields for axis in array.axes)
    return single or (options.time_axis is None and options.run_axis is None)


def _is_all_space(array: Array) -> bool:
    """Whether no axis is left over that could be time."""
    axes = array.axes
    if len(array.long_axes) < 2 or any(axis.time == "marked" for axis in axes):
        return True
    return all(array.is_placed(i) or axes[i].role or POSITION.fullmatch(axes[i].name.lower()) for i in array.long_axes)


def _moment(array: Array | None) -> Any:
    if array is None:
        return None
    stated = [axis.values[0] for axis in array.axes if axis.time and axis.values is not None and len(axis.values) == 1]
    return stated[0] if stated and (array.moment is None or stated[0].dtype.kind == "M") else array.moment


def _field_name(before: str, after: str) -> str:
    """`run1/step_` and `/u` give `run1/u`; `u_` and nothing give `u`; `u/` and nothing give `u` too."""
    group, _, start = before.rpartition("/")
    leaf = after.partition("/")[2] if "/" in after else (start.removesuffix("t=") + after).strip("._-= ")
    return "/".join(filter(None, (group, leaf))) or "field"
