"""Times that do not simply rise: late rows, repeats, restarts and the changes of summer time."""

from datetime import datetime

import numpy as np


def in_order(times: np.ndarray, repeats: bool = False) -> np.ndarray:
    """The indices of the rows to keep, in order of time. Of rows with one time the later is kept, or all if `repeats`.

    A solver that restarts goes back and covers a stretch again, perhaps at other times. Its first pass is dropped.
    """
    kept = np.ones(len(times), bool)
    starts = np.flatnonzero(times[1:] < times[:-1]) + 1
    for begin, start, stop in zip(np.r_[0, starts], starts, np.r_[starts[1:], len(times)], strict=False):
        before, after = times[begin:start], times[start:stop]
        covered, again = before >= after[0], np.count_nonzero(after <= before[-1])
        if after[0] < before[0] or after[-1] < before[-1] or again < max(2, covered.sum() / 4):
            kept[:] = True  # rows that came late or are shuffled, which sorting mends
            break
        kept[begin:start] = ~covered
    order = np.flatnonzero(kept)[np.argsort(times[kept], kind="stable")]
    return order if repeats or not len(order) else order[np.r_[times[order][1:] != times[order][:-1], True]]


def clock_changes(times: np.ndarray, spacing: float) -> list[tuple[int, str]]:
    """The rows of dates after which `clock_change` finds one, each with its sentence."""
    rows = np.flatnonzero(np.abs(np.abs(np.diff(times) / np.timedelta64(1, "s") - spacing) - 3600) < 1800).tolist()
    return [(row, change) for row in rows if (change := clock_change(times[row], times[row + 1], spacing))]


def clock_change(before: np.datetime64, after: np.datetime64, spacing: float = 0.0) -> str:
    """A sentence if two successive dates, usually `spacing` seconds apart, look like a change of summer time.

    The clocks change by an hour, in the small hours of a Sunday in March, April, September, October or November.
    """
    if before.dtype.kind != "M":
        return ""
    jump = (after - before) / np.timedelta64(1, "s") - spacing
    moment = min(before, after).astype("datetime64[s]").item()
    if not isinstance(moment, datetime) or moment.weekday() != 6 or moment.hour > 3:
        return ""
    if moment.month not in (3, 4, 9, 10, 11) or abs(abs(jump) - 3600) > max(spacing / 2, 60 if spacing else 1800):
        return ""
    return (
        f"The clocks seem to have gone {'forward' if jump > 0 else 'back'} an hour after {before.astype('M8[s]')}, as "
        "for summer time. If so, name the time zone in the header, as in 'time (Europe/Berlin)', or give times in UTC."
    )
