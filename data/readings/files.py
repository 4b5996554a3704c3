"""A whole log as one row for each of the estimator's steps."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from data.layout import Layout
from data.readings import arrays
from data.readings.columns import Channels
from data.readings.logs import OVERLOAD, Log, clock_of
from data.readings.timeline import Timeline
from data.support.errors import InputError, hushed, log
from data.support.limits import check_limit
from data.tables import Table, binary, tidy
from data.tables.files import read_in_parts, read_table
from data.tables.times import AmbiguousDates, Earlier
from data.time import Steps, in_order

ROWS = 2**15  # that are put on steps at once. As many are held back, among which a late row still finds its place

Rows = tuple[np.ndarray, np.ndarray]  # times (n,) and values (n, c)


@dataclass(frozen=True, eq=False)
class Readings:
    """Evenly spaced steps, in the estimator's units.

    Attributes:
        values: (T, p) in the sensors' order. NaN is missing.
        controls: (T, m), if the estimator has inputs. The positions of sensors that move follow them, NaN if unknown.
        times: (T,), `datetime64` or numbers, if the log has them.
        step: A step's length: in seconds for dates, else in the units of `times`.
        references: (T, q) further measurements that were asked for. One that the log lacks is NaN.
    """

    values: np.ndarray
    controls: np.ndarray | None = None
    times: np.ndarray | None = None
    step: float | None = None
    references: np.ndarray | None = None


def read_readings(
    source: Any,
    sensors: Sequence[str],
    layout: Layout,
    *,
    controls: Sequence[str] = (),
    positions: Sequence[str] = (),
    references: Sequence[str] = (),
    units: Mapping[str, str] | None = None,
    dates: str | None = None,
    step: float | None = None,
) -> Readings:
    """Read a file, a DataFrame or a DataArray that has a column for each of the named `Channels`.

    `dates` is the order of ambiguous dates, such as "dmy". `step` is a step's length in the time column's units.
    The memory that this takes grows with the steps and not with the rows, unless these are far out of order.
    """
    channels, name = Channels(sensors, controls, positions, references, units or {}), name_of(source)
    tables = _tables(source, channels, dates)
    reader = Log(first := next(tables), channels, dates)
    if reader.clock is None:
        values, times = np.concatenate([_values(table, reader) for table in chain([first], tables)]), None
    else:
        reader.dates = dates or _order_of_dates(reader, lambda: _tables(source, channels, dates))

        def stepped(parts: Iterable[Table], whole: bool) -> tuple[np.ndarray, np.ndarray, float] | None:
            timeline = Timeline(layout, reader.time_units, step, channels, name)
            rows = ((timeline.numbers(reader.times(table)), _values(table, reader)) for table in parts)
            return _on_steps([_joined(rows)] if whole else rows, timeline)

        result = stepped(chain([first], tables), False) or stepped(_tables(source, channels, dates), True)
        assert result is not None
        values, times, step = result
    readings, acting, where, extra = np.hsplit(values, np.cumsum([len(sensors), len(controls), len(positions)]))
    if np.isnan(readings).all():
        raise InputError(f"{name} holds no readings: every value is missing. Check the file.")
    inputs = np.hstack([_held(acting, name), where])
    return Readings(readings, inputs if inputs.shape[1] else None, times, step, extra)


def name_of(source: Any) -> str:
    """A log's name in messages."""
    return str(source) if isinstance(source, str | Path) else f"The {type(source).__name__}"


def _tables(source: Any, channels: Channels, dates: str | None) -> Iterator[Table]:
    """The log in parts that all have the same columns, with a row for each time."""
    name, expected = name_of(source), (*channels.names, "time")
    if not isinstance(source, str | Path):
        if not (hasattr(source, "iloc") or hasattr(source, "dims")):
            raise InputError(f"A log is a file's path, a DataFrame or a DataArray, and no {type(source).__name__}.")
        parts = iter([binary.of_labelled(source, name)])
    elif Path(source).suffix.lower() in (".npy", ".npz"):
        parts = binary.in_parts(arrays.table_of(Path(source), channels), ROWS)
    else:
        parts = read_in_parts(source, expected=expected)
    first = tidy.trimmed(next(parts))
    if not len(first):
        raise InputError(f"{name} has a header but no readings. Add a row for each step.")
    taken = {column for column in channels.named_in(first.names or (), name) if column is not None}
    if (clock := clock_of(first, taken)) and (wide := tidy.widened(first, clock, dates, taken)):
        if next(parts, None):  # which sensors there are shows only in the whole of a long table
            whole = tidy.trimmed(read_table(source, expected=expected))
            wide = tidy.widened(whole, replace(clock, table=whole), dates, taken) or wide
        yield wide
    else:
        yield first
        yield from filter(len, map(tidy.trimmed, parts))


def _order_of_dates(reader: Log, tables: Callable[[], Iterator[Table]]) -> str | None:
    """If the first rows leave the order of day and month open, later ones may show it."""
    assert reader.clock is not None
    try:
        reader.clock.times(None)
    except AmbiguousDates:
        with hushed(least=logging.ERROR):
            for table in tables():
                with suppress(AmbiguousDates):
                    replace(reader.clock, table=table).times(None, earlier := Earlier())
                    if len(earlier.orders) == 1:
                        return earlier.orders[0]
        raise
    return None


def _values(table: Table, reader: Log) -> np.ndarray:
    values = table.numbers(reader.columns.present.values())
    if (overloads := np.argwhere(np.abs(values) >= OVERLOAD)).size:
        row, column = overloads[0]
        where = table.where(row, list(reader.columns.present.values())[column])
        log.warning(
            f"{where}: {values[row, column]:g} marks an overload. It counts as missing ({len(overloads)} such)."
        )
        values[tuple(overloads.T)] = np.nan
    if table.empty_lines and reader.clock is None:
        log.warning(
            f"{table.source}: {len(table.empty_lines)} empty rows were skipped, first on line "
            f"{table.empty_lines[0]}. If they are steps without readings, write NA in them or add a time column."
        )
    return reader.columns.converted(values)


def _joined(parts: Iterable[Rows]) -> Rows:
    times, values = zip(*parts, strict=True)
    return np.concatenate(times), np.concatenate(values)


def _on_steps(parts: Iterable[Rows], timeline: Timeline) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Each step's values, its time, and a step's length; None if a row lies too far back to be put in its place."""
    stepper, found, held = None, list[Steps](), list[Rows]()
    notes: dict[str, str] = {}  # the first of each kind
    for part in chain(parts, [None]):
        times, values = _joined(held if part is None else [*held, part])
        if part is not None:
            stepper = stepper or timeline.stepper(times)
            times, values = _in_order(times, values, timeline, notes)
        assert stepper is not None
        if times[0] < stepper.time:
            return None
        ready = len(times) if part is None else max(len(times) - ROWS, 0)
        for start in range(0, ready, ROWS):
            span = slice(start, min(start + ROWS, ready))
            found.append(stepper.feed(times[span], values[span]))
            check_limit("snapshots", found[-1].first, timeline.source)
        held = [(times[ready:], values[ready:])]
    assert stepper is not None
    # Each stretch ends with a step that the next one completes. The log may end before the last step's time.
    ends = [-1] * (len(found) - 1) + [None if stepper.due else -1]
    values, times, rows = (
        np.concatenate([getattr(steps, key)[:end] for steps, end in zip(found, ends, strict=True)])
        for key in ("values", "times", "rows")
    )
    timeline.note_pace(stepper)
    if (empty := np.flatnonzero(rows == 0)).size:
        notes["gaps"] = (
            f"{empty.size} of {len(rows)} steps have no row, and count as missing. "
            f"The first is at {timeline.name(times[empty[0]])}."
        )
        if not timeline.units and empty.size > len(rows) / 2:
            notes["gaps"] += " If the times have another unit than the training data's, state it, as in 'time (ms)'."
    for note in notes.values():
        log.warning(f"{timeline.source}: {note}")
    return values, *timeline.stamps(times, stepper.step)


def _in_order(times: np.ndarray, values: np.ndarray, timeline: Timeline, notes: dict[str, str]) -> Rows:
    """The rows sorted, without what a restart has covered again. What is odd about their times goes into `notes`."""
    gaps = np.diff(times)
    for row, change in timeline.clock_changes(times):
        if gaps[row] > 0:
            notes.setdefault("summer time", change)
        elif (gaps < 0).mean() < 0.25 and _holds_other_values(times, values, row + 1):
            raise InputError(f"{timeline.source}: an hour's times come twice, with different readings. {change}")
    if (gaps < 0).any():
        # Channels that were logged one after the other also go back, but fill other columns.
        full = np.isfinite(values).mean(0).max() > 0.75
        order = in_order(times, repeats=True) if full else np.argsort(times, kind="stable")
        mended = "the later rows replace those that they cover" if len(order) < len(times) else "the rows were sorted"
        notes.setdefault("order", f"the time goes back after {timeline.name(times[np.argmax(gaps < 0)])}, so {mended}.")
        times, values = times[order], values[order]
    if (repeats := np.flatnonzero(np.diff(times) == 0)).size:
        notes.setdefault(
            "repeats", f"rows repeat a time, first {timeline.name(times[repeats[0]])}. The later one counts."
        )
    return times, values


def _holds_other_values(times: np.ndarray, values: np.ndarray, row: int) -> bool:
    """Whether a row that goes back is more than a copy of an earlier one."""
    return not any(
        np.array_equal(values[row], other, equal_nan=True) for other in values[:row][times[:row] == times[row]]
    )


def _held(controls: np.ndarray, source: str) -> np.ndarray:
    """An input that was not recorded keeps its last value, as an actuator does. Before the first it is zero."""
    known = ~np.isnan(controls)
    if not known.all():
        log.warning(f"{source}: {(~known).sum()} control values are missing. Each input keeps its last value there.")
    last = np.maximum.accumulate(np.where(known, np.arange(len(controls))[:, None], 0))
    return np.nan_to_num(np.take_along_axis(controls, last, axis=0))
