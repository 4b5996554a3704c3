"""Lengths of time, and how long an estimator's step is in the units of a log's time column."""

import numpy as np

from data.support.errors import InputError

DAY = 86400.0
_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1.0: "s sec secs second seconds",
        3600.0: "h hr hrs hour hours",
        DAY: "d day days",
        60.0: "min mins minute minutes",
        1e-3: "ms msec millis millisecond milliseconds",
        1e-6: "us µs μs usec microsecond microseconds",
        1e-9: "ns nanosecond nanoseconds",
        7 * DAY: "week weeks",
        365.25 * DAY: "yr year years",
    }.items()
    for spelling in spellings.split()
}
_UNITS = {"seconds": 1.0, "hours": 3600.0, "days": DAY, "minutes": 60.0, "milliseconds": 1e-3}
_SLOWEST = 100.5  # steps between rows, where a unit is unknown. With more, the unit is likelier wrong than the log slow


def seconds_in(units: str) -> float | None:
    """The seconds in a unit of time such as "hours" or "hours since 2020-01-01"; None if it is not known."""
    return _SECONDS.get(units.strip().lower().partition(" ")[0])


def elapsed(times: np.ndarray) -> np.ndarray:
    """Floats from the first time: seconds for dates and clocks, else in the numbers' own units."""
    since = times - times[0]
    return since / np.timedelta64(1, "s") if times.dtype.kind in "Mm" else since


def later(times: np.ndarray, by: np.ndarray) -> np.ndarray:
    """`times` moved on by amounts in the units of `elapsed`."""
    return times + (np.round(by * 1e6).astype("timedelta64[us]") if times.dtype.kind in "Mm" else by)


def usual_spacing(gaps: np.ndarray) -> float:
    """The shortest spacing that is common, so that neither many gaps nor one stray row decide it."""
    short = np.quantile(gaps, 0.2, method="lower")
    return float(np.median(gaps[(gaps >= short) & (gaps < 1.5 * short)]))


def is_spreadsheet_day(time: float) -> bool:
    """Whether a number may be a date of 1970 to 2099 that has lost its cell format."""
    return 25569 < time < 73051


def step_length(times: np.ndarray, units: str, dt: float | None, dt_units: str, source: str) -> tuple[float, str]:
    """The estimator's step `dt` in the `units` of these rising times, and a warning if a unit had to be guessed.

    `units` is "step" for a column that counts steps. Where either side states no unit, both are taken to have the same,
    unless another unit makes each row one step. An estimator without a `dt` steps as the rows do.
    """
    gaps = np.diff(times)
    spacing = usual_spacing(gaps[gaps > 0]) if gaps.any() else None
    if not dt or (units == "step" and spacing):
        return spacing or 1.0, ""
    ours, theirs = seconds_in(dt_units), seconds_in(units)
    if not theirs and ours and times[0] > 1e9:  # since 1970, in the unit that gives a date of this century
        theirs = next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 1e9 < times[0] * unit < 4.2e9), None)
    if ours and theirs:
        return dt * ours / theirs, ""
    if spacing is None or abs(spacing / dt - 1) < 0.1:
        return dt, ""
    if theirs:
        guesses = {f"that step is taken to be in {name}": dt * unit / theirs for name, unit in _UNITS.items()}
        advice = "If that is wrong, say by --step how long the estimator's own step is in the log's unit of time."
    else:
        guesses = {f"the times are taken as {name}": dt * (ours or 1) / unit for name, unit in _UNITS.items()}
        advice = "If that is wrong, state their unit in the header, as in 'time (s)', or call a count of steps 'step'."
        if not ours and dt < 1:
            guesses["the times are taken to count steps"] = 1.0
        if is_spreadsheet_day(times[0]):
            guesses["the times are taken as a spreadsheet's days"] = dt * (ours or 3600) / DAY
    facts = f"{source}: the rows are {spacing:g} {units}".rstrip() + f" apart, and the estimator's step is {dt:g}"
    facts = f"{facts} {dt_units}".rstrip()
    for guess, step in guesses.items():
        if abs(spacing / step - 1) < 0.1:
            return step, f"{facts}, so {guess}. {advice}"
    if spacing > _SLOWEST * dt:
        raise InputError(f"{facts}, so their units seem to differ. {advice.replace('If that is wrong, s', 'S')}")
    if ours and not theirs and is_spreadsheet_day(times[0]) and spacing < dt / 2000:
        return dt * ours / DAY, f"{facts}, so the times are taken as a spreadsheet's days. {advice}"
    return dt, ""
