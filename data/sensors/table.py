"""Point sensors from their coordinates, and from and to a table of names with coordinates or indices."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from data.layout import Layout
from data.positions import canonical, difference, distances, numeric_positions
from data.sensors.points import at_points, checked, flat_index, numbered, variable_numbers
from data.sensors.sets import Sensors
from data.support.errors import InputError, log
from data.support.limits import check_limit
from data.tables import read_table, write_table

_NAME_COLUMNS = ("name", "sensor", "sensor name", "station", "station name", "site", "label", "sensor id", "id")
_INDEX_COLUMNS = ("index", "flat index")
_VARIABLE_COLUMNS = ("variable", "variables")


def write_sensors(path: str | Path, sensors: Sensors, layout: Layout) -> None:
    """Write point sensors as a table, a row for each reading, that resolves to the same sensors."""
    if sensors.indices is None:
        raise InputError(f"{path}: only sensors at points can be written as a table.")
    variables, points = np.divmod(sensors.indices, layout.space_size)
    columns: dict[str, Sequence[object]] = {"name": sensors.names}
    if layout.points or layout.coordinates:
        positions = {name: values for name, values in layout.positions().items() if values.dtype.kind in "fiu"}
        columns |= {name: list(values[points]) for name, values in positions.items()}
    if len(layout.variables) > 1:
        columns["variable"] = [layout.variables[variable] for variable in variables]
    columns["index"] = list(sensors.indices)  # tells apart the points of a mesh that share a position
    write_table(path, list(columns), zip(*columns.values(), strict=True))


def read_sensors(path: str | Path, layout: Layout, valid: np.ndarray, chosen: list[int]) -> Sensors:
    """A sensor for each row, which reads the variables `chosen` unless the row says otherwise."""
    expected = (*_NAME_COLUMNS, *_INDEX_COLUMNS, *layout.space_axes, *layout.points, *layout.variables, "lat")
    table = read_table(path, expected=expected)
    check_limit("readings in a step", len(table), table.source)
    header = [canonical(name) for name in table.names or ()]
    positions = _system_of(header, layout)

    def find(*aliases: str) -> int | None:
        alias = next((alias for alias in aliases if alias in header), None)
        if header.count(alias or "\0") > 1:
            raise InputError(f"{table.source} has two columns for '{alias}'. Remove one.")
        return None if alias is None else header.index(alias)

    axes = {name: column for name in positions if (column := find(canonical(name))) is not None}
    lacking = [name for name, values in positions.items() if name not in axes and np.nanmax(values) > np.nanmin(values)]
    index, variable = find(*_INDEX_COLUMNS), find(*_VARIABLE_COLUMNS)
    if not len(table) or (index is None and (lacking or not axes)):
        raise InputError(
            f"{table.source} has {len(table)} rows and the columns [{', '.join(table.names or ())}]. It needs a header "
            f"with 'name' and either {', '.join(map(repr, positions))} or 'index', then a row for each sensor."
        )
    label = find(*_NAME_COLUMNS)
    if label is None:
        label = next((c for c in range(len(header)) if c != variable and table.kind(c) == "text"), None)
    names = numbered(len(table))
    if label is not None:
        names = [given or name for given, name in zip(table.columns[label], names, strict=True)]
    places = table.numbers(axes.values())
    indices = np.full(len(table), np.nan) if index is None else table.numbers([index])[:, 0]
    points, reads = [], []
    for row, name in enumerate(names):
        who = f"{table.source}, line {table.lines[row]}: sensor '{name}'"
        place = dict(zip(axes, places[row], strict=True))
        located = bool(axes) and not lacking and np.isfinite(places[row]).all()
        point = None if np.isnan(indices[row]) else flat_index(indices[row], who, layout)
        if located:
            point = _nearest(place, point, positions, layout, who, name)
        elif point is None:
            raise InputError(f"{who} has no position. Fill in its row.")
        points.append(point)
        if variable is not None and len(layout.variables) > 1 and (cell := table.columns[variable][row]):
            listed = [cell] if cell in layout.variables else cell.translate(str.maketrans(",;+|", "    ")).split()
            reads.append(variable_numbers(listed, layout, who))
        else:
            reads.append([point // layout.space_size] if (indices >= layout.space_size).any() else chosen)
    return checked(at_points(names, points, reads, layout), valid, table.source)


def coordinate_names(layout: Layout, count: int | None = None) -> list[str]:
    """The coordinates that `count` unnamed columns stand for: all, or only those that vary. Empty if neither fits."""
    positions = _system_of([], layout)
    varying = [name for name, values in positions.items() if np.nanmax(values) > np.nanmin(values)]
    return next((names for names in (varying, list(positions)) if count in (None, len(names))), [])


def sensors_at(
    places: np.ndarray, axes: Sequence[str], layout: Layout, valid: np.ndarray, chosen: list[int], source: str
) -> Sensors:
    """A sensor for each row of `places` (p, d), whose columns are the coordinates `axes`."""
    # People write (x, y), while arrays often hold y first. On a square field nothing else would show the mistake.
    surprising = set(axes) <= set("xyz") and list(axes) != sorted(axes)
    (log.warning if surprising else log.info)(
        f"{source}: the coordinates are taken in the field's own order, ({', '.join(axes)}). A table names its columns."
    )
    names, positions, points = numbered(len(places)), _system_of([], layout), []
    for name, row in zip(names, places.astype(float), strict=True):
        who = f"{source}: sensor '{name}'"
        if not np.isfinite(row).all():
            raise InputError(f"{who} has no position. Fill in its row.")
        points.append(_nearest(dict(zip(axes, row, strict=True)), None, positions, layout, who, name))
    return checked(at_points(names, points, [chosen] * len(names), layout), valid, source)


def _system_of(header: list[str], layout: Layout) -> dict[str, np.ndarray]:
    """The positions that a table goes by. A map may have both latitudes and projected coordinates, and either does."""
    positions = numeric_positions(layout)
    on_globe = {name: p for name, p in positions.items() if canonical(name) in ("latitude", "longitude")}
    if len(on_globe) < 2:
        return positions
    flat = {name: p for name, p in positions.items() if re.fullmatch(r"[xy](c| \w+)?", canonical(name))}
    grid = numeric_positions(replace(layout, points={}))
    systems = [{n: p for n, p in positions.items() if n not in other} for other in (flat, on_globe)]
    systems = [systems[0], *systems[1:] * bool(flat), *[grid] * bool(layout.coordinates)]
    return next((system for system in systems if set(map(canonical, system)) <= set(header)), systems[0])


def _nearest(
    place: dict[str, float], index: int | None, positions: dict[str, np.ndarray], layout: Layout, who: str, name: str
) -> int:
    """The point nearest to `place`. An `index` given beside it must be that near too."""
    away, unit = distances(positions, place)
    point = int(np.nanargmin(away))
    for axis, value in place.items():
        offsets = difference(axis, positions[axis], value)
        # A grid's outermost points stand for half a cell beyond them; a mesh has no cells, so take its mean spacing.
        ticks = np.unique(offsets[np.isfinite(offsets)])
        steps = np.diff(ticks)
        steps = steps[steps < 180] if canonical(axis) == "longitude" else steps
        if not steps.size:
            continue
        reach = steps.sum() / layout.space_size ** (1 / len(place)) if layout.points else steps.max() / 2
        if np.abs(ticks).min() > 1.001 * max(reach, steps.max() / 2):
            raise InputError(
                f"{who} is outside the field: its {axis} is {value:g}, and the field spans "
                f"{np.nanmin(positions[axis]):g} to {np.nanmax(positions[axis]):g}. Check the columns and their units."
            )
    if index is not None:
        if not away[index % layout.space_size] <= away[point] * (1 + 1e-6):
            raise InputError(
                f"{who} has a position nearest to point {point}, but the index {index}. Clear one of them."
            )
        point = index
    found = ", ".join(f"{axis} {positions[axis][point % layout.space_size]:g}" for axis in place)
    log.info(f"{name}: point {point} at {found}, {away[point % layout.space_size]:.3g}{unit} away")
    return point
