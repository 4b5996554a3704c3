"""Putting recorded times on the estimator's steps."""

import numpy as np

from data.errors import InputError, log
from data.layout import Layout

JITTER = 0.25  # of a step
_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1.0: "s sec secs second seconds",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
        60.0: "min mins minute minutes",
        1e-3: "ms millisecond milliseconds",
    }.items()
    for spelling in spellings.split()
}
_UNITS = tuple(dict.fromkeys(_SECONDS.values()))


def elapsed(times: np.ndarray) -> np.ndarray:
    """Floats from the first time: seconds for dates and clocks, else in the numbers' own units."""
    since = times - times[0]
    return since / np.timedelta64(1, "s") if times.dtype.kind in "Mm" else since


def later(times: np.ndarray, by: np.ndarray) -> np.ndarray:
    """`times` moved on by amounts in the units of `elapsed`."""
    return times + (np.round(by * 1e6).astype("timedelta64[us]") if times.dtype.kind in "Mm" else by)


def step_length(spacing: float, in_seconds: bool, layout: Layout, source: str) -> float:
    """The estimator's step in the time column's units, given the usual `spacing` of its rows.

    Either side's units may be unknown. Then the ones are taken under which a row is a step.
    """
    if not layout.dt:
        return spacing
    known = _SECONDS.get(layout.time_units.lower().partition(" ")[0])
    if in_seconds:
        choices = [layout.dt * unit for unit in ([known] if known else _UNITS)]
    else:
        choices = [layout.dt, *(layout.dt * (known or 1.0) / unit for unit in _UNITS), 1.0]  # last, a row counter
    for step in choices:
        if abs(spacing / step - 1) < (0.1 if step == choices[0] else 0.05):
            return step
    steps = spacing / choices[0]
    facts = (
        f"{source}: the rows are {spacing:g}{' s' * in_seconds} apart, "
        f"and the estimator's step is {f'{layout.dt:g} {layout.time_units}'.strip()}"
    )
    if not (round(steps) > 1 and abs(steps - round(steps)) < 0.1 and (steps < 100.5 or (known and in_seconds))):
        raise InputError(f"{facts}. Resample the readings, or give a step's length in the time column with --step.")
    log.warning(f"{facts}, so the steps between count as missing. If each row is a step, add --step {spacing:g}.")
    return choices[0]


def usual_spacing(gaps: np.ndarray) -> float:
    """The shortest spacing that is common, so that neither many gaps nor one stray row decide it."""
    short = np.quantile(gaps, 0.2, method="lower")
    return float(np.median(gaps[(gaps >= short) & (gaps < 1.5 * short)]))
