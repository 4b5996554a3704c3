"""Any HDF5 file. The values stay on disk."""

from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import h5py
import numpy as np

from data.readers.contents import RUN_NAME, TIME_NAMES, Array, Axis, Lazy, reading
from data.readers.conventions.packing import Packing, packing_of
from data.readers.conventions.unlabelled import MOMENT_NAMES, label, moment_of, since_epoch, with_dates
from data.support.errors import InputError
from data.support.hdf5 import open_hdf5, read_values, text
from data.trajectories import States


def _read(path: Path, name: str, packing: Packing, transposed: bool, key: Any) -> np.ndarray:
    with open_hdf5(path) as file, reading(path, "HDF5"):
        item = file[name]
        if item.external or item.is_virtual:
            raise InputError(f"{path}: '{name}' refers to another file. Store the values in the file.")
        values = read_values(item, key[::-1]).T if transposed else read_values(item, key)
        return values["real"] + 1j * values["imag"] if values.dtype.names else packing(values)


def _packing(item: h5py.Dataset) -> Packing:
    dtype = np.dtype(complex) if item.dtype.names == ("real", "imag") else item.dtype
    chosen = dtype.kind in "fiu" and item.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
    return packing_of(dtype, item.attrs, item.fillvalue if chosen and item.fillvalue else None)


def datasets(path: Path, file: h5py.File, *, transposed: bool = False) -> dict[str, Lazy]:
    """Every numeric dataset, by its path in the file. `transposed` reverses the axes, as MATLAB needs."""
    found = {}

    def visit(name: str, item: object) -> None:
        if not isinstance(item, h5py.Dataset) or item.shape is None:
            return
        if (packing := _packing(item)).dtype.kind in "fiubc":
            load = partial(_read, path.resolve(), name, packing, transposed)
            found[name] = Lazy(item.shape[:: -1 if transposed else 1], packing.dtype, load)

    file.visititems(visit)
    return found


def read(path: Path) -> dict[str, Array]:
    """The file's arrays. Dimension scales and labels describe the axes; failing those, the neighbours do."""
    with open_hdf5(path) as file, reading(path, "HDF5"):
        stored = datasets(path, file)
        units = {name: text(file[name].attrs.get("units", "")) for name in stored}
        values: dict[str, States] = dict(stored)
        for name in (name for name in stored if PurePosixPath(name).name.lower() in TIME_NAMES):
            if (dates := since_epoch(stored[name], file[name].attrs)) is not None:
                values[name] = dates
        notes = _beside(path, file, values)
        # A dimension scale describes the arrays that it is attached to, whatever it is called.
        return {
            name: replace(_with_scales(array, file[name]), left_out=array.left_out + notes)
            for name, array in label(values, units).items()
            if name in stored and not file[name].is_scale
        }


def _beside(path: Path, file: h5py.File, values: dict[str, States]) -> tuple[str, ...]:
    """Add to `values` the times that attributes and text state, and say what cannot be read."""
    notes = []

    def attributes(group: str, item: h5py.Group) -> None:
        for key in (key for key in item.attrs if key.lower() in MOMENT_NAMES | {"dt"}):
            if (stated := moment_of(item.attrs[key])) is not None:
                values.setdefault(f"{group}/{key}".lstrip("/"), np.asarray(stated))

    def visit(name: str, link: object) -> None:
        item = file[name] if isinstance(link, h5py.HardLink) else None
        if isinstance(link, h5py.ExternalLink):
            notes.append(f"{name} (it refers to another file)")
        elif isinstance(item, h5py.Group):
            attributes(name, item)
        elif isinstance(item, h5py.Dataset) and name not in values:
            is_clock = PurePosixPath(name).name.lower() in TIME_NAMES and not (item.external or item.is_virtual)
            if (
                is_clock
                and item.dtype.kind in "SO"
                and (dates := with_dates(item[()], f"{path}: '{name}'")) is not None
            ):
                values[name] = dates
            elif item.dtype.names:
                notes.append(f"{name} (a table of {', '.join(item.dtype.names)}, not an array)")

    attributes("", file)
    file.visititems_links(visit)
    if notes and not any(item.shape for item in values.values()):
        raise InputError(f"{path} holds no arrays of numbers, only {', '.join(notes[:5])}. Store arrays in the file.")
    return tuple(notes[:5])


def _with_scales(array: Array, item: h5py.Dataset) -> Array:
    declared = {}
    for i, dimension in enumerate(item.dims):
        scale = dimension[0] if len(dimension) else None
        if scale is not None and (scale.external or scale.is_virtual):
            scale = None
        if name := dimension.label or (PurePosixPath(scale.name).name if scale is not None else ""):
            known = array.axes[i]
            values, units = (known.values, known.units) if known.name == name.lower() else (None, "")
            if scale is not None and scale.shape == (item.shape[i],) and scale.dtype.kind in "fiu":
                values, units = _packing(scale)(scale[()]), text(scale.attrs.get("units", ""))
            is_time = name.lower() in TIME_NAMES or " since " in units
            if values is not None and scale is not None and (dates := since_epoch(values, scale.attrs)) is not None:
                values = dates
            role: Any = "runs" if RUN_NAME.fullmatch(name.lower()) else None
            declared[i] = Axis(name, values, units, "marked" if is_time else None, known.step, role)
    settled = any(axis.time for axis in declared.values())
    axes = (declared.get(i, Axis() if settled and axis.time else axis) for i, axis in enumerate(array.axes))
    own = (moment_of(item.attrs[key]) for key in item.attrs if key.lower() in MOMENT_NAMES and key != "T")
    return replace(array, axes=tuple(axes), moment=next((m for m in own if m is not None), array.moment))
