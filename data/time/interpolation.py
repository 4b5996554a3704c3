"""Even steps for snapshots that were stored at uneven times, and linear interpolation onto them.

All times here are rising floats.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

EXACT = 0.01
"""The share of a step by which a stored time may be off, since times in file names and text files are rounded."""
ROUGH = 0.25
"""The same for a clock that jitters, and for steps of a calendar month."""
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Grid:
    """Times that lie `step` apart, one of which is `origin`. A snapshot within `slack` steps of one stands for it."""

    step: float
    origin: float = 0.0
    slack: float = EXACT

    def within(self, times: np.ndarray) -> range:
        """The numbers of the steps that a record spans. Step 0 is at the origin."""
        first, last = (times[[0, -1]] - self.origin) / self.step
        return range(math.ceil(first - self.slack), math.floor(last + self.slack) + 1)

    def matches(self, times: np.ndarray) -> int:
        """How many of the steps have a snapshot that stands for them."""
        places = (times - self.origin) / self.step
        return len(np.unique(np.round(places[np.abs(places - np.round(places)) <= self.slack])))


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Value k is `(1 - weight[k]) * stored[before[k]] + weight[k] * stored[after[k]]`. A NaN weight makes it NaN."""

    before: np.ndarray
    after: np.ndarray
    weight: np.ndarray

    @classmethod
    def onto(cls, times: np.ndarray, targets: np.ndarray, slack: float, pauses: np.ndarray) -> "Interpolation":
        """From two or more `times` to `targets`. Nothing is made up outside the record, or within its `pauses`.

        A stored value that lies within the time `slack` of a target is taken as it is.
        """
        before = np.clip(np.searchsorted(times, targets, side="right") - 1, 0, len(times) - 2)
        weight = (targets - times[before]) / np.diff(times)[before]
        nearest = before + (weight > 0.5)
        stored = np.abs(times[nearest] - targets) <= slack
        weight[pauses[before] | (weight < 0) | (weight > 1)] = np.nan
        return cls(
            np.where(stored, nearest, before), np.where(stored, nearest, before + 1), np.where(stored, 0, weight)
        )

    def among(self, rows: np.ndarray) -> "Interpolation":
        """The same, where stored value i is found in row `rows[i]`."""
        return replace(self, before=rows[self.before], after=rows[self.after])

    def __getitem__(self, span: slice) -> "Interpolation":
        return Interpolation(self.before[span], self.after[span], self.weight[span])

    def __call__(self, stored: np.ndarray) -> np.ndarray:
        values = stored[self.before].astype(np.result_type(stored.dtype, np.float32))
        between = self.weight != 0
        weight = self.weight[between].reshape(-1, *[1] * (stored.ndim - 1))
        values[between] = (1 - weight) * values[between] + weight * stored[self.after[between]]
        return values


def even_step(times: np.ndarray, rounding: float = 0.0) -> float | None:
    """The step of two or more times that are evenly spaced, to within their `rounding`; None if they are not."""
    intervals = np.diff(times)
    usual = np.median(intervals)
    even = usual > 0 and (np.abs(intervals - usual) <= min(max(EXACT * usual, 2 * rounding), usual / 2)).all()
    return float(intervals.mean()) if even else None


def pauses_in(times: np.ndarray, dated: bool) -> np.ndarray:
    """Which intervals between the times are pauses in the record, rather than long steps.

    A `dated` record with a usual step was measured, so it pauses wherever a step is missing. A solver may take steps of
    any length, but it reaches a long one gradually.
    """
    intervals = np.diff(times)
    usual = np.quantile(intervals, 0.5, method="lower")
    if dated and np.mean(np.abs(intervals / usual - 1) <= ROUGH) > 0.5:
        return intervals > 1.5 * usual
    return intervals > 10 * np.maximum(
        longer_neighbours(intervals), np.quantile(intervals, _NEARLY_ALL, method="lower")
    )


def longer_neighbours(intervals: np.ndarray) -> np.ndarray:
    """For each interval, the longer of the one before it and the one after it."""
    return np.maximum(np.r_[0, intervals[:-1]], np.r_[intervals[1:], 0])


def own_grid(times: np.ndarray, pauses: np.ndarray) -> Grid | None:
    """The grid that a record follows but for its pauses, its jitter and a few other rows; None if there is none."""
    intervals, starts = np.diff(times)[~pauses], times[:-1][~pauses]
    lengths, duration = np.sort(intervals), intervals.sum()
    usual = lengths[np.searchsorted(np.cumsum(lengths), duration / 2)]  # the median over time
    for tolerance, slack in ((EXACT, EXACT), (ROUGH, ROUGH / 2)):
        alike = np.abs(intervals / usual - 1) <= tolerance
        grid = Grid(float(intervals[alike].mean()), float(starts[alike][0]), slack)
        if grid.matches(times) >= max(_NEARLY_ALL * (duration / grid.step + 1), len(times) / 2):
            return grid
    return None


def round_step(mean: float, dated: bool) -> float:
    """The nearest of 1, 2 or 5 times a power of ten. A `dated` record counts in minutes, hours or days."""
    unit = next((unit for unit in (86400, 3600, 60) if dated and 1.5 * mean >= unit), 1)
    power = 10.0 ** math.floor(math.log10(mean / unit))
    return min((unit * power * digit for digit in (1, 2, 5, 10)), key=lambda step: abs(math.log(step / mean)))


def step_means(times: np.ndarray, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The mean (T, m) of inputs (n, m) over the step that ends at each target. Row k acted up to `times[k]`.

    The first target has no step, and takes the value that acted at its time.
    """
    integrals = np.cumsum(values * np.diff(times, prepend=times[0])[:, None], axis=0)
    ends = np.clip(targets, times[0], times[-1])
    means = np.diff([np.interp(ends, times, column) for column in integrals.T]).T / np.diff(ends)[:, None]
    return np.vstack([values[np.searchsorted(times, ends[0])], means])
