"""A NumPy file of readings as a table."""

import zipfile
from pathlib import Path

import numpy as np

from data.readings.columns import Channels
from data.support.errors import InputError
from data.tables.table import Table, Typed


def table_of(path: Path, channels: Channels) -> Table:
    """One array (T, c), or `readings` with `controls` and `positions`, or an array for each name; and `times`."""
    sensors, controls, positions = channels.sensors, channels.controls, channels.positions
    try:
        with path.open("rb") as file:
            loaded = np.load(file, allow_pickle=False)
            arrays = {"readings": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read as NumPy numbers ({error}). Save an array of shape (T, p).") from error
    if len(arrays) == 1 and (only := next(iter(arrays.values()))).dtype.names:
        arrays = {name: only[name] for name in only.dtype.names}
    times = next((arrays.pop(name) for name in ("times", "time", "t") if name in arrays and name not in sensors), None)
    if "readings" in arrays and np.ndim(arrays.get("positions", ())) == 3:
        arrays["positions"] = arrays["positions"].reshape(len(arrays["positions"]), -1)
    names = None if "readings" in arrays or len(arrays) == 1 else list(arrays)
    parts = (
        [arrays[name] for name in ("readings", "controls", *["positions"] * bool(positions)) if name in arrays]
        if "readings" in arrays
        else None
    )
    parts = parts or list(arrays.values())
    wanted = len(sensors) + len(controls) + len(positions)
    if len(parts) == 1 and parts[0].shape == (wanted,) and wanted > 1 and times is None:
        parts = [parts[0][None]]
    if not parts or any(
        part.dtype.kind not in "fiub" or not 1 <= part.ndim <= (1 if names else 2) or len(part) != len(parts[0])
        for part in parts
    ):
        found = ", ".join(f"{name} {array.shape} {array.dtype}" for name, array in arrays.items())
        raise InputError(f"{path} holds [{found}]. Save real numbers of shape (T, {wanted}), named 'readings' in .npz.")
    values = np.column_stack(parts).astype(float)
    if names is None and values.shape[1] != wanted and len(values) == wanted:
        raise InputError(f"{path} has shape {values.shape}. Time must come first: save its transpose.")
    columns = [Typed(column) for column in values.T]
    if times is not None:
        if times.shape != (len(values),) or times.dtype.kind not in "fiuM":
            raise InputError(f"{path}: the times are {times.shape} {times.dtype}. Give a number or date for each row.")
        if names is None and len(columns) != wanted:
            raise InputError(f"{path} has {len(columns)} columns of values, where {wanted} are needed.")
        names, columns = ["time", *(names or channels.names[:wanted])], [Typed(times), *columns]
    return Table(str(path), tuple(names) if names else None, columns, range(1, len(values) + 1))
