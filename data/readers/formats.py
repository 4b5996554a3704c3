"""The reader for each format."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from data.readers import csv, grib, hdf5, matlab, netcdf, numpy, openfoam, series, vtk, zarr
from data.readers.arrays import Array, Axis, Contents
from data.readers.numbering import Numbered, series_of

READERS: dict[str, Callable[[Path], dict[str, Array]]] = {
    "HDF5": hdf5.read,
    "NumPy": numpy.read,
    "MATLAB": matlab.read,
    "NetCDF": netcdf.read,
    "GRIB": grib.read,
    "Zarr": zarr.read,
}


def read(kind: str, paths: Sequence[Path]) -> Iterator[Contents]:
    """Open files of one format. Those that hold one time step each come together as series."""
    if kind == "VTK":
        yield from (_series(files, vtk.snapshot) for files in series_of(paths))
    elif kind == "CSV":
        for files in series_of(paths):
            yield from _tables(files)
    elif kind == "PVD":
        yield from (_series(vtk.collection(path), vtk.snapshot, str(path)) for path in paths)
    elif kind == "OpenFOAM":
        for case in (path if path.is_dir() else path.parent for path in paths):
            yield Contents(case.resolve().name, str(case), openfoam.read(case), one_state=True)
    else:
        yield from (Contents(path.stem, str(path), READERS[kind](path)) for path in paths)


def _tables(files: Numbered) -> Iterator[Contents]:
    if (first := csv.record(files.paths[0], alone=len(files.paths) == 1)) is None:
        yield _series(files, csv.snapshot)
        return
    yield Contents(files.paths[0].stem, str(files.paths[0]), first)
    for path in files.paths[1:]:
        yield Contents(path.stem, str(path), csv.record(path, alone=True) or {})


def _series(files: Numbered, load: Callable[[Path], series.Snapshot], listed_in: str | None = None) -> Contents:
    paths, times = files.paths, files.numbers
    first = load(paths[0])
    if first.time is not None and listed_in is None:
        stamps = np.array([first.time, *(load(path).time for path in paths[1:])], float)
        times = stamps if (np.diff(stamps) > 0).all() else times
    source = listed_in or (f"{paths[0]} to {paths[-1].name}" if len(paths) > 1 else str(paths[0]))
    arrays = series.arrays(paths, load, first, Axis("time", times, time="marked"))
    return Contents(files.name, source, arrays, one_state=True)
