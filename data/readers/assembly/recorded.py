"""Tables of recorded readings, control inputs or outputs, set beside the trajectories that they belong to."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from data.readings.timeline import seconds_in
from data.support.errors import InputError, log
from data.support.limits import check_limit
from data.tables import Table, read_table
from data.tables.clocks import find_clock
from data.tables.tidy import tidied
from data.trajectories import Dataset, Trajectory


def attach(dataset: Dataset, kind: str, paths: Sequence[str | Path | Table], dates: str | None = None) -> Dataset:
    """Give each trajectory its table of "readings", "controls" or "outputs", from a file or from memory.

    Columns match the first table's by name, and rows match snapshots by time.
    """
    if len(paths) != len(dataset.trajectories):
        raise InputError(
            f"--{kind}: {len(paths)} tables are given for {len(dataset.trajectories)} trajectories "
            f"({', '.join(t.name for t in dataset.trajectories)}). Give one for each, in that order."
        )
    first: list[str] = []
    tables = []
    for given, trajectory in zip(paths, dataset.trajectories, strict=True):
        table = tidied(given if isinstance(given, Table) else read_table(Path(given), expected=("time",)), dates)
        path = table.source
        times, columns = _times_and_values(table, dates, trajectory, dataset.layout.time_units)
        check_limit("readings in a step", len(columns), str(path))
        names = [table.names[c] if table.names else f"{kind[:-1]}{i + 1}" for i, c in enumerate(columns)]
        first, folded = first or names, [name.casefold() for name in names]
        if not names or "" in names or len(set(folded)) < len(names):
            raise InputError(f"{path} needs columns of {kind}, each with a name of its own; it has {names}.")
        if sorted(folded) != sorted(name.casefold() for name in first):
            raise InputError(f"{path} has the columns {names}, but the first has {first}. Give all the same columns.")
        values = _by_step(
            table.numbers(columns[folded.index(name.casefold())] for name in first), times, trajectory, path
        )
        if kind == "controls" and (holes := np.argwhere(~np.isfinite(values))).size:
            raise InputError(f"{path} has no '{first[holes[0, 1]]}' for step {holes[0, 0]}. Inputs must all be known.")
        log.info(f"{path}: {kind} {', '.join(first)} for '{trajectory.name}', {np.isnan(values).mean():.1%} missing.")
        tables.append(values)
    return dataset.with_table(kind, tables, first)


def _times_and_values(
    table: Table, dates: str | None, trajectory: Trajectory, units: str
) -> tuple[np.ndarray | None, list[int]]:
    """The rows' times, in the trajectory's terms where the table says enough, and the columns that hold values."""
    clock = find_clock(table)
    columns = [c for c in range(len(table.columns)) if not (clock and c in clock.columns)]
    if remarks := [c for c in columns if not table.holds_numbers(c)]:
        log.info(f"{table.source}: left out as text: {', '.join(table.name(c) or str(c + 1) for c in remarks)}.")
    columns = [c for c in columns if c not in remarks]
    if clock is None or clock.counts_steps:
        return None, columns
    times, own = clock.times(dates), trajectory.times
    if times.dtype.kind == "f" and own is not None and own.dtype.kind == "M":
        # Seconds or milliseconds since 1970, or a spreadsheet's days since 1899, if they fall among the snapshots.
        for least, start, unit in ((1e8, 0, 1e6), (1e11, 0, 1e3), (25569, 25569, 864e8)):
            since = np.round(np.clip((times - start) * unit, -9e18, 9e18)).astype("datetime64[us]")
            if times.min() > least and ((since >= own[0]) & (since <= own[-1])).any():
                return since, columns
    elif times.dtype.kind == "f" and (theirs := seconds_in(clock.units)) and (ours := seconds_in(units)):
        times = times * theirs / ours
    return times, columns


def _by_step(values: np.ndarray, times: np.ndarray | None, trajectory: Trajectory, path: str | Path) -> np.ndarray:
    own = trajectory.times
    if (
        times is None
        or own is None
        or len(own) < 2
        or times.dtype.kind == "m"
        or (times.dtype.kind == "M") != (own.dtype.kind == "M")
    ):
        if len(values) != len(trajectory):
            raise InputError(
                f"{path} has {len(values)} rows, but '{trajectory.name}' has {len(trajectory)} snapshots, and they "
                "share no times. Give one row for each snapshot."
            )
        if times is not None:
            log.info(f"{path}: its times cannot be set against the snapshots', so the rows are taken in order.")
        return values
    unit = np.diff(own).min()
    steps, rows = (own - own[0]) / unit, (times - own[0]) / unit
    nearest = np.searchsorted((steps[1:] + steps[:-1]) / 2, rows)
    matched = np.abs(rows - steps[nearest]) <= 0.05
    if not matched.any():
        raise InputError(
            f"{path} runs from {times[0]} to {times[-1]}, and no row falls on a snapshot of '{trajectory.name}' "
            f"({own[0]} to {own[-1]}). Check the time zone and units, or remove the time column to match by row."
        )
    if not matched.all():
        log.warning(f"{path}: {(~matched).sum()} of {len(rows)} rows fall on no snapshot and are left out.")
    # Of several rows near one snapshot, the nearest is kept.
    order = np.flatnonzero(matched)[np.argsort(np.abs(rows - steps[nearest])[matched], kind="stable")]
    if len(np.unique(rows[order])) < len(order):
        raise InputError(f"{path} has two rows for one time. Remove one.")
    targets, best = np.unique(nearest[order], return_index=True)
    result = np.full((len(own), values.shape[1]), np.nan)
    result[targets] = values[order[best]]
    return result
