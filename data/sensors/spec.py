"""From a user's description of sensors to `Sensors`."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from data.layout import Layout
from data.sensors.points import at_points, checked, flat_index, numbered, variable_numbers
from data.sensors.sets import Sensors
from data.sensors.table import coordinate_names, read_sensors, sensors_at
from data.support.errors import InputError, log
from data.support.limits import check_limit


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
        spec: Indices, a table of names with coordinates or indices, or an array or `.npy` file that holds coordinates
            (p, d) or a matrix C (p, n). An index within the first variable stands for a point. If any lies beyond it,
            each is one value.
        valid: (n,), the values that are not masked.
        variables: What a sensor at a point reads unless its table says otherwise; by default every variable.
        option: What messages call a `spec` that is not a file.
    """
    source, chosen = option, variable_numbers(variables, layout)
    if isinstance(spec, str | Path):
        source = str(spec)
        if Path(spec).suffix.lower() != ".npy":
            return read_sensors(spec, layout, valid, chosen)
    try:
        array = np.load(spec, mmap_mode="r") if isinstance(spec, str | Path) else np.asarray(spec)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{source} is not an array of numbers ({error}). Give indices or a matrix (p, n).") from error
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiub" or not array.ndim or not array.size:
        raise InputError(f"{source} holds no sensors. Give flat indices, a table of positions or a matrix (p, n).")
    check_limit("readings in a step", len(array), source)
    if array.ndim == 2 and array.shape[1] != layout.size and (axes := coordinate_names(layout, array.shape[1])):
        return sensors_at(array, axes, layout, valid, chosen, source)
    if array.ndim > 1:
        return _from_matrix(array, layout, valid, source)
    names = numbered(len(array))
    indices = [
        flat_index(value, f"{source}: sensor '{name}'", layout) for name, value in zip(names, array, strict=True)
    ]
    reads = [chosen if max(indices) < layout.space_size else [i // layout.space_size] for i in indices]
    return checked(at_points(names, indices, reads, layout), valid, source)


def chosen_points(spec: str, layout: Layout, valid: np.ndarray) -> Sensors:
    """What a `--points` option names: flat indices such as `0,64,128`, or a sensors table."""
    listed = re.fullmatch(r"[\[\]\s,0-9-]+", spec)
    indices = [int(index) for index in re.findall(r"-?[0-9]{1,18}", spec)]
    points = resolve_sensors(indices if listed else spec, layout, valid, option="--points")
    if points.indices is None:
        raise InputError(f"--points: {spec} is a matrix. Give flat indices or a table of positions.")
    return Sensors(tuple(f"point{index}" for index in points.indices), points.indices) if listed else points


def _from_matrix(array: np.ndarray, layout: Layout, valid: np.ndarray, source: str) -> Sensors:
    if array.shape[1:] not in ((layout.size,), layout.shape):
        raise InputError(
            f"{source}: the matrix has shape {array.shape}. It needs a row for each sensor and {layout.size} columns, "
            "one for each value of the field. Coordinates need a column for each of: "
            f"{', '.join(coordinate_names(layout))}."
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
