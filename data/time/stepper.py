"""Rows at any times, brought to even steps."""

import math
from dataclasses import dataclass

import numpy as np

from data.support.limits import check_limit

ON_TIME = (
    0.05  # of a step. A row that is no further from its step's time is taken as it is, and gives the step its time
)


@dataclass(frozen=True, eq=False)
class Steps:
    """K consecutive steps.

    Attributes:
        first: The number of the first. The step at the stepper's origin is 0.
        times: (K,) Even, but that a row which is on time gives its own.
        values: (K, c) NaN is a missing reading, or a control that is not known yet.
        rows: (K,) How many rows with times of their own each step has.
    """

    first: int
    times: np.ndarray
    values: np.ndarray
    rows: np.ndarray


class Stepper:
    """Puts rows on steps as they come. The result does not depend on how many rows come at once.

    A step takes the rows since the step before, up to its own time. Its reading is the latest one. Its control is the
    mean over time, where each value has acted since the one before, or else the last known value. Of rows with one
    time, the later counts.

    A clock that jitters may leave a step without a row. It then takes the next row, if that is within half a step.
    A lone row's readings are moved to the step's time, along the line from those of the step before.

    Args:
        step: A step's length, in the units of the times.
        controls: The columns that are control inputs.
        source: Names the rows in messages.
        origin: The time of step 0; by default the first row's.
        follow: Whether `step` is only rough, as a month is. Then rows that are about whole steps apart are exactly so.
        movable: Whether readings may be moved in time. Those of a sensor that itself moves belong to one place.

    Attributes:
        due: Whether the latest step is as good as complete: at this pace, the next row will come after its time.
        moved: Whether the readings of any complete step were moved.
    """

    def __init__(
        self,
        step: float,
        controls: slice,
        source: str,
        origin: float | None = None,
        follow: bool = False,
        movable: bool = True,
    ) -> None:
        self.step, self.controls, self.source, self.origin, self.follow = step, controls, source, origin, follow
        self.movable, self.due, self.moved, self.time = movable, False, False, -math.inf
        self._place = -math.inf  # the last row's time, in steps from the origin
        self._open: Steps | None = None  # the latest step, with the last value of each control in place of its mean
        self._before = np.empty(0)  # (1 + c,) the place of the last row of the step before that, and its values
        self._acted = np.empty(0)  # (m,) the place of each control's last value
        self._sums = np.empty(0)  # (3, m) over the latest step: each control's integral, duration and count

    def feed(self, times: np.ndarray, values: np.ndarray) -> Steps:
        """Take rows (n, c) whose times (n,) never fall, and give the steps that they touch.

        These begin with the latest step of the call before, which the new rows may have changed.
        """
        places = self._places(times)
        gaps = np.diff(places, prepend=self._place)
        if self._open is None:
            count = values[:, self.controls].shape[1]
            self._open = Steps(round(places[0]), times[:1], values[:1] * np.nan, np.zeros(1, int))
            self._before = np.full(1 + values.shape[1], np.nan)
            self._acted, self._sums, gaps[0] = np.full(count, -np.inf), np.zeros((3, count)), 0.0
        first = self._open.first
        check_limit("snapshots", int(min(places[-1] - first, 1e18)), f"{self.source}, up to the time {times[-1]:g}")
        # The step that was left open goes first, as one row that stands for all of its own.
        steps = np.array([first, *_numbers(places, gaps, first)])
        known_at = np.concatenate([[self._place], places])
        values = np.concatenate([self._open.values, values])
        every = np.arange(first, steps[-1] + 1)
        last = np.searchsorted(steps, every, side="right") - 1
        latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]))
        held = np.take_along_axis(values, latest[last], 0)
        result = np.where(steps[latest[last]] == every[:, None], held, np.nan)
        result[:, self.controls] = held[:, self.controls]
        rows = np.bincount(steps - first, np.concatenate([[max(self._open.rows[0], 1)], gaps > 0])).astype(int)
        early = every - known_at[last]
        on_time = np.abs(early) < np.where(rows == 1, ON_TIME, 1e-3)
        stamps = np.concatenate([[self.time], times])[last] + np.where(on_time, 0, early * self.step)
        self._open = Steps(int(every[-1]), stamps[-1:], result[-1:].copy(), rows[-1:])
        acting = result[:, self.controls]
        if self.movable:
            result = self._moved(result, known_at[last], np.where((rows == 1) & ~on_time, early, 0))
        result[:, self.controls] = self._means(values, known_at, steps, latest, acting) if acting.size else acting
        if (advances := gaps[gaps > 0]).size or self._place == -math.inf:
            self.due = bool(early[-1] < max(0.5 if rows[-1] == 1 else 1e-3, 0.9 * advances[-1:].sum()))
        self.time, self._place = float(times[-1]), float(places[-1])
        return Steps(first, stamps, result, rows)

    def can_wait(self, time: float, before: float) -> bool:
        """Whether a row at `time`, after one at `before`, only adds to a step that is not due."""
        if self._open is None or self.due or self.follow or self.origin is None:
            return False
        return self._open.first - (time - self.origin) / self.step > (time - before) / self.step > 0

    def _places(self, times: np.ndarray) -> np.ndarray:
        self.origin = float(times[0]) if self.origin is None else self.origin
        if not self.follow:
            return (times - self.origin) / self.step
        time, place = (self.origin, 0.0) if self._open is None else (self.time, self._place)
        gaps = np.diff(times, prepend=time) / self.step
        whole = (gaps > 0.5) & (np.abs(gaps - np.round(gaps)) < 0.25)
        return np.cumsum(np.concatenate([[place], np.where(whole, np.round(gaps), gaps)]))[1:]

    def _moved(self, values: np.ndarray, places: np.ndarray, by: np.ndarray) -> np.ndarray:
        """The values (K, c) that were read at `places` (K,), as they would be `by` (K,) steps later."""
        samples = np.vstack([self._before, np.column_stack([places, values])])
        changes, self._before = np.diff(samples, axis=0), samples[-2]
        self.moved = self.moved or bool(by[:-1].any())
        # Two rows that come close together would magnify their noise.
        shifts = by[:, None] * changes[:, 1:] / np.maximum(changes[:, :1], 0.5)
        return np.where(np.isnan(shifts), values, values + shifts)

    def _means(
        self, values: np.ndarray, places: np.ndarray, steps: np.ndarray, latest: np.ndarray, held: np.ndarray
    ) -> np.ndarray:
        """Each control's mean (K, m) over each step in which it has several values, and elsewhere the `held` one."""
        acting, latest = values[1:, self.controls], latest[:, self.controls]
        acted = np.where(latest > 0, places[latest], self._acted)
        since = np.maximum(acted[:-1], steps[1:, None] - 1)
        durations = np.where(np.isnan(acting), 0, np.maximum(places[1:, None] - since, 0))
        sums = np.zeros((3, *held.shape))
        sums[:, 0] = self._sums
        for total, terms in zip(sums, (np.nan_to_num(acting) * durations, durations, durations > 0), strict=True):
            for column in range(held.shape[1]):
                total[:, column] += np.bincount(steps[1:] - steps[0], terms[:, column], len(held))
        self._acted, self._sums = acted[-1], sums[:, -1]
        return np.divide(sums[0], sums[1], out=held.copy(), where=sums[2] > 1)


def _numbers(places: np.ndarray, gaps: np.ndarray, step: int) -> list[int]:
    """Each row's step, after a row of the step `step`."""
    # A row that is late by less than a tenth of the time since the row before is on time: its stamp was rounded.
    limits = np.where(gaps > 0, places - np.minimum(gaps, 1) / 10, -np.inf)
    numbers = []
    for limit, nearest in zip(limits.tolist(), np.round(places).astype(int).tolist(), strict=True):
        if limit > step:
            step = max(step + 1, nearest)
        numbers.append(step)
    return numbers


def on_snapshots(times: np.ndarray, values: np.ndarray, snapshots: np.ndarray, controls: bool = False) -> np.ndarray:
    """A series (n, c) at `times` that never fall, as it stands (T, c) at two or more `snapshots` of the same kind.

    A reading is NaN at a snapshot that has none. A control is NaN before the first row and after the last.
    """
    unit = snapshots[1] - snapshots[0]
    ticks, moments = (snapshots - snapshots[0]) / unit, (times - snapshots[0]) / unit
    beyond = np.minimum(moments, 0) + np.maximum(moments - ticks[-1], 0) / (ticks[-1] - ticks[-2])
    places = np.interp(moments, ticks, np.arange(len(ticks))) + beyond
    # Of the rows further out, only the nearest say anything: what a control was, and that the log goes on.
    start, stop = np.searchsorted(places, [-2, len(ticks) + 1])
    near = slice(max(start - 1, 0), stop + 1)
    stepper = Stepper(1.0, slice(None if controls else 0), "the table", origin=0.0)
    steps = stepper.feed(np.clip(places[near], -3, len(ticks) + 2), values[near])
    numbers = steps.first + np.arange(len(steps.values) - (not stepper.due))
    inside = (numbers >= 0) & (numbers < len(ticks))
    result = np.full((len(ticks), values.shape[1]), np.nan)
    result[numbers[inside]] = steps.values[: len(numbers)][inside]
    return result
