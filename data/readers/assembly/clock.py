"""The times of a trajectory and the step between them."""

import re
from dataclasses import dataclass

import numpy as np

from data.readers.contents import Axis, flag
from data.readings.timeline import seconds_in
from data.support.errors import InputError, log

TOLERANCE = 0.01  # of a step: times in file names and text files are rounded
_IN_TITLE = re.compile(r"\b(?:time|(?-i:t))\s*[=:]\s*([-+]?\d+\.?\d*(?:e[-+]?\d+)?)(?![\d:/.-]|,\d)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Clock:
    """`times` (time,) are numbers or `datetime64`; `dt` is in `units`, which for dates are seconds unless stated."""

    times: np.ndarray | None = None
    dt: float | None = None
    units: str = ""


def time_in_title(title: str) -> float | None:
    """The time that a step's title or comment states, as in `time = 0.25`."""
    return float(match[1]) if (match := _IN_TITLE.search(title)) else None


def clock(axis: Axis, dt: float | None, where: str) -> Clock:
    """Read a time axis. A given `dt` wins, and the file's times are kept only if they agree with it."""
    times, units = axis.values, axis.units.partition(" since ")[0].strip()
    if times is None:
        return Clock(None, dt or axis.step, "" if dt else units)
    if times.dtype.kind in "Mm" and np.isnat(times).any():
        if dt is not None:
            return Clock(None, dt)
        raise InputError(f"{where}: the time of step {np.isnat(times).argmax()} is missing. Give {flag('dt')}.")
    if times.dtype.kind == "m":
        times, units = times / np.timedelta64(1, "s"), "s"
    if times.dtype.kind == "M":
        units = units if seconds_in(units) else "s"
        numbers = (times - times[0]) / np.timedelta64(1, "s") / (seconds_in(units) or 1)
        times = times.astype("datetime64[us]")
    else:
        numbers = times.astype(float)
    if len(times) < 2:
        return Clock(times, dt or axis.step, units)
    steps = np.diff(numbers)
    rounding = np.spacing(np.abs(times).max()) if times.dtype.kind == "f" else 0
    step = float(np.median(steps))
    uneven = ~(np.abs(steps - step) <= min(max(TOLERANCE * step, 2 * rounding), step / 2))
    if dt is not None:
        if uneven.any() or abs(step - dt) > TOLERANCE * dt:
            log.info(f"{where}: the time step is {dt:g} as given, and the file's own times are set aside.")
            return Clock(None, dt)
        return Clock(times, dt, units)
    if (back := np.flatnonzero(~(steps > 0))).size:
        raise InputError(
            f"{where}: time does not advance from step {back[0]} ({times[back[0]]}) to {times[back[0] + 1]}. "
            f"Sort the steps and remove repeats, or give {flag('dt')} to take them in their stored order."
        )
    if uneven.any():
        first = int(np.argmax(uneven))
        log.warning(
            f"{where}: the time steps are uneven, from {steps.min():g} to {steps.max():g} {units}".rstrip()
            + f", first after step {first} ({times[first]}). The model takes every step as the median, {step:g}: "
            "resample to even steps, or give the stretches between gaps as separate sources."
        )
    else:
        step = float(steps.mean())
    return Clock(times, float(f"{step:.{7 if times.dtype == np.float32 else 12}g}"), units)
