"""A table of readings, controls or outputs that was recorded beside a trajectory's snapshots."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from data.readings.logs import OVERLOAD, clock_of
from data.support.errors import InputError, log
from data.tables import Table, cells, read_table, roles, tidy
from data.tables.clocks import Clock, find_clock
from data.time import clock_changes, in_order, seconds_in, usual_spacing
from data.units import is_unit, split_title


@dataclass(frozen=True, eq=False)
class Recorded:
    """Every column of values in a table.

    Attributes:
        names: Without their units; empty for a table that has no header.
        units: One for each column, empty where none is stated.
        times: (n,) In the snapshots' terms, never falling. None if there is a row for each snapshot, in their order.
        values: (n, c) NaN is missing.
    """

    source: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    times: np.ndarray | None
    values: np.ndarray


def read_recorded(
    given: str | Path | Table,
    snapshots: np.ndarray | None,
    count: int,
    time_units: str,
    dates: str | None = None,
    controls: bool = False,
) -> Recorded:
    """Read a table that belongs to `count` snapshots, whose times may be known, as dates or in `time_units`.

    Columns of alarms and status are left out, unless the table holds `controls`, which such a column may well be.
    """
    table = tidy.trimmed(given if isinstance(given, Table) else read_table(Path(given), expected=("time",)))
    if not len(table):
        raise InputError(f"{table.source} has a header but no rows. Add a row for each step.")
    if (clock := clock_of(table, ())) and (wide := tidy.widened(table, clock, dates, ())):
        table, clock = wide, find_clock(wide, range(1, len(wide.columns)))
    columns = _value_columns(table, clock, controls)
    values = table.numbers(columns)
    if (overloads := np.abs(values) >= OVERLOAD).any():
        log.warning(f"{table.source}: {overloads.sum()} values mark an overload, and count as missing.")
        values[overloads] = np.nan
    times = None if clock is None or clock.counts_steps else _in_terms_of(clock, dates, snapshots, time_units)
    if times is not None:
        order = in_order(times, repeats=True)
        times, values = times[order], values[order]
    elif len(values) != count:
        raise InputError(
            f"{table.source} has {len(values)} rows for {count} snapshots, and they share no times. "
            "Give one row for each snapshot."
        )
    return Recorded(table.source, *_names_and_units(table, columns), times, values)


def _value_columns(table: Table, clock: Clock | None, controls: bool) -> list[int]:
    columns = [c for c in range(len(table.columns)) if not (clock and c in clock.columns)]
    kinds = {
        "counters": roles.counters(table, clock.columns)
        if clock
        else [c for c in columns if roles.is_counter(table, c)],
        "text": [c for c in columns if not table.holds_numbers(c)],
        "alarms": [c for c in columns if not controls and roles.STATUS.fullmatch(cells.bare(table.name(c)))],
    }
    for kind, spare in kinds.items():
        if names := [table.name(c) or f"column {c + 1}" for c in spare if c in columns]:
            log.info(f"{table.source}: left out as {kind}: {', '.join(names)}.")
        columns = [c for c in columns if c not in spare]
    return columns


def _names_and_units(table: Table, columns: list[int]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """What follows a name is its unit if pint knows it and the names differ without it: `T (A)`, `T (B)` stay."""
    titles = [table.name(column) for column in columns]
    stems = [cells.key(split_title(title)[0]) for title in titles]
    names, units = [], []
    for column, title, stem in zip(columns, titles, stems, strict=True):
        name, unit = split_title(title)
        if cells.label(title) != cells.key(title) or title == f"{name}_{unit}":  # these titles are names as a whole
            name = title
        elif stems.count(stem) > 1 or not is_unit(unit):
            name, unit = title, ""
        names.append(name)
        units.append((table.units[column] if table.units else "") or unit)
    return tuple(names) if table.names else (), tuple(units)


def _in_terms_of(clock: Clock, dates: str | None, snapshots: np.ndarray | None, units: str) -> np.ndarray | None:
    """The rows' times as the snapshots count theirs; None if nothing relates the two."""
    times, source = clock.times(dates), clock.table.source
    if snapshots is None or len(snapshots) < 2:
        return None
    first, last, dated = snapshots.min(), snapshots.max(), snapshots.dtype.kind == "M"
    if times.dtype.kind == "f" and dated:
        # Seconds or milliseconds since 1970, or a spreadsheet's days since 1899, if they fall among the snapshots.
        for least, start, unit in ((1e8, 0, 1e6), (1e11, 0, 1e3), (25569, 25569, 864e8)):
            since = np.round(np.clip((times - start) * unit, -9e18, 9e18)).astype("datetime64[us]")
            if times.min() > least and ((since >= first) & (since <= last)).any():
                return since
    elif times.dtype.kind == "f" and (theirs := seconds_in(clock.units)) and (ours := seconds_in(units)):
        times = times * theirs / ours
    if times.dtype.kind == "m" or (times.dtype.kind == "M") != dated:
        log.info(f"{source}: its times cannot be set against the snapshots', so the rows are taken in order.")
        return None
    if times.max() < first or times.min() > last:
        raise InputError(
            f"{source} runs from {times.min()} to {times.max()}, and no row falls on a snapshot ({first} to {last}). "
            "Check the time zone and units, or remove the time column to match by row."
        )
    if dated and (gaps := np.diff(times) / np.timedelta64(1, "s")).max(initial=0) > 0:
        for _, change in clock_changes(times, usual_spacing(gaps[gaps > 0])):
            log.warning(f"{source}: {change}")
    return times
