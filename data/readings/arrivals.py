"""Rows that arrive one at a time, put on steps. Unlike a file's, they cannot be sorted first."""

import logging
from dataclasses import dataclass, field

import numpy as np

from data.readings.timeline import OPENING, Timeline
from data.support.errors import InputError, hushed, log
from data.time import Stepper, Steps

LONGEST_GAP = 10_000  # steps; past it, an estimator has long forgotten its last reading
PATIENCE = 10  # late rows on end, and steps that they are behind, before the clock counts as having been set back
MOST_WAITING = 1000  # rows


class Arrivals:
    """Gives the steps that each row changes.

    Where a step's length rests on the rows' spacing, it is settled anew by each of the opening rows, as for a file.
    If it changes, the steps start again from the first.
    """

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self._opening: list[tuple[float | None, np.ndarray]] = []
        self._clock: _Clock | None = None

    def take(self, time: float | None, values: np.ndarray, where: str) -> tuple[list[Steps], bool]:
        """The steps that a row changes, and whether the latest is due. `time` is None for a row that has none."""
        steps: list[Steps] = []
        if self._clock is None or len(self._opening) < OPENING:
            known = [time for time, _ in (*self._opening, (time, values)) if time is not None]
            try:
                stepper = self.timeline.stepper(np.array(known or [0.0]))
            except InputError:
                if len(set(known)) > 3:  # before that, it may be a gap that makes the unit seem wrong
                    raise
                stepper = self.timeline.stepper(np.array(known[:1]))
            if self._clock is None or stepper.step != self._clock.stepper.step:
                self._clock = _Clock(stepper, self.timeline)
                with hushed(least=logging.ERROR):
                    steps = [part for row in self._opening for part in self._clock.take(*row, where)]
            self._opening.append((time, values))
            if len(self._opening) == PATIENCE:
                self.timeline.note_pace(self._clock.stepper)
        return steps + self._clock.take(time, values, where), self._clock.stepper.due


@dataclass(eq=False)
class _Clock:
    """Keeps the times that a stepper is fed from falling or leaping.

    Attributes:
        shift: What is taken off the stream's times, since its clock was set or has leapt.
        latest: The latest true time, after the shift.
        now: The time of the last row that was taken. It is past `latest` after rows without a time.
        pace: The time between the last two rows, or a step if that is less.
        late: The times of the late rows that have just come.
        waiting: Rows that lead up to a step which is not due. They are fed together, which is faster.
    """

    stepper: Stepper
    timeline: Timeline
    shift: float = 0.0
    latest: float | None = None
    now: float | None = None
    pace: float = np.inf
    late: list[float] = field(default_factory=list)
    waiting: list[tuple[float, np.ndarray]] = field(default_factory=list)

    def take(self, time: float | None, values: np.ndarray, where: str) -> list[Steps]:
        usual = 0.0 if self.now is None else self.now + min(self.pace, self.stepper.step)
        if time is None:
            moment = usual
        elif self.latest is None:
            self.shift = 0.0 if self.now is None else time - usual
            moment = self.latest = time - self.shift
        elif self._accepts(time, self.latest, where):
            moment = self.latest if self.now is None else max(self.latest, self.now)
        else:
            return []
        before, self.now = self.now, moment
        self.waiting.append((moment, values))
        if before is not None and len(self.waiting) < MOST_WAITING and self.stepper.can_wait(moment, before):
            return []
        times, rows = map(np.array, zip(*self.waiting, strict=True))
        self.waiting = []
        steps = self.stepper.feed(times, rows)
        if empty := np.count_nonzero(steps.rows == 0):
            log.warning(f"{where}: the {empty} steps before it have no row, and count as missing.")
        return [steps]

    def _accepts(self, time: float, latest: float, where: str) -> bool:
        """Whether a row is to be used. If so, it has moved the `latest` time."""
        step, gap = self.stepper.step, time - self.shift - latest
        if not self.late and abs(gap - self.timeline.spacing) > 1800:
            for _, change in self.timeline.clock_changes(np.array([time - gap, time])):
                log.warning(f"{where}: {change}")
        if gap < 0:
            self.late = [*self.late[-PATIENCE:], time] if self.late and time > self.late[-1] else [time]
            if len(self.late) < PATIENCE or gap > -PATIENCE * step:
                log.warning(f"{where}: the time {self.timeline.name(time)} has passed. The row is left out.")
                return False
            log.warning(f"{where}: the clock seems to have been set back. The steps go on from the new time.")
            self.shift = self.late[0] - latest - min(self.pace, step)
        elif gap > LONGEST_GAP * step:
            self.shift += gap - LONGEST_GAP * step
        elif gap > 0:
            self.pace = gap
        self.latest, self.late = time - self.shift, []
        return True
