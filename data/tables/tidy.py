"""What is not a plain row for each time: totals below a table, and long tables, with a row for each value."""

import re
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

import numpy as np

from data.support.errors import InputError, log
from data.tables import cells, roles
from data.tables.clocks import Clock, find_clock
from data.tables.table import Table, Typed
from data.units import convert

SUMMARIES = ("total", "sum", "mean", "average", "min", "max", "count")
_REMARK = re.compile(
    r"units?|uom|quality.*|.*flags?|.*status|alarm.*|comments?|remarks?|notes?|qc|qa|description|weekday"
)


def trimmed(table: Table) -> Table:
    """The table without the totals below it, or a first row of dashes for units where rows have a time or place."""
    stop = len(table)
    while stop and cells.key(table.columns[0][stop - 1]).rstrip(":") in SUMMARIES:
        stop -= 1
        log.info(f"{table.source}, line {table.lines[stop]}: skipped the row '{table.columns[0][stop]}'.")
    dashes = stop > 1 and all(column[0] in ("", "-") for column in table.columns)
    start = int(dashes and bool(roles.positions(table) or find_clock(table.rows(range(1, stop)))))
    return table if (start, stop) == (0, len(table)) else table.rows(range(start, stop))


def without(table: Table, columns: Collection[int]) -> Table:
    """The table without some of its columns."""
    kept = [column for column in range(len(table.columns)) if column not in columns]
    names = table.names and tuple(map(table.name, kept))
    units = [table.units[column] for column in kept if table.units]
    return replace(table, names=names, columns=[table.columns[column] for column in kept], units=units)


def key_columns(table: Table, clock: Clock, times: np.ndarray, taken: Collection[int]) -> list[int]:
    """The columns that say whose value a row holds; none unless the table is a long one."""
    names = {c: cells.bare(table.name(c)) for c in range(len(table.columns)) if c not in {*clock.columns, *taken}}
    named = [c for c, name in names.items() if roles.KEY.fullmatch(name)]
    texts = [c for c, name in names.items() if table.kind(c) == "text" and not _REMARK.fullmatch(name)]
    counts = {c: len(set(table.columns[c])) for c in (*named, *texts) if all(table.columns[c])}
    valued = any(map(roles.VALUE.fullmatch, names.values()))
    distinct = len(np.unique(times))
    if distinct == len(times):  # each sensor has its own time stamps, or there is only one
        return [
            c for c in named if c in counts and (valued or 1 < counts[c] <= len(table) / 2) and (valued or c in texts)
        ][:1]
    keys: list[int] = []
    for column in (c for c in counts if counts[c] < len(table) or c in texts):
        apart = len(set(zip(times.tolist(), *(table.columns[c] for c in (*keys, column)), strict=True)))
        if apart > (distinct if column in named and column in texts else 1.2 * distinct):
            keys, distinct = [*keys, column], apart
    return keys


def value_columns(table: Table, columns: list[int]) -> list[int]:
    """In a long table, a column called `value` is the only one. Flags of quality never are."""
    columns = [c for c in columns if not _REMARK.fullmatch(cells.bare(table.name(c)))]
    named = [c for c in columns if roles.VALUE.fullmatch(cells.bare(table.name(c)))]
    named.sort(key=lambda c: table.kind(c) == "missing")
    if named and len(columns) > 1:
        log.info(f"{table.source}: only the column '{table.name(named[0])}' is taken for values.")
    return named[:1] or columns


def numbered(labels: Sequence[Hashable]) -> tuple[np.ndarray, list[int]]:
    """Each label's number in the order in which they first come, and the row where each does."""
    firsts: dict[Hashable, int] = {}
    rows = np.array([firsts.setdefault(label, row) for row, label in enumerate(labels)])
    return np.unique(rows, return_inverse=True)[1], list(firsts.values())


def pivot(
    table: Table,
    times: np.ndarray,
    whose: np.ndarray,
    values: np.ndarray,
    sparsest: float = 0.001,
    later_wins: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times, and (times, sensors, columns) from a row of `values` for each time and sensor."""
    steps, step = np.unique(_gathered(times, whose), return_inverse=True)
    shape = (len(steps), int(whose.max()) + 1)
    if len(times) < sparsest * shape[0] * shape[1]:
        raise InputError(
            f"{table.source} has {len(times)} rows for {shape[0]} times and {shape[1]} points, so the points move or "
            "the times are not shared. Resample onto fixed points and common times."
        )
    grid = np.full((*shape, values.shape[1]), np.nan)
    order = np.argsort(np.isfinite(values).any(axis=1), kind="stable")  # of two rows, the one with values is kept
    grid[step[order], whose[order]] = values[order]
    clashes = np.flatnonzero(((grid[step, whose] < values) | (grid[step, whose] > values)).any(axis=1))
    if clashes.size and (later_wins or clashes.size < len(times) / 3):  # event rows or a restart, and no second run
        log.warning(
            f"{table.source}: {clashes.size} rows are replaced by later ones for the same time and place, first on "
            f"line {table.lines[clashes[0]]}."
        )
    elif clashes.size:
        twins = np.flatnonzero((step == step[clashes[0]]) & (whose == whose[clashes[0]]))
        raise InputError(
            f"{table.source}, lines {table.lines[twins[0]]} and {table.lines[twins[-1]]} give different values for one "
            f"time, {times[twins[0]]}, and one place. Remove one. If they are of separate runs, add a column 'run'."
        )
    return steps, grid


def _gathered(times: np.ndarray, whose: np.ndarray) -> np.ndarray:
    """A logger that polls its sensors stamps each a moment later. Such a round takes the time of its first row."""
    distinct, own = np.unique(times), np.diff(np.unique(times[whose == np.bincount(whose).argmax()]))
    if not own.size or len(distinct) < 1.5 * (own.size + 1):
        return times
    starts = np.concatenate([[True], np.diff(distinct) > np.median(own) / 4])
    rounds = distinct[starts][np.searchsorted(distinct[starts], times, side="right") - 1]
    return rounds if (times - rounds <= np.median(own) / 4).all() else times


def widened(table: Table, clock: Clock, order: str | None, taken: Collection[int]) -> Table | None:
    """A long table of readings as one with the time and then a column for each sensor; None for any other table."""
    rest = [c for c in range(len(table.columns)) if c not in {*clock.columns, *taken}]
    if not any(table.kind(c) == "text" or roles.KEY.fullmatch(cells.bare(table.name(c))) for c in rest):
        return None
    times = clock.times(order)
    if not (keys := key_columns(table, clock, times, taken)):
        return None
    spare = {*keys, *clock.columns, *roles.positions(table).values(), *roles.counters(table, taken)}
    columns = value_columns(table, [c for c in range(len(table.columns)) if c not in spare and table.holds_numbers(c)])
    if not columns:
        raise InputError(f"{table.source} names sensors and times, but has no column of values. Add one.")
    keys = sorted(keys, key=lambda c: bool(roles.QUANTITY.fullmatch(cells.bare(table.name(c)))))
    labels = [":".join(words) for words in zip(*(table.columns[c] for c in keys), strict=True)]
    whose, firsts = numbered([cells.key(label) for label in labels])
    values, units = table.numbers(columns), [table.unit(c) for _ in firsts for c in columns]
    if stated := next((table.columns[c] for c in rest if cells.bare(table.name(c)) in ("unit", "units", "uom")), None):
        units = [stated[row] for row in firsts for _ in columns]
        pairs, rows = numbered(list(zip(whose.tolist(), stated, strict=True)))
        for pair, row in ((pair, row) for pair, row in enumerate(rows) if row not in firsts):  # a unit that changes
            own = stated[firsts[whose[row]]]
            values[pairs == pair] = convert(values[pairs == pair], stated[row], own, table.where(row, columns[0]))
    steps, grid = pivot(table, times, whose, values, later_wins=True)
    names = [labels[row] + f":{table.name(c)}" * (len(columns) > 1) for row in firsts for c in columns]
    log.info(f"{table.source} has a row for each reading, of {len(names)} sensors at {len(steps)} times.")
    by_time = np.argsort(times, kind="stable")
    lines = np.array(table.lines)[by_time[np.searchsorted(times[by_time], steps)]].tolist()
    typed = [Typed(column) for column in (steps, *grid.reshape(len(steps), -1).T)]
    return Table(
        table.source, ("step" if clock.counts_steps else "time", *names), typed, lines, units=[clock.units, *units]
    )
