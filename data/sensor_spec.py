"""From a user's description of sensors to `Sensors`, and back to a table."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from data.errors import InputError, log
from data.layout import Layout
from data.limits import check_limit
from data.positions import canonical, difference, distances, numeric_positions
from data.sensors import Sensors
from data.tables import Table, cells, read_table, write_table

_NAME_COLUMNS = ("name", "sensor", "sensor name", "station", "station name", "site", "label", "sensor id", "id")
_INDEX_COLUMNS = ("index", "flat index")
_VARIABLE_COLUMNS = ("variable", "variables")


def resolve_sensors(
    spec: str | Path | Sequence[int] | Sequence[Sequence[float]] | np.ndarray,
    layout: Layout,
    valid: np.ndarray,
    *,
    variables: Sequence[str] | None = None,
    option: str = "--data.sensors",
) -> Sensors:
    """Find the sensors that `spec` describes.

    Args:
        spec: Indices, a table of names with coordinates or indices, or a matrix C (p, n) as an array or `.npy` file.
            An index within the first variable stands for a point. If any lies beyond it, each is one value.
        valid: (n,), the values that are not masked.
        variables: What a sensor at a point reads unless its table says otherwise; by default every variable.
        option: What messages call a `spec` that is not a file.
    """
    source, chosen = option, variable_numbers(variables, layout)
    if isinstance(spec, str | Path):
        source = str(spec)
        if Path(spec).suffix.lower() != ".npy":
            expected = (*_NAME_COLUMNS, *_INDEX_COLUMNS, *layout.space_axes, *layout.points, *layout.variables)
            return _from_table(read_table(spec, expected=expected), layout, valid, chosen)
    try:
        array = np.load(spec, mmap_mode="r") if isinstance(spec, str | Path) else np.asarray(spec)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{source} is not an array of numbers ({error}). Give indices or a matrix (p, n).") from error
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiub" or not array.ndim or not array.size:
        raise InputError(f"{source} holds no sensors. Give flat indices, a table of positions or a matrix (p, n).")
    check_limit("readings in a step", len(array), source)
    if array.ndim > 1:
        return _from_matrix(array, layout, valid, source)
    names = numbered(len(array))
    indices = [_index(value, f"{source}: sensor '{name}'", layout) for name, value in zip(names, array, strict=True)]
    reads = [chosen if max(indices) < layout.space_size else [i // layout.space_size] for i in indices]
    return _checked(at_points(names, indices, reads, layout), valid, source)


def chosen_points(spec: str, layout: Layout, valid: np.ndarray) -> Sensors:
    """What a `--points` option names: flat indices such as `0,64,128`, or a sensors table."""
    listed = re.fullmatch(r"[\[\]\s,0-9-]+", spec)
    indices = [int(index) for index in re.findall(r"-?[0-9]{1,18}", spec)]
    points = resolve_sensors(indices if listed else spec, layout, valid, option="--points")
    if points.indices is None:
        raise InputError(f"--points: {spec} is a matrix. Give flat indices or a table of positions.")
    return Sensors(tuple(f"point{index}" for index in points.indices), points.indices) if listed else points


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


def numbered(count: int) -> list[str]:
    """Names for sensors that have none."""
    return [f"s{i + 1}" for i in range(count)]


def variable_numbers(names: Sequence[str] | None, layout: Layout, where: str = "The sensors' variables") -> list[int]:
    """The places of variables in the layout, by name in any letter case; all of them if none is named."""
    known = {cells.key(name): i for i, name in enumerate(layout.variables)}
    numbers = []
    for name in [names] if isinstance(names, str) else names or layout.variables:
        if cells.key(name) not in known:
            raise InputError(f"{where}: the field has no variable '{name}'. Choose from {', '.join(layout.variables)}.")
        numbers.append(layout.variables.index(name) if name in layout.variables else known[cells.key(name)])
    return list(dict.fromkeys(numbers))


def at_points(names: Sequence[str], points: Sequence[int], reads: Sequence[Sequence[int]], layout: Layout) -> Sensors:
    """Sensors that each read some variables at one point. Several components are named `NAME:VARIABLE`."""
    repeats, labels, indices = Counter(names), [], []
    for name, point, variables in zip(names, points, reads, strict=True):
        several = len(variables) > 1 or (repeats[name] > 1 and len(layout.variables) > 1)
        labels += [f"{name}:{layout.variables[variable]}" if several else name for variable in variables]
        indices += [variable * layout.space_size + point % layout.space_size for variable in variables]
    return Sensors(tuple(labels), np.array(indices, dtype=np.int64))


def _index(value: float, who: str, layout: Layout) -> int:
    if not (0 <= value < layout.size and value == int(value)):
        raise InputError(
            f"{who} has the index {value:.12g}, outside the field. Use a whole number from 0 to {layout.size - 1}."
        )
    return int(value)


def _checked(sensors: Sensors, valid: np.ndarray, source: str) -> Sensors:
    check_limit("readings in a step", len(sensors), source)
    seen = set()
    for name, masked in zip(sensors.names, ~valid[sensors.indices], strict=True):
        if cells.key(name) in seen:
            raise InputError(f"{source}: two sensors are named '{name}', letter case aside. Rename one.")
        seen.add(cells.key(name))
        if masked:
            raise InputError(f"{source}: sensor '{name}' is on a masked point, with no data. Move or remove it.")
    return sensors


def _from_matrix(array: np.ndarray, layout: Layout, valid: np.ndarray, source: str) -> Sensors:
    if array.shape[1:] not in ((layout.size,), layout.shape):
        raise InputError(
            f"{source}: the matrix has shape {array.shape}. It needs a row for each sensor and {layout.size} columns, "
            "one for each value of the field."
        )
    matrix, names = np.array(array, dtype=float).reshape(len(array), -1), numbered(len(array))
    for name, row in zip(names, matrix, strict=True):
        if not np.isfinite(row).all():
            raise InputError(f"{source}: the row of sensor '{name}' is not finite. Give unread points the weight 0.")
        if not row[valid].any():
            raise InputError(f"{source}: sensor '{name}' weighs only masked points, or none. Remove its row.")
        if row[~valid].any():
            log.warning(f"{source}: sensor '{name}' weighs some masked points. They are left out of its sum.")
    return Sensors(tuple(names), matrix=matrix * valid)


def _from_table(table: Table, layout: Layout, valid: np.ndarray, chosen: list[int]) -> Sensors:
    check_limit("readings in a step", len(table), table.source)
    positions = numeric_positions(layout)
    header = [canonical(name) for name in table.names or ()]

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
        point = None if np.isnan(indices[row]) else _index(indices[row], who, layout)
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
    return _checked(at_points(names, points, reads, layout), valid, table.source)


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
