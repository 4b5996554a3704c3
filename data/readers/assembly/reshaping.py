"""Arrays with an axis cut down or folded away, without reading them.

Such an axis stays in place with length one, so that the user's axis numbers keep their meaning.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from data.readers.contents import Array, Axis, Lazy, flag
from data.support.errors import InputError
from data.time import seconds_in
from data.trajectories import States


def _with(key: tuple[Any, ...], axis: int, value: Any) -> tuple[Any, ...]:
    return (*key[:axis], value, *key[axis + 1 :])


def _read_entry(values: States, axis: int, index: int, key: Any) -> np.ndarray:
    return values[_with(key, axis, slice(index, index + 1))]


def entry(array: Array, axis: int, index: int) -> Array:
    """One entry along an axis, such as one run or one component."""
    sizes = array.cell_sizes
    return replace(
        array,
        values=Lazy(_with(array.shape, axis, 1), array.values.dtype, partial(_read_entry, array.values, axis, index)),
        axes=_with(array.axes, axis, Axis()),
        points={key: p.take([index], axis) if p.shape[axis] > 1 else p for key, p in array.points.items()},
        cell_sizes=sizes.take([index], axis) if sizes is not None and sizes.shape[axis] > 1 else sizes,
    )


def _read_first_known(values: States, axis: int, order: tuple[int, ...], key: Any) -> np.ndarray:
    block = values[_with(key, axis, slice(None))].take(order, axis)
    return np.take_along_axis(block, np.isnan(block).argmin(axis, keepdims=True), axis)


def with_versions_merged(array: Array) -> Array:
    """ERA5 keeps final and preliminary data apart along `expver`. The final value is taken wherever there is one."""
    axis = next((i for i in array.long_axes if array.axes[i].name.lower() == "expver"), None)
    if axis is None:
        return array
    versions = array.axes[axis].values
    order = tuple(range(array.shape[axis]) if versions is None else np.argsort(versions).tolist())
    merged = Lazy(
        _with(array.shape, axis, 1), array.values.dtype, partial(_read_first_known, array.values, axis, order)
    )
    axes = [replace(a, origin=f"'{a.name}', with 'expver' merged") if a.time else a for a in array.axes]
    return replace(array, values=merged, axes=_with(tuple(axes), axis, Axis()))


def _read_pairs(values: States, first: int, second: int, pairs: np.ndarray, key: Any) -> np.ndarray:
    """Step k is entry `pairs[k]` of the `first` and the `second` axis, and comes to lie along the first."""
    pairs, blocks = pairs[key[first]], []
    for stretch in np.split(pairs, np.flatnonzero(np.diff(pairs[:, 0])) + 1):
        start, low, high = stretch[0, 0], stretch[:, 1].min(), stretch[:, 1].max()
        block = values[_with(_with(key, first, slice(start, start + 1)), second, slice(low, high + 1))]
        blocks.append(block.take(stretch[:, 1] - low, second).swapaxes(first, second))
    return np.concatenate(blocks, first)


def with_forecasts_folded(array: Array, where: str) -> Array:
    """A start date and a lead time, as GRIB's `time` and `step`, become one axis of the times at which values hold."""
    times = {i: axis for i in array.long_axes if (axis := array.axes[i]).time and axis.values is not None}
    starts = {i: axis.values for i, axis in times.items() if axis.values is not None and axis.values.dtype.kind == "M"}
    leads = {i: lead for i, axis in times.items() if (lead := _durations(axis)) is not None}
    if not (len(times) == 2 and len(starts) == len(leads) == 1):
        return array
    ((first, dates),), ((second, lead),) = starts.items(), leads.items()
    valid = dates.astype("datetime64[us]")[:, None] + lead
    pairs = np.column_stack(np.unravel_index(np.argsort(valid, axis=None, kind="stable"), valid.shape))

    def is_absent(pair: np.ndarray) -> bool:
        return bool(np.isnan(entry(entry(array, first, pair[0]), second, pair[1]).values[everything]).all())

    # The two axes span pairs that a download for whole days does not hold, before its start and after its end.
    everything = (slice(None),) * len(array.shape)
    while len(pairs) > 1 and is_absent(pairs[0]):
        pairs = pairs[1:]
    while len(pairs) > 1 and is_absent(pairs[-1]):
        pairs = pairs[:-1]
    names, values = (times[first].name, times[second].name), valid[pairs[:, 0], pairs[:, 1]]
    if (repeats := np.flatnonzero(values[1:] == values[:-1])).size:
        raise InputError(
            f"{where}: the forecasts overlap, first at {values[repeats[0]]}, so '{names[0]}' and '{names[1]}' make no "
            f"single time axis. To take each forecast as a run, set {flag('run-axis')} to {names[0]}."
        )
    shape = _with(_with(array.shape, first, len(pairs)), second, 1)
    time = Axis("time", values, time="marked", origin=f"'{names[0]}' plus '{names[1]}'")
    folded = Lazy(shape, array.values.dtype, partial(_read_pairs, array.values, first, second, pairs))
    return replace(array, values=folded, axes=_with(_with(array.axes, first, time), second, Axis()))


def _durations(axis: Axis) -> np.ndarray | None:
    if axis.values is None or axis.values.dtype.kind == "m":
        return axis.values
    seconds = None if " since " in axis.units or axis.values.dtype.kind == "M" else seconds_in(axis.units)
    return None if seconds is None else np.round(axis.values * seconds * 1e6).astype("timedelta64[us]")
