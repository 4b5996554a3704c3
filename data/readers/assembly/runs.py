"""From a source's arrays to trajectories: time first, real, without axes of length one, and with their layout."""

import logging
import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from data.layout import VARIABLE_AXIS, Layout
from data.readers.assembly import axes, choice, reshaping
from data.readers.contents import RUN_NAME, STEPS, Array, Axis, Contents, Options, flag, some
from data.readers.series.snapshots import same_places
from data.readers.views import Arranged
from data.support.errors import InputError, hushed, log
from data.support.limits import check_limit
from data.time import seconds_in
from data.trajectories import BLOCK_VALUES, Dataset, Trajectory

IMAGINARY_TOLERANCE = 1e-5  # of the largest real part: what an inverse FFT in single precision leaves behind


def assemble(contents: Contents, options: Options) -> Iterator[Dataset]:
    """One data set for each group of `contents` that holds the variables, with a trajectory for each run in it."""
    if contents.one_state and options.time_axis not in (None, 0, "0", "time", STEPS):
        raise InputError(
            f"{contents.source} has a file for each time, so {flag('time-axis')} does not apply. Leave it out."
        )
    contents = replace(contents, arrays=dict(_by_component(contents, options)))
    if chosen := choice.columns(contents, options.variable):
        contents, options = replace(contents, arrays={"field": chosen}), replace(options, variable=None)
    groups = choice.variables(contents, options.variable)
    left_out = _left_out(contents, [array for arrays in groups.values() for array in arrays.values()], options)
    for group, arrays in groups.items():
        name, source = contents.name, contents.source
        if len(groups) > 1:
            name, source = f"{name}-{group.replace('/', '-')}", f"{source}, group {group}"
        dataset = _runs(name, source, arrays, options)
        account = {"runs": f"the groups {some(groups, 5)}"} if len(groups) > 1 else {}
        runs = tuple(replace(run, parameters=contents.parameters | run.parameters) for run in dataset.trajectories)
        yield replace(dataset, trajectories=runs, account=account | dataset.account | {"left out": left_out})


def _by_component(contents: Contents, options: Options) -> Iterator[tuple[str, Array]]:
    """An axis of components becomes variables of their own, `u:0` and `u:1`, unless an option claims it."""
    for name, array in contents.arrays.items():
        claimed = {str(options.time_axis), str(options.run_axis)}
        axis = next((i for i in array.long_axes if array.axes[i].role == "components"), None)
        if axis is None or array.axes[axis].time or claimed & {str(axis), str(axis - len(array.shape))}:
            yield name, array
        else:
            yield from ((f"{name}:{i}", reshaping.entry(array, axis, i)) for i in range(array.shape[axis]))


def _left_out(contents: Contents, chosen: list[Array], options: Options) -> str:
    usual = "not chosen" if options.variable else "on other points" if contents.one_state else "no field in time"
    taken, reasons = set(chosen), dict[str, list[str]]()
    for name, array in contents.arrays.items():
        if array not in taken:
            timely = options.variable or not contents.one_state or array.shape[0] == chosen[0].shape[0]
            reasons.setdefault(array.aside or (usual if timely else "at other times"), []).append(name)
    notes = [f"{some(names, 8)} ({reason})" for reason, names in reasons.items()]
    return "; ".join([*notes, *dict.fromkeys(note for array in chosen for note in array.left_out)])


def _runs(name: str, source: str, arrays: dict[str, Array], options: Options) -> Dataset:
    arrays, roles = dict(arrays), dict[str, axes.Roles]()
    for key, array in arrays.items():
        where = f"{source}: '{key}'"
        if 0 in array.shape:
            raise InputError(f"{where} is empty: its shape is {array.shape}.")
        if "expver" not in (options.time_axis, options.run_axis):
            array = reshaping.with_versions_merged(array)
        if options.time_axis is None and not _runs_are_times(array, options, where):
            array = reshaping.with_forecasts_folded(array, where)
        arrays[key], roles[key] = array, axes.roles(array, options, where)
    times = {key: role.time for key, role in roles.items()}
    along = {key: role.runs for key, role in roles.items() if role.runs is not None}
    if not along:
        return _dataset(name, source, arrays, times)
    counts = {key: arrays[key].shape[along[key]] if key in along else 1 for key in arrays}
    if len(along) < len(arrays) or len(set(counts.values())) > 1:
        found = ", ".join(f"'{key}' has {count}" for key, count in counts.items())
        raise InputError(f"{source}: the variables differ in their runs: {found}. Choose with {flag('variable')}.")
    lead = next(iter(arrays))
    axis, parts = arrays[lead].axes[along[lead]], []
    for run in range(counts[lead]):
        own = {key: reshaping.entry(array, along[key], run) for key, array in arrays.items()}
        with hushed(least=logging.ERROR) if run else nullcontext():  # every run would say the same
            part = _dataset(f"{name}-{run}", source, own, times)
        parts.append(replace(part.trajectories[0], parameters=_parameter(axis, run)))
        if not run:
            first = part
        elif not same_places(part.layout.points, first.layout.points):
            raise InputError(f"{source}: run {run} lies on other points than run 0. Put them on one grid.")
    runs = _named(arrays[lead], along[lead])
    return replace(first, trajectories=tuple(parts), account=first.account | {"runs": runs})


def _runs_are_times(array: Array, options: Options, where: str) -> bool:
    if options.run_axis is None or str(options.run_axis).lower() == axes.NO_RUNS:
        return False
    return array.axes[axes.numbered(array, options.run_axis, "run-axis", where)].time is not None


def _parameter(axis: Axis, run: int) -> dict[str, float]:
    """The coordinate of an axis of runs, such as `Re`, unless it only counts them."""
    counts = axis.role == "runs" or axis.time or RUN_NAME.fullmatch(axis.name.lower())
    return {} if counts or axis.values is None or not axis.name else {axis.name: float(axis.values[run])}


def _dataset(name: str, source: str, arrays: dict[str, Array], times: dict[str, int]) -> Dataset:
    (first_name, first), several = next(iter(arrays.items())), len(arrays) > 1
    orders: dict[str, tuple[int, ...]] = {}
    for key, array in arrays.items():
        orders[key] = _order(array, times[key], first, orders.get(first_name))
    time, *others = orders[first_name]
    space = [i for i in others if first.shape[i] > 1]
    space_shape = tuple(first.shape[i] for i in space) or (1,)
    shape = (len(arrays),) * several + space_shape
    check_limit("values in a snapshot", math.prod(shape), source)
    check_limit("snapshots", first.shape[time], source)
    for key, array in arrays.items():
        if not _same_grid(array, orders[key], first, orders[first_name]):
            raise InputError(
                f"{source}: '{key}' {array.shape} and '{first_name}' {first.shape} lie on different points or times. "
                f"Choose variables of one grid with {flag('variable')}."
            )
        if array.values.dtype.kind == "c":
            _check_real(array, orders[key][0], f"{source}: '{key}'")

    names = [first.axes[i].name.replace("/", "_") for i in space] or [""]
    names = [n if n and names.count(n) == 1 and n != VARIABLE_AXIS else f"axis{i}" for i, n in enumerate(names)]

    def at_each_point(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, [1 if i == time else n for i, n in enumerate(first.shape)]).reshape(space_shape)

    points = {key: at_each_point(values) for key, values in first.points.items() if values.shape[time] == 1}
    coordinates = {
        axis: values
        for axis, i in zip(names, space, strict=False)
        if (values := first.axes[i].values) is not None and values.dtype.kind in "fiu" and first.axes[i].time is None
    }
    if points:  # they stand in for all the coordinates, so an axis that they do not span, such as depth, joins them
        for at, (axis, i) in enumerate(zip(names, space, strict=False)):
            if all(values.shape[i] == 1 for values in first.points.values()):
                ticks = coordinates.get(axis, np.arange(first.shape[i]))
                points[axis] = np.broadcast_to(ticks.reshape(-1, *[1] * (len(space) - at - 1)), space_shape)
    stamps, units = _times(first.axes[time])
    layout = Layout(
        shape=shape,
        axes=(VARIABLE_AXIS,) * several + tuple(names),
        coordinates=coordinates,
        points={key: np.array(values) for key, values in points.items()},
        variables=tuple(arrays),
        units=tuple(array.units for array in arrays.values()),
        dt=first.axes[time].step if stamps is None or len(stamps) < 2 else None,
        time_units=units,
        labels={axis: first.axes[i].labels for axis, i in zip(names, space, strict=False) if first.axes[i].labels},
        mesh=first.mesh() if first.mesh else None,
        cell_sizes=None if first.cell_sizes is None else np.array(at_each_point(first.cell_sizes)),
    )
    dtype = np.result_type(np.float32, *(np.zeros(0, array.values.dtype).real.dtype for array in arrays.values()))
    stored = tuple(array.values for array in arrays.values())
    states = Arranged(stored, tuple(orders.values()), (first.shape[time], *shape), dtype)
    account = {"time": _named(first, time) + " by custom alone" * (first.axes[time].time == "assumed")}
    if first.axes[time].origin:
        account["time"] = f"from {first.axes[time].origin}"
    return Dataset((Trajectory(name, states, times=stamps),), layout, source, account=account)


def _times(axis: Axis) -> tuple[np.ndarray | None, str]:
    """The times as numbers or dates, and the unit of the steps between them. For dates it is seconds unless stated."""
    times, units = axis.values, axis.units.partition(" since ")[0].strip()
    if times is not None and times.dtype.kind == "m":
        seconds = times / np.timedelta64(1, "s")
        if (seconds <= 86400).all():  # a time of day starts again at midnight
            seconds = seconds + 86400 * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -43200)
        return seconds, "s"
    if times is not None and times.dtype.kind == "M":
        return times.astype("datetime64[us]"), units if seconds_in(units) else "s"
    return times, units


def _named(array: Array, axis: int) -> str:
    name = array.axes[axis].name
    return f"axis {axis}" + f" ({name})" * bool(name)


def _order(array: Array, time: int, first: Array, first_order: tuple[int, ...] | None) -> tuple[int, ...]:
    """The order in which to take the axes: time first, then the others as the first variable has them by name."""
    others = [i for i in range(len(array.shape)) if i != time]
    wanted = [first.axes[i].name for i in (first_order or ())[1:]]
    if all(array.axes[i].name and array.axes[i].name in wanted for i in others if array.shape[i] > 1):
        others.sort(key=lambda i: wanted.index(array.axes[i].name) if array.shape[i] > 1 else -1)
    return (time, *others)


def _same_grid(array: Array, order: tuple[int, ...], first: Array, first_order: tuple[int, ...]) -> bool:
    own, theirs = ([i for i in o if i == o[0] or a.shape[i] > 1] for a, o in ((array, order), (first, first_order)))
    if [array.shape[i] for i in own] != [first.shape[i] for i in theirs]:
        return False
    pairs = [(array.axes[i].values, first.axes[j].values) for i, j in zip(own, theirs, strict=True)]
    names = [[a.axes[i].name for i in kept[1:]] for a, kept in ((array, own), (first, theirs))]
    if (
        all(names[0] + names[1])
        and set(names[0]) != set(names[1])
        and any(a is None or b is None for a, b in pairs[1:])
    ):
        return False  # as on a staggered grid, whose axes are as long as each other but not the same
    if order == first_order and array.shape == first.shape:
        pairs += [(values, first.points.get(key)) for key, values in array.points.items()]
    return all(a is None or b is None or np.array_equal(a, b, equal_nan=True) for a, b in pairs)


def _check_real(array: Array, time: int, where: str) -> None:
    steps = max(1, BLOCK_VALUES * array.shape[time] // math.prod(array.shape))
    real = imaginary = 0.0
    for start in range(0, array.shape[time], steps):
        key = tuple(slice(start, start + steps) if i == time else slice(None) for i in range(len(array.shape)))
        block = array.values[key]
        block = block[np.isfinite(block)]
        real, imaginary = np.abs(block.real).max(initial=real), np.abs(block.imag).max(initial=imaginary)
    if imaginary > IMAGINARY_TOLERANCE * real:
        raise InputError(
            f"{where} is complex: its imaginary parts reach {imaginary:.3g}, against {real:.3g} for the real ones. "
            f"Save the two parts as two variables and name both in {flag('variable')}."
        )
    log.info(f"{where} is stored as complex; its imaginary parts, at most {imaginary:.1g}, are dropped.")
