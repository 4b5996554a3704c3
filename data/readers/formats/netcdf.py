"""NetCDF 3 and 4, with their groups. The values stay on disk."""

from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import h5py
import numpy as np

from data.positions import canonical
from data.readers.contents import Array, reading
from data.readers.conventions import labelled
from data.readers.conventions.unlabelled import MOMENT_NAMES
from data.support.errors import InputError, require
from data.support.hdf5 import open_hdf5, refuse_outside_references


def read(path: Path) -> dict[str, Array]:
    """The file's variables; those in a group are named `group/variable`."""
    xarray = require("xarray", "formats", f"Reading {path}")
    with reading(path, "NetCDF"):
        with path.open("rb") as file:
            signature = file.read(4)
        if signature in (b"CDF\x01", b"CDF\x02"):
            # SciPy notices a truncated classic file, where the C library reads zeros past its end.
            groups = {"": xarray.open_dataset(path.resolve(), engine="scipy", **labelled.OPEN_OPTIONS)}
        else:
            if h5py.is_hdf5(path):
                with open_hdf5(path) as store:
                    refuse_outside_references(store, path)
            require("netCDF4", "formats", f"Reading {path}")
            groups = xarray.open_groups(path.resolve(), engine="netcdf4", **labelled.OPEN_OPTIONS)
        found: dict[str, Array] = {}
        try:
            for name, group in groups.items():
                stored = (
                    sum(v.size * v.encoding.get("dtype", v.dtype).itemsize for v in group.variables.values())
                    if signature == b"CDF\x05"
                    else 0
                )
                if stored > path.stat().st_size:
                    raise InputError(f"{path} is truncated: it is smaller than its variables. Copy it again.")
                for parent in (groups[str(p)] for p in PurePosixPath(name).parents if str(p) in groups):
                    # A group sees the dimensions of its parents, and so their coordinates.
                    shared = [
                        d for d in group.sizes if d not in group.variables and parent.sizes.get(d) == group.sizes[d]
                    ]
                    group.coords.update({d: parent[d].variable for d in shared if d in parent.variables})
                    group.coords.update(_on_the_globe(parent, group))
                found |= labelled.arrays(labelled.of_xarray(group, path, "NetCDF"), str(path), name)
            if (moment := _moment(next(iter(groups.values())).attrs)) is not None:
                found = {key: replace(a, moment=moment) if a.moment is None else a for key, a in found.items()}
        finally:
            for group in groups.values():
                group.close()
        return found


def _on_the_globe(parent: Any, group: Any) -> dict[str, Any]:
    """The parent's latitudes and longitudes that fit the group, unless it has its own."""
    wanted = {"latitude", "longitude"} - {canonical(name) for name in group.variables}
    return {
        name: item.load()
        for name, item in parent.variables.items()
        if canonical(name) in wanted and item.dims and item.sizes.items() <= group.sizes.items()
    }


def _moment(attributes: dict[str, Any]) -> Any:
    """A solver's time. Text is not taken, since it is as often the time at which the file was made."""
    stated = (np.ravel(value) for key, value in attributes.items() if key.lower() in MOMENT_NAMES and key != "T")
    return next((value[0] for value in stated if value.size == 1 and value.dtype.kind in "fiu"), None)
