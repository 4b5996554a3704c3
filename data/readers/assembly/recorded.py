"""Tables of recorded readings, control inputs or outputs, set beside the trajectories that they belong to."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from data.readers.assembly.timing import by_stored_run, on_steps_of
from data.readings.recorded import Recorded, read_recorded
from data.support.errors import InputError, log
from data.support.limits import check_limit
from data.tables import Table
from data.trajectories import Dataset
from data.units import convert


def attach(dataset: Dataset, kind: str, paths: Sequence[str | Path | Table], dates: str | None = None) -> Dataset:
    """Give each run its table of "readings", "controls" or "outputs", from a file or from memory.

    Columns match the first table's by name, and are converted to its units. Rows match snapshots by time.
    """
    runs = by_stored_run(dataset)
    if len(paths) != len(runs):
        raise InputError(
            f"--{kind}: {len(paths)} tables are given for {len(runs)} trajectories "
            f"({', '.join(stored.name for stored, _ in runs)}). Give one for each, in that order."
        )
    first, tables = None, []
    for given, (stored, made) in zip(paths, runs, strict=True):
        table = read_recorded(given, stored.times, len(stored), dataset.layout.time_units, dates, kind == "controls")
        first = first or table
        names, rows = _names(first, kind), _in_order_of(first, table, kind)
        for run in made:
            tables.append(values := on_steps_of(run, kind, rows, table.times))
            if kind == "controls" and (holes := np.argwhere(~np.isfinite(values))).size:
                step, column = holes[0]
                raise InputError(f"{table.source} has no '{names[column]}' for step {step}. Inputs must all be known.")
            missing = np.isnan(values).mean()
            log.info(f"{table.source}: {kind} {', '.join(names)} for '{run.name}', {missing:.1%} missing.")
    assert first is not None
    return dataset.with_table(kind, tables, names, first.units)


def _names(table: Recorded, kind: str) -> list[str]:
    names = list(table.names) or [f"{kind[:-1]}{i + 1}" for i in range(table.values.shape[1])]
    check_limit("readings in a step", len(names), table.source)
    if not names or "" in names or len({name.casefold() for name in names}) < len(names):
        raise InputError(f"{table.source} needs columns of {kind}, each with a name of its own; it has {names}.")
    return names


def _in_order_of(first: Recorded, table: Recorded, kind: str) -> np.ndarray:
    """The table's values in the columns and the units of the first table."""
    wanted, names = _names(first, kind), _names(table, kind)
    places = {name.casefold(): column for column, name in enumerate(names)}
    if places.keys() != {name.casefold() for name in wanted}:
        raise InputError(
            f"{table.source} has the columns {names}, but {first.source} has {wanted}. Give all the same columns."
        )
    columns = zip((places[name.casefold()] for name in wanted), first.units, strict=True)
    return np.column_stack(
        [convert(table.values[:, c], table.units[c], unit, f"{table.source}: '{names[c]}'") for c, unit in columns]
    )
