"""Estimated fields as native HDF5, NetCDF, NumPy or ParaView files, written in blocks of time, whole or not at all."""

import shutil
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from data.layout import Layout
from data.support.atomic import atomic
from data.support.errors import InputError
from data.support.hdf5 import create_stored
from data.trajectories import FORMAT, VERSION, write_series
from data.writers.netcdf import write_netcdf
from data.writers.paraview import write_collection
from data.writers.records import Record, joined

SUFFIXES = (".h5", ".hdf5", ".nc", ".npy", ".npz", ".pvd", ".gif")


def write_fields(path: str | Path, layout: Layout, estimate: Record, forecast: Record | None = None) -> None:
    """Write the format that the suffix names. A `.npy` file holds the estimate's `states` alone."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: the suffix names no format for fields. Use one of {', '.join(SUFFIXES)}.")
    records = {"": estimate} | ({"forecast": forecast} if forecast else {})
    if suffix == ".pvd":
        return write_collection(Path(path), layout, records)
    if suffix == ".gif":
        from data.writers.animation import write_animation  # Pillow is slow to import

        return write_animation(Path(path), layout, estimate)
    if suffix not in (".nc", ".npy", ".npz"):
        return _write_native(path, layout, records)
    with atomic(path) as draft:
        if suffix == ".nc":
            write_netcdf(draft, layout, records, str(path))
        elif suffix == ".npy":
            with draft.open("wb") as file:
                for span, block in estimate.spans():
                    _append_npy(file, block.fields["states"], span, len(estimate.times))
        else:
            _write_npz(draft, records)


def _write_native(path: str | Path, layout: Layout, records: dict[str, Record]) -> None:
    with create_stored(path, FORMAT, VERSION) as file:
        layout.write(file)
        for label, record in records.items():
            group = file.create_group(label or "trajectories/estimate")
            write_series(group, "times", record.times)
            for span, block in record.spans():
                for name, values in (block.fields | block.series).items():
                    group.require_dataset(name, (len(record.times), *values.shape[1:]), values.dtype)[span] = values


def _append_npy(file: Any, values: np.ndarray, span: slice, length: int) -> None:
    # Plain writes, since a memory map on a full disk ends the process with a signal and leaves the draft behind.
    if span.start == 0:
        header = {"descr": values.dtype.str, "fortran_order": False, "shape": (length, *values.shape[1:])}
        np.lib.format.write_array_header_1_0(file, header)
    file.write(values.tobytes())


def _write_npz(path: Path, records: dict[str, Record]) -> None:
    with ExitStack() as stack, zipfile.ZipFile(path, "w") as archive:
        parts: dict[str, Any] = {}  # a zip file takes one member at a time
        for label, record in records.items():
            for span, block in record.spans():
                for name, values in (block.fields | block.series | {"times": record.times[span]}).items():
                    key = joined([label, name if name != "states" else "" if label else "field"])
                    if key not in parts:
                        parts[key] = stack.enter_context(tempfile.TemporaryFile(dir=path.parent))
                    _append_npy(parts[key], values, span, len(record.times))
        for key, part in parts.items():
            part.seek(0)
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                shutil.copyfileobj(part, member)
