"""Tables that hold a field, in one of four layouts.

A row holds one point of a single step (`snapshot`), or else the table holds whole runs (`runs`). Then a row holds all
the points at one time, one point at all times, or one value at one time and place.
"""

import re
from pathlib import Path

import numpy as np

from data.readers.contents import RUN_NAME, Array, Axis, Contents
from data.readers.series import blocks, snapshots
from data.readers.series.numbering import stem
from data.readers.series.snapshots import Places, Snapshot, time_in_title
from data.support.errors import InputError, log
from data.tables import Table, cells, read_table, roles, tidy
from data.tables.clocks import Clock, find_clock
from data.tables.times import parse_times
from data.time.lengths import is_spreadsheet_day
from data.trajectories import natural_order
from data.units import is_unit

HEADER = ("Points:0", "Points_0", "x", "time", "lat", "latitude")
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
_AT_TIME = re.compile(
    rf"(?:(.*?)\s*(?:@\s*(?:\d+:\s*)?|[_ ]))??(?:t|time)\s*=\s*({_NUMBER})\s*([a-z]*)\s*([,;].*)?", re.I
)
_SPARSEST = 0.2  # of all times and points: with fewer rows, the points move


def table_of(path: Path) -> Table:
    """A table that has rows with numbers."""
    table = tidy.trimmed(read_table(path, expected=HEADER))
    if not len(table):
        raise InputError(f"{path} has a header but no rows, or is text in a layout that is not read. Export a table.")
    if not any(cells.kind(cell) == "number" for column in table.columns for cell in column):
        raise InputError(f"{path} has no column of numbers: its layout is not one that is read. Export a table.")
    return table


def has_times(table: Table) -> bool:
    """Whether a table has a column of times."""
    return find_clock(table) is not None


def matrix(path: Path) -> dict[str, Array]:
    """A table without a header, as an array."""
    return {"field": Array(table_of(path).numbers(), (Axis(time="assumed"), Axis()))}


def refuse_unnamed_positions(one: Table, other: Table) -> None:
    """A column that varies within two steps but not between them holds positions, which must not pass for values."""
    if len(set(one.columns[0])) > 1 and one.columns[0] == other.columns[0]:
        raise InputError(
            f"{one.source} has no header, and its first column is the same in the next file, as positions are. "
            "A step of a series must name its columns, as in: x,y,p"
        )


def snapshot(path: Path, dates: str | None = None) -> Snapshot:
    """A row for each point: every column of numbers is a field, but for the positions, the time and counters."""
    table = table_of(path)
    if table.names is None:
        raise InputError(f"{path} has no header. A step of a series must name its columns, as in: p,Points:0,Points:1")
    clock = find_clock(table)
    times = None if clock is None or (clock.doubtful and len(set(table.columns[clock.columns[0]])) > 1) else clock
    placed = roles.positions(table)
    columns, notes = _value_columns(table, {*placed.values(), *(times.columns if times else ())})
    if numeric := [table.name(c) for c in columns if cells.kind(table.name(c)) == "number"]:
        raise InputError(f"{path}: the row with {numeric[0]} reads as a header. Leave only numbers in it.")
    if not columns and "z" in placed and len(placed) > 1:  # the height of a surface
        columns = [placed.pop("z")]
    fields, units, stated = _without_time_in_names(blocks.masked(_named(table, columns)))
    units = units or {table.name(column): _unit(table, [column]) for column in columns}
    stated = time_in_title(" ".join(table.preamble)) if stated is None else stated
    aside = {name: "bookkeeping" for name in fields if blocks.is_bookkeeping(name)}
    points = dict.fromkeys(fields, _places(table, placed)) if placed else {}
    time = stated if times is None or times.counts_steps else times.times(dates)[0]
    return Snapshot(fields, points, time, units, aside, left_out=notes)


def _without_time_in_names(named: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], dict[str, str], float | None]:
    """COMSOL's `T (K) @ t=0.5` as the field `T`, its unit and the step's time."""
    matches = [match for name in named if (match := _AT_TIME.fullmatch(_time_first(name)))]
    units = dict(_with_unit(match[1] or "field") for match in matches)
    if len(units) < len(named) or len({match[2] for match in matches}) > 1:
        return named, {}, None
    return dict(zip(units, named.values(), strict=True)), units, _number(matches[0][2])


def _with_unit(title: str) -> tuple[str, str]:
    return (split[1], split[2]) if (split := re.fullmatch(r"(.+?) \((.*)\)", title)) else (title, "")


def runs(table: Table, dates: str | None, *, alone: bool) -> list[Contents] | None:
    """The runs in a table; None if it is one time step.

    A table with neither times nor positions is a run only if it stands `alone`, outside any series.
    """
    name, placed, clock = stem(Path(table.source)), roles.positions(table), find_clock(table)
    if placed and (wide := _column_for_each_time(table, placed, dates)):
        return [
            Contents(name + f"-{i}" * (len(wide) > 1), table.source, arrays, True, dict(parameters))
            for i, (parameters, arrays) in enumerate(wide.items())
        ]
    if clock is None or not _rows_span_time(table, clock, placed):
        if placed or not alone:
            return None
        return [Contents(name, table.source, _row_for_each_time(table, None, dates))]
    counter = next((c for c in range(len(table.columns)) if RUN_NAME.fullmatch(cells.bare(table.name(c)))), None)
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(table.columns[counter] if counter is not None else ()):
        rows.setdefault(label, []).append(row)
    if counter is None or 2 * len(rows) > len(table):  # a column `sample` may just number the rows
        return [_run(name, table, dates)]
    table = tidy.without(table, {counter})
    return [_run(f"{name}-{label}", table.rows(own), dates) for label, own in rows.items()]


def _rows_span_time(table: Table, clock: Clock, placed: dict[str, int]) -> bool:
    if len(set(zip(*(table.columns[c] for c in clock.columns), strict=True))) < 2:
        return False
    if not (clock.doubtful and placed):
        return True
    # Beside positions, a column `t` is a temperature unless the positions come again, or are all that there is.
    repeats = len(set(zip(*(table.columns[c] for c in placed.values()), strict=True))) < len(table)
    return repeats or clock.columns[0] == 0


def _run(name: str, table: Table, dates: str | None) -> Contents:
    clock, placed = find_clock(table), roles.positions(table)
    assert clock is not None
    if table.places is not None:
        return Contents(name, table.source, _probes(table, clock, table.places), one_state=True)
    times = clock.times(dates)
    keys = tidy.key_columns(table, clock, times, set(placed.values()))
    placed |= _recurring(table, clock, times, placed, keys)
    spots = len(set(zip(*(table.columns[c] for c in placed.values()), strict=True)))
    if keys or (1 < spots < len(table) and len(np.unique(times)) < len(times)):
        return Contents(name, table.source, _row_for_each_value(table, clock, times, placed, keys), one_state=True)
    if spots > 1 and _value_columns(table, {*placed.values(), *clock.columns})[0]:
        raise InputError(
            f"{table.source}: each row has its own time and its own {', '.join(placed)}, as from a moving sensor, so "
            "it holds no field. If those columns are values and not positions, rename them."
        )
    table = tidy.without(table, set(placed.values())) if spots == 1 else table
    return Contents(name, table.source, _row_for_each_time(table, find_clock(table), dates))


def _recurring(
    table: Table, clock: Clock, times: np.ndarray, placed: dict[str, int], keys: list[int]
) -> dict[str, int]:
    """Positions under any name, such as a depth: columns whose few values tell the rows of one time apart."""
    steps, found = len(np.unique(times)), dict[str, int]()

    def distinct(*more: int) -> int:
        columns = (table.columns[c] for c in (*placed.values(), *keys, *found.values(), *more))
        return len(set(zip(times.tolist(), *columns, strict=True)))

    for column in _value_columns(table, {*clock.columns, *placed.values(), *keys})[0][:-1]:
        if (before := distinct()) > len(table) / 2:
            break
        if len(set(table.columns[column])) * steps <= 1.5 * len(table) and distinct(column) > 1.5 * before:
            found[table.name(column) or f"column {column + 1}"] = column
    return found


def _time_axis(clock: Clock, times: np.ndarray) -> Axis:
    if times.dtype.kind == "f" and not clock.units and all(map(is_spreadsheet_day, (times.min(), times.max()))):
        log.warning(
            f"{clock.table.source}: the times from {times.min():g} on are taken as plain numbers. If they are a "
            "spreadsheet's dates, format them as dates, or call the column 'time (d)'."
        )
    return Axis("time", times, clock.units, "marked", origin=clock.origin)


def _row_for_each_time(table: Table, clock: Clock | None, dates: str | None) -> dict[str, Array]:
    columns, notes = _value_columns(table, set(clock.columns if clock else ()))
    if clock and columns[:1] == [0] and roles.numbers_the_rows(table):
        columns, notes = columns[1:], (*notes, f"{table.name(0)} (a counter)")
    values = table.numbers(columns)
    if table.names is None and clock is None and len(columns) > 2 and _is_lattice(values[:, 0], values[:, 1]):
        raise InputError(
            f"{table.source} has no header, and its first columns repeat as times and positions do. "
            "Name the columns, as in: t,x,u"
        )
    time = _time_axis(clock, clock.times(dates)) if clock else Axis(time="assumed")
    if len(columns) > 1 and roles.counts_up(values[:, 0]) and not (clock and table.names):
        if clock is None:  # no field rises by exactly equal steps in just its first column
            time = Axis("time", values[:, 0], time="marked", origin="the first column, which rises evenly")
        else:
            notes = (*notes, "the first column (a counter)")
        columns, values = columns[1:], values[:, 1:]
    if time.values is not None and (time.values[1:] < time.values[:-1]).all():  # the newest row first
        time, values = Axis("time", time.values[::-1], time.units, "marked", origin=time.origin), values[::-1]
    names = [table.name(column) for column in columns]
    space = Axis("column", labels=tuple(names) if all(names) else ())
    if all(cells.kind(name) == "number" for name in names) and not all(map(str.isdigit, names)):
        space = Axis("x", np.array([cells.number(name, ",") if "." not in name else float(name) for name in names]))
    return {"field": Array(values, (time, space), _unit(table, columns), left_out=notes)}


def _is_lattice(first: np.ndarray, second: np.ndarray) -> bool:
    counts = [np.unique(values, return_counts=True)[1] for values in (first, second)]
    return len(first) > 5 and all(len(own) > 1 and own.min() == own.max() > 1 for own in counts)


def _probes(table: Table, clock: Clock, places: np.ndarray) -> dict[str, Array]:
    values = table.numbers(range(1, len(table.columns))).reshape(len(table), len(places), -1)
    name, width = stem(Path(table.source)), values.shape[2]
    axes = (_time_axis(clock, clock.times(None)), Axis("point"))
    points = _on_a_row(snapshots.xyz(places))
    return {name + f":{i}" * (width > 1): Array(values[:, :, i], axes, points=points) for i in range(width)}


def _row_for_each_value(
    table: Table, clock: Clock, times: np.ndarray, placed: dict[str, int], keys: list[int]
) -> dict[str, Array]:
    quantity = next((c for c in keys if roles.QUANTITY.fullmatch(cells.bare(table.name(c)))), None)
    quantity = quantity if placed or len(keys) > 1 else None
    columns, notes = _value_columns(table, {*clock.columns, *placed.values(), *keys})
    columns = tidy.value_columns(table, columns)
    if not columns and len(placed) > 1 and "z" in placed:
        columns = [placed.pop("z")]
    places = _places(table, placed)
    labels = [*(values.tolist() for values in places.values()), *(_folded(table, c) for c in keys if c != quantity)]
    # Points are sorted, so that their order does not depend on that of the rows.
    point, firsts = tidy.numbered(list(zip(*labels, strict=True)))
    order = sorted(
        range(len(firsts)),
        key=lambda i: [natural_order(k) if isinstance(k := own[firsts[i]], str) else k for own in labels],
    )
    point, firsts = np.argsort(order)[point], [firsts[i] for i in order]
    named = tuple(":".join(str(own[row]) for own in labels) for row in firsts) if not places else ()
    fields = _named(table, columns)
    kind, kinds = tidy.numbered(table.columns[quantity] if quantity is not None else [""] * len(table))
    steps, grid = tidy.pivot(table, times, kind * len(firsts) + point, np.stack(list(fields.values()), 1), _SPARSEST)
    grid = np.pad(grid, ((0, 0), (0, len(kinds) * len(firsts) - grid.shape[1]), (0, 0)), constant_values=np.nan)
    grid = grid.reshape(len(steps), len(kinds), len(firsts), -1)
    axes, points = (
        (_time_axis(clock, steps), Axis("point", labels=named)),
        _on_a_row({n: p[firsts] for n, p in places.items()}),
    )
    found = {}
    for i, row in enumerate(kinds):
        for j, name in enumerate(fields):
            if quantity is not None:
                name = table.columns[quantity][row] + f" {name}" * (len(fields) > 1)
            aside = "bookkeeping" * blocks.is_bookkeeping(name)
            found[name] = Array(grid[:, i, :, j], axes, _unit(table, [columns[j]]), points, aside=aside, left_out=notes)
    return found


def _folded(table: Table, column: int) -> list[str]:
    keys = {text: cells.key(text) for text in set(table.columns[column])}
    return [keys[text] for text in table.columns[column]]


def _column_for_each_time(
    table: Table, placed: dict[str, int], dates: str | None
) -> dict[tuple[tuple[str, float], ...], dict[str, Array]]:
    """Columns such as COMSOL's `T (K) @ t=0.5, Re=40`, or a bare time or date. Each set of parameters is a run."""
    columns, notes = _value_columns(table, set(placed.values()))
    names = [table.name(column) for column in columns]
    stated = [_AT_TIME.fullmatch(_time_first(name)) for name in names]
    found: dict[tuple[tuple[str, float], ...], dict[str, dict[int, object]]] = {}
    kinds, units = set(map(cells.kind, names)), ""
    if len(names) > 1 and kinds == {"time"}:
        times = parse_times(names, dates, lambda i: f"{table.source}, column {columns[i] + 1}")
        found[()] = {"field": dict(zip(columns, times, strict=True))}
    elif len(names) > 1 and kinds == {"number"}:
        found[()] = {"field": {column: _number(name) for column, name in zip(columns, names, strict=True)}}
    elif any(stated):
        notes += tuple(f"{name} (it has no time)" for name, match in zip(names, stated, strict=True) if not match)
        for column, match in ((c, m) for c, m in zip(columns, stated, strict=True) if m):
            given = re.findall(rf"(\w+)\s*=\s*({_NUMBER})", match[4] or "", re.IGNORECASE)
            run = found.setdefault(tuple((key, _number(value)) for key, value in given), {})
            run.setdefault(match[1] or "field", {})[column], units = _number(match[2]), match[3]
    if all(len(own) < 2 for run in found.values() for own in run.values()):
        return {}
    points, result = _on_a_row(_places(table, placed)), {}
    for parameters, run in found.items():
        arrays = {}
        for title, own in run.items():
            time = Axis("time", np.array(list(own.values())), units, "marked", origin="the columns' names")
            name, unit = _with_unit(title)
            arrays[name] = Array(table.numbers(own).T, (time, Axis("point")), unit, points, left_out=notes)
        result[parameters] = arrays
    return result


def _time_first(name: str) -> str:
    """`u @ Re=40, t=0.5` as `u @ t=0.5, Re=40`."""
    return re.sub(r"@\s*(.+?)[,;]\s*(t\s*=\s*[^\s;]*[^\s,;])", r"@ \2, \1", name) if "@ t=" not in name else name


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _value_columns(table: Table, taken: set[int]) -> tuple[list[int], tuple[str, ...]]:
    """The columns that can hold values, and what the others are."""
    columns, notes = [], []
    for column in (column for column in range(len(table.columns)) if column not in taken):
        name = table.name(column) or f"column {column + 1}"
        if not table.holds_numbers(column) or table.kind(column) == "time":
            notes.append(f"{name} (text)")
        elif roles.is_counter(table, column):
            notes.append(f"{name} (a counter)")
        elif not any(table.name(other) == name and table.columns[other] == table.columns[column] for other in taken):
            columns.append(column)
    return columns, tuple(notes)


def _unit(table: Table, columns: list[int]) -> str:
    """The unit that the header states for all these columns; empty if it states none or several."""
    stated = {table.unit(column) for column in columns}
    return unit if len(stated) == 1 and is_unit(unit := stated.pop()) else ""


def _named(table: Table, columns: list[int]) -> dict[str, np.ndarray]:
    names = [table.name(column) or "field" for column in columns]
    if not names:
        raise InputError(f"{table.source} has only positions, times and counters. Export the values too.")
    if len(set(names)) < len(names):
        raise InputError(f"{table.source} has two columns of one name. Rename one.")
    return dict(zip(names, table.numbers(columns).T, strict=True))


def _places(table: Table, placed: dict[str, int]) -> Places:
    values = table.numbers(placed.values())
    if (holes := np.flatnonzero(~np.isfinite(values).all(axis=1))).size:
        line = table.lines[holes[0]]
        raise InputError(f"{table.source}, line {line}: a position is missing. Fill it in, or remove the row.")
    return dict(zip(placed, values.T, strict=True))


def _on_a_row(places: Places) -> Places:
    return {name: values[None] for name, values in snapshots.without_flat(places).items()}
