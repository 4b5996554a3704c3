"""Which axis of an array is time, and which runs over separate runs. What the file leaves open, the user is asked."""

import re
from dataclasses import dataclass

import numpy as np

from data.readers.contents import STEPS, Array, Options, flag
from data.support.errors import InputError, log

NO_RUNS = "none"
UNRELATED, SMOOTH = 0.7, 0.25  # of `_roughness`, which is 1 for independent draws
FEW = 8


@dataclass(frozen=True)
class Roles:
    """The numbers of the time axis, and of the axis of runs if there is one."""

    time: int
    runs: int | None = None


def roles(array: Array, options: Options, where: str) -> Roles:
    """Options win over the metadata. A custom such as "time first" is followed only where nothing speaks against it."""
    time = None if options.time_axis in (None, STEPS) else numbered(array, options.time_axis, "time-axis", where)
    no_runs = str(options.run_axis).lower() == NO_RUNS and options.run_axis is not None
    runs = None if options.run_axis is None or no_runs else numbered(array, options.run_axis, "run-axis", where)
    if runs is not None and runs == time:
        raise InputError(f"{where}: {flag('time-axis')} and {flag('run-axis')} name the same axis. Change one.")
    if options.run_axis is None and len(array.long_axes) > 2:
        marked = [i for i in array.long_axes if array.axes[i].role == "runs" and i != time]
        if len(marked) > 1:
            raise InputError(f"{where}: more than one axis could count runs. {_choose(array, 'run-axis')}")
        runs = marked[0] if marked else None
    asked = time is not None
    time = _time(array, runs, where) if time is None else time
    if options.run_axis is None and runs is None and (doubt := _doubt(array, time)):
        advice = f"{_choose(array, 'run-axis')[:-1]}; or '{NO_RUNS}' if it is all one run."
        if not asked and time != array.long_axes[0]:
            raise InputError(f"{where}: {doubt}, so it may count runs. {advice}")
        log.warning(f"{where}: {doubt}, and is taken as a direction in space. If it counts runs: {advice}")
    return Roles(time, runs)


def numbered(array: Array, given: int | str | None, option: str, where: str) -> int:
    """The axis that an option gives by number or by name."""
    named = [i for i, axis in enumerate(array.axes) if axis.name == given]
    named = named or [i for i, axis in enumerate(array.axes) if axis.name.lower() == str(given).lower()]
    if len(named) == 1:
        return named[0]
    if re.fullmatch(r"-?\d+", str(given)) and -len(array.shape) <= int(str(given)) < len(array.shape):
        return int(str(given)) % len(array.shape)
    raise InputError(f"{where} has no axis {given!r}. {_choose(array, option)}")


def _choose(array: Array, option: str) -> str:
    choices = ", ".join(
        f"{i} ({axis.name + ', ' if axis.name else ''}length {array.shape[i]})" for i, axis in enumerate(array.axes)
    )
    return f"Give {flag(option)} one of: {choices}."


def _time(array: Array, runs: int | None, where: str) -> int:
    axes, shape = array.axes, array.shape
    others = [i for i in array.long_axes if i != runs]
    times = [i for i, axis in enumerate(axes) if axis.time and i != runs]
    times = [i for i in times if shape[i] > 1] or times[:1]
    assumed = any(axes[i].time == "assumed" for i in times)
    if not times and runs is not None and axes[runs].time and axes[runs].values is None:
        times, assumed = [i for i in others if not array.is_placed(i)][:1], True  # time follows the runs
    batch = f" If one counts runs, give it to {flag('run-axis')}." * (runs is None and len(others) > 2)
    if not times and others and all(map(array.is_placed, others)) and array.moment is not None:
        raise InputError(
            f"{where} is a single snapshot: it has one time, and positions along every axis. Give all the files of "
            f"its run together. If one of the axes is time after all: {_choose(array, 'time-axis')}"
        )
    if len(times) != 1:
        cause = "more than one axis could be time" if times else "nothing says which axis is time"
        raise InputError(f"{where}: {cause}. {_choose(array, 'time-axis')}{batch}")
    if assumed:
        if len(others) > 2 and (against := _against_time(array, times[0], others)):
            raise InputError(
                f"{where}: no times are given, and axis {times[0]} of {shape} {against}. "
                f"{_choose(array, 'time-axis')}{batch}"
            )
        log.warning(
            f"{where}: no times are given, so axis {times[0]} of {shape} is taken as time. "
            f"{flag('time-axis')} confirms it or chooses another.{batch}"
        )
    return times[0]


def _against_time(array: Array, time: int, axes: list[int]) -> str | None:
    shape, rest = array.shape, [i for i in axes if i != time]
    if all(map(array.is_placed, rest)):
        return "is not like time: its entries are unrelated" if _stands_apart(array, time, rest) else None
    if shape[time] < FEW and any(shape[i] >= 2 * shape[time] for i in rest):
        return "is short for time"
    if len(rest) == 2 and shape[time] == shape[rest[0]] != shape[rest[1]]:
        return "may as well be one side of a square grid"
    return "is not like time: its entries are unrelated" if _stands_apart(array, time, rest) else None


def _doubt(array: Array, time: int) -> str | None:
    """The reason to suspect that an axis without a name or positions counts runs; None if there is none."""
    space = [i for i in array.long_axes if i != time]
    bare = [i for i in space if not (array.axes[i].name or array.axes[i].role or array.is_placed(i))]
    if len(space) < 2 or not bare:
        return None
    shape, first = array.shape, bare[0]
    if time < space[0] and (len(bare) == len(space) or shape[first] <= 3):  # up to three may be a vector's components
        ends = [i for i in bare if i in (space[0], space[-1]) and shape[i] > 3 and array.axes[time].values is not None]
    elif len(bare) < len(space):
        return f"axis {first} of {shape} has no positions, though the others have"
    elif time < space[-1] or len(space) > 2 or (shape[first] < FEW and shape[space[1]] >= 2 * shape[first]):
        return f"nothing says what axis {first} of {shape} is"
    else:
        ends = [first]
    apart = [i for i in ends if _stands_apart(array, i, [j for j in array.long_axes if j != i])]
    return f"the entries along axis {apart[0]} of {shape} are unrelated" if apart else None


def _stands_apart(array: Array, axis: int, others: list[int]) -> bool:
    """Whether values jump along `axis` as between separate runs, while they vary smoothly along another."""
    return _roughness(array, axis) > UNRELATED and any(_roughness(array, other) < SMOOTH for other in others)


def _roughness(array: Array, axis: int) -> float:
    """The mean square step between neighbours along an axis, over twice the variance along it, from a small sample."""
    size, side = array.shape[axis], max(2, int(4096 ** (1 / (len(array.long_axes) - 1))))
    middle = [slice(max(0, (n - side) // 2), max(0, (n - side) // 2) + side) for n in array.shape]
    spans = [slice(0, size)] if size <= 32 else [slice(i, i + 8) for i in np.linspace(0, size - 8, 4).astype(int)]
    blocks = [np.moveaxis(array.values[(*middle[:axis], span, *middle[axis + 1 :])], axis, 0) for span in spans]
    blocks = [block.real.astype(float).reshape(len(block), -1) for block in blocks]
    known = np.isfinite(np.concatenate(blocks)).all(axis=0)
    with np.errstate(all="ignore"):
        steps = np.concatenate([np.diff(block[:, known], axis=0) for block in blocks])
        variance = np.concatenate(blocks)[:, known].var(axis=0, ddof=1).sum()
        return float((steps**2).mean(axis=0).sum() / (2 * variance))
