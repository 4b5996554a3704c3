"""A log's clock, set against the estimator's. Files and streams both go through it, and so get the same steps."""

import numpy as np

from data.layout import Layout
from data.readings.columns import Channels
from data.support.errors import log
from data.time import Stepper, clock_changes, later, seconds_in, step_length, usual_spacing
from data.time.lengths import DAY, is_spreadsheet_day

OPENING = 64  # rows, whose spacing settles a unit of time that is not stated


class Timeline:
    """Turns a log's times into numbers and back, and makes the `Stepper` for them.

    `units` are those of the time column, and `step` is the estimator's step in them, if the user gave it.
    """

    def __init__(self, layout: Layout, units: str, step: float | None, channels: Channels, source: str) -> None:
        self.layout, self.units, self.step, self.channels, self.source = layout, units, step, channels, source
        self.spacing = 0.0
        self._start: np.ndarray | None = None  # the first date
        self._last: float | None = None  # the last time of day, in seconds from the first midnight
        self._guess = ""

    def numbers(self, times: np.ndarray) -> np.ndarray:
        """The next rows' times as floats. Dates and times of day become seconds, which go on past midnight."""
        if times.dtype.kind == "M":
            self._start = times[:1] if self._start is None else self._start
            return (times - self._start) / np.timedelta64(1, "s")
        if times.dtype.kind != "m":
            return times
        seconds = times / np.timedelta64(1, "s")
        if seconds.max() > DAY or seconds.min() < 0:  # a duration
            return seconds
        jumps = np.diff(seconds, prepend=seconds[0] if self._last is None else self._last % DAY)
        days = np.cumsum((jumps < -DAY / 2).astype(int) - (jumps > DAY - 600))  # a late row may be of the day before
        seconds = seconds + DAY * (days + (self._last or 0) // DAY)
        self._last = seconds[-1]
        return seconds

    def stepper(self, times: np.ndarray) -> Stepper:
        """A new stepper for a log that opens with these `numbers`."""
        times, step, guess = np.sort(times[:OPENING]), self.step, ""
        gaps = np.diff(times)
        self.spacing = usual_spacing(gaps[gaps > 0]) if gaps.any() else 0.0
        if step is None:
            step, guess = step_length(times, self.units, self.layout.dt, self.layout.time_units, self.source)
        if guess and not self._guess:
            log.warning(guess)
            self._guess = guess
        # A month or a year has no one length, and a step that the rows alone give is only as exact as they are.
        days = step * (seconds_in(self.units) or 0) / DAY
        rough = 28 <= days <= 31 or 365 <= days <= 366 or not (self.step or self.layout.dt)
        return Stepper(step, self.channels.acting, self.source, follow=rough, movable=not self.channels.positions)

    def stamps(self, numbers: np.ndarray, step: float) -> tuple[np.ndarray, float]:
        """The inverse of `numbers`, and the `step` in the units of the result. A spreadsheet's days become dates."""
        if self._start is not None:
            return later(self._start, numbers), step
        if self._guess and is_spreadsheet_day(numbers[0]) and "days" in self._guess.partition(", so ")[2]:
            seconds = np.round(numbers * DAY, 0 if step * DAY > 1 else 3)
            return later(np.array(["1899-12-30"], "datetime64[us]"), seconds), step * DAY
        return numbers, step

    def name(self, number: float) -> str:
        """One of the `numbers`, for a message."""
        return (
            f"{number:.10g}"
            if self._start is None
            else str(later(self._start, np.array([number]))[0]).removesuffix(".000000")
        )

    def clock_changes(self, numbers: np.ndarray) -> list[tuple[int, str]]:
        """The rows after which the clocks seem to have changed for summer time, each with a sentence."""
        return [] if self._start is None else clock_changes(later(self._start, numbers), self.spacing)

    def note_pace(self, stepper: Stepper) -> None:
        """Say what becomes of rows that come faster than the estimator steps, or off its steps."""
        if 0 < self.spacing < 0.6 * (step := stepper.step):
            log.info(
                f"{self.source}: the rows come {step / self.spacing:.3g} times as fast as the estimator steps. Each "
                "step takes the latest readings up to its time, and the mean of each control since the step before."
            )
        elif stepper.moved:
            log.info(f"{self.source}: the rows come early or late, so their readings are moved to the steps' times.")
