"""Readings that arrive a line at a time. Nothing waits for the next line, and nothing grows with their number."""

import codecs
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from data.layout import Layout
from data.readings.arrivals import Arrivals
from data.readings.columns import Channels
from data.readings.logs import OVERLOAD, Log, clock_of
from data.readings.timeline import Timeline
from data.support.errors import InputError, log
from data.tables import Table, cells, header, text, tidy
from data.time import Steps

SOURCE = "standard input"
LONGEST_LINE = 2**20  # characters
_PLAIN_TIME = re.compile(r"[0-9]{1,20}(\.[0-9]+)?")


@dataclass(frozen=True)
class Header:
    """The line that named the columns."""

    timed: bool


@dataclass(frozen=True, eq=False)
class Row:
    """One line of readings.

    Attributes:
        values: (p,) in the estimator's units; NaN is missing.
        time: As it was written; None if the stream has no time column.
        steps: The steps that this line has changed. They replace any that were given before under the same numbers.
            Their values are the readings, the controls, and the positions of sensors that move.
        due: Whether the latest step counts yet. It does not while faster rows are still leading up to its time.
    """

    values: np.ndarray
    time: str | None
    steps: Sequence[Steps]
    due: bool


class ReadingStream:
    """Iterates over a stream's header and rows. A bad row or cell is missing, with a warning."""

    def __init__(
        self,
        file: io.BufferedIOBase,
        sensors: Sequence[str],
        layout: Layout,
        *,
        controls: Sequence[str] = (),
        positions: Sequence[str] = (),
        units: Mapping[str, str] | None = None,
        dates: str | None = None,
        step: float | None = None,
    ) -> None:
        self._file, self._layout, self._dates, self._step = file, layout, dates, step
        self._channels = Channels(sensors, controls, positions, (), units or {})
        self._above: list[list[str]] = []  # the header, then the rows between it and the first values
        self._delimiter, self._timed = ",", False
        self._reading: tuple[Table, Log, Arrivals] | None = None  # from the first row of values on
        self._unread = 0  # the bad rows before that one. If a header follows, they were only titles

    def __iter__(self) -> Iterator[Header | Row]:
        for number, (line, ended) in enumerate(_lines(self._file), 1):
            comment = line[:1] == "#" and line[:4].upper() != "#N/A"
            if not line.strip() or (comment and (self._reading or self._above)):
                continue
            if not (self._reading or self._above) and self._is_header(line.lstrip("#% "), comment):
                yield Header(self._timed)
            elif not comment and (row := text.split_line(line, self._delimiter)) not in self._above:
                where = f"{SOURCE}, line {number}"
                if self._reading and row[:1] and row[0].lower().rstrip(":") in tidy.SUMMARIES:
                    continue
                if not ended:
                    log.warning(f"{where}: the last line has no end, so its last value may have been cut short.")
                if self._reading is None and self._above and not self._is_values(row):
                    names = self._named(row) > self._named(self._above[0])  # then the first line was only a title
                    self._above = [row] if names else [*self._above, row]
                else:
                    yield self._row(row, number, where)

    def _is_header(self, line: str, comment: bool) -> bool:
        """Take the delimiter from this line, and the columns' names if it has them."""
        wanted = self._channels.names
        usual = [mark for mark in text.DELIMITERS if mark in line.strip()]
        self._delimiter = text.find_delimiter([line]) if usual else " " if len(wanted) > 1 else ","
        row = text.split_line(line, self._delimiter)
        kinds = {cells.kind(cell) for cell in row if cell}
        taken = {column for column in self._channels.named_in(row, SOURCE) if column is not None}
        named = "text" in kinds and len(taken) >= (len(wanted) if comment else 1)
        if not (named or (not comment and usual and kinds == {"text"} and len(row) >= len(wanted))):
            return False
        # No values have come yet, so the names alone must tell whether there is a time.
        example = Table(SOURCE, tuple(row), [["0.5"]] * len(row), [0])
        self._above, self._timed, self._unread = [row], clock_of(example, taken) is not None, 0
        return True

    def _named(self, row: list[str]) -> int:
        return sum(column is not None for column in self._channels.named_in(row, SOURCE))

    def _is_values(self, row: list[str]) -> bool:
        """Below a header, whether this is the first row of values, and none of units or remarks."""
        kinds = set(map(cells.kind, row))
        return not header.is_units(row) and (bool(kinds & {"number", "time"}) or "text" not in kinds or len(row) == 1)

    def _start(self, row: list[str], number: int) -> None:
        """Settle the columns, if this row shows them."""
        kinds, names = [cells.kind(cell) for cell in row], self._above[0] if self._above else None
        spare = len(row) - len(self._channels.names)
        if names is None:
            fits = spare in (0, 1) or (spare == 2 and kinds[:2] == ["time", "time"])
            fits = fits and "number" in kinds and bool(spare or kinds[0] != "time")
        else:
            fits = (
                len(row) >= len(names)
                and not any(row[len(names) :])
                and not (self._timed and set(kinds) == {"missing"})
            )
        if fits:
            width = len(names or row)
            units = header.units_among(self._above[1:], width)
            first = Table(
                SOURCE, tuple(names) if names else None, [[cell] for cell in row[:width]], [number], units=units
            )
            reader = Log(first, self._channels, self._dates)
            timeline = Timeline(self._layout, reader.time_units, self._step, self._channels, SOURCE)
            self._reading = first, reader, Arrivals(timeline)
            self._timed = self._timed if names else reader.clock is not None

    def _row(self, row: list[str], number: int, where: str) -> Row:
        if self._reading is None:
            self._start(row, number)
        values, time, stamp = np.full(len(self._channels.names), np.nan), None, ""
        width = len(self._reading[0].columns) if self._reading else 0
        if self._reading is None or len(row) < width or any(row[width:]):
            if any(cells.kind(cell) != "missing" for cell in row):
                shown = self._delimiter.join(row)[:60]
                log.warning(f"{where}: {shown!r} is not a row of {len(values)} values. It counts as missing.")
        else:
            first, reader, arrivals = self._reading
            mark = cells.decimal_mark(row) or ("," if self._delimiter == ";" and "." not in "".join(row) else None)
            given = [_number(row[column], mark, where) for column in reader.columns.present.values()]
            values = reader.columns.converted(np.array(given))
            if reader.clock is not None:
                stamp = " ".join(row[column] for column in reader.clock.parts.values())
                try:
                    if (
                        "number" in reader.clock.parts
                        and mark != ","
                        and not reader.clock.fraction
                        and _PLAIN_TIME.fullmatch(stamp)
                    ):
                        time = float(stamp)  # the usual case, for which a table is too slow
                    else:
                        table = replace(first, columns=[[cell] for cell in row[:width]], lines=[number], decimal=mark)
                        time = float(arrivals.timeline.numbers(reader.times(table))[0])
                except InputError as error:
                    log.warning(f"{error} The row is taken to follow the one before as usual.")
        echo = stamp if self._timed else None
        if self._reading is None:
            self._unread += 1
            count = min(self._unread, 2)  # this step, and the one before
            steps = Steps(self._unread - count, np.zeros(count), np.tile(values, (count, 1)), np.ones(count))
            return Row(values[: len(self._channels.sensors)], echo, [steps], True)
        arrivals, missing = self._reading[2], values * np.nan
        changes = [part for _ in range(self._unread) for part in arrivals.take(None, missing, where)[0]]
        (own, due), self._unread = arrivals.take(time, values, where), 0
        return Row(values[: len(self._channels.sensors)], echo, changes + own, due)


def _number(cell: str, mark: str | None, where: str) -> float:
    try:
        if not abs(value := cells.number(cell, mark)) >= OVERLOAD:
            return value
    except ValueError:
        pass
    log.warning(f"{where}: {cell[:60]!r} is no reading. It counts as missing.")
    return np.nan


def _lines(file: io.BufferedIOBase) -> Iterator[tuple[str, bool]]:
    """Each line as soon as it ends, whatever its encoding, and whether it did end. Overlong lines are cut."""
    chunk = file.read1()
    if len(chunk) == 1 and chunk not in b"\r\n":
        chunk += file.read1()
    decoder = codecs.getincrementaldecoder(text.marked_encoding(chunk) or "utf-8-sig")("replace")
    pending = ""
    while chunk:
        *lines, pending = re.split(r"\r\n?|\n", pending + decoder.decode(chunk))
        yield from ((line, True) for line in lines)
        pending = pending[:LONGEST_LINE]
        chunk = file.read1()
    yield pending, False
