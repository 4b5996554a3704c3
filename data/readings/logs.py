"""The front end that files, streams and training share: from the rows of a table to times and values."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from data.readings.columns import Channels, Columns
from data.support.errors import InputError
from data.tables import Table, cells, roles
from data.tables.clocks import Clock, find_clock, units_in
from data.tables.times import Earlier
from data.time import seconds_in

OVERLOAD = 1e34  # instruments write a number from here up, such as 9.9E+37, for a reading that is out of range
_TIME_WORD = re.compile(r"time|zeit|elapsed|epoch|^dat(e|um)\b")


def clock_of(table: Table, taken: Collection[int]) -> Clock | None:
    """A log's time columns. Failing a usual name, one such as `time rig` is tried, or the first after any counter.

    It counts if it speaks of time or has a unit of time, as `uptime_ms` and `test (h)` do, and does not fall.
    """
    if (clock := find_clock(table, taken)) is not None:
        return clock
    titled = (
        c
        for c in range(len(table.columns))
        if c not in taken and re.fullmatch(r"(time|zeit) \w+", cells.bare(table.name(c))) and table.kind(c) == "number"
    )
    column = next(titled, int(len(table.columns) > 1 and roles.is_counter(table, 0)))
    title, unit = table.name(column), table.unit(column)
    lone = title == "T" and not unit and len(table) == 1  # with more rows, `find_clock` has found it a temperature
    if column in taken or not (_TIME_WORD.search(cells.bare(title)) or seconds_in(unit) or (lone and taken)):
        return None
    if table.kind(column) != "number":
        return Clock(table, (column,), {"date": column})
    rises = np.count_nonzero(np.diff(table.numbers([column])[:, 0]) < 0) <= len(table) / 10  # but for late rows
    return Clock(table, (column,), {"number": column}, units_in(title) or units_in(unit)) if rises else None


class Log:
    """How to read a log, as its `first` rows show. Any later rows come as a table with the same columns.

    Attributes:
        clock: Its time columns, if it has any.
        columns: Where the `channels` stand, and their units.
    """

    def __init__(self, first: Table, channels: Channels, dates: str | None) -> None:
        taken = {c for c in channels.named_in(first.names or (), first.source) if c is not None}
        self.clock, self.dates, self._earlier = clock_of(first, taken), dates, Earlier()
        every = range(len(first.columns))
        if (
            first.names is None
            and self.clock is None
            and len(every) == len(channels.names) - len(channels.references) + 1
        ):
            self.clock = Clock(first, (0,), {"number": 0})
        spare = {c for c in every if c not in taken and roles.is_counter(first, c)}
        spare |= {*self.clock.columns, *roles.counters(first, taken)} if self.clock else set()
        free = [column for column in every if column not in spare]
        self.columns = Columns.matched(first.names, first.units, free, channels, first.source)

    @property
    def time_units(self) -> str:
        """The unit that the time column states, or "step" if it counts steps."""
        if self.clock is None or self.clock.counts_steps:
            return "step"
        return self.clock.units if "number" in self.clock.parts else "s"

    def times(self, table: Table) -> np.ndarray:
        """(rows,) numbers, dates or times of day."""
        assert self.clock is not None
        times = replace(self.clock, table=table).times(self.dates, self._earlier)
        if table.names is None and times.dtype.kind == "f" and (np.diff(times) < 0).any():
            raise InputError(
                f"{table.source} has one column more than the estimator reads, and the first does not rise like a "
                "time. Remove the extra column, or name the columns in a header."
            )
        return times
