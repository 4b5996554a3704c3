"""The reader for each format."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from data.readers import discovery
from data.readers.contents import STEPS, Axis, Contents, Options
from data.readers.formats import csv, grib, hdf5, matlab, netcdf, numpy, tecplot, zarr
from data.readers.formats.openfoam import case as openfoam
from data.readers.formats.vtk import comsol, lists
from data.readers.formats.vtk import files as vtk
from data.readers.formats.xdmf import grids as xdmf
from data.readers.series import snapshots, stacking
from data.readers.series.fixed import with_fixed_aside
from data.readers.series.numbering import Numbered, series_of
from data.support.errors import InputError

READERS: dict[str, stacking.Reader] = {
    "HDF5": hdf5.read,
    "NumPy": numpy.read,
    "MATLAB": matlab.read,
    "NetCDF": netcdf.read,
    "GRIB": grib.read,
    "Zarr": zarr.read,
}

Load = Callable[[Any], snapshots.Snapshot]


def read(kind: str, paths: Sequence[Path], options: Options) -> Iterator[Contents]:
    """Open files of one format. Those that hold one time step each come together as series."""
    if kind in READERS:
        yield from stacking.of_files(paths, READERS[kind], options)
    elif kind == "OpenFOAM":
        for case in (path if path.is_dir() else path.parent for path in paths):
            yield Contents(case.resolve().name, str(case), openfoam.read(case), one_state=True)
    elif kind == "PVD":
        yield from _side_by_side(_listed(path, options) for path in paths)
    else:
        opener = {"VTK": _vtk, "XDMF": _xdmf, "Tecplot": _tecplot, "CSV": _tables}[kind]
        found = (contents for files in series_of(paths, options.dates) for contents in opener(files, options))
        yield from _side_by_side(map(_without_fixed, found) if kind in ("Tecplot", "CSV") else found)


def listed_by(path: Path) -> set[Path]:
    """The HDF5 files in which an index keeps its values."""
    if path.suffix.lower() not in discovery.SUFFIXES["XDMF"]:
        return set()
    return {file for step in xdmf.steps_in(path) for file in step.files()}


def _vtk(files: Numbered, options: Options) -> Iterator[Contents]:
    if len(vtk.times_in(files.paths[0])) < 2:
        if not comsol.steps_by_name(vtk.snapshot(files.paths[0])):
            yield _series(files, vtk.snapshot)
            return
        for path in files.paths:
            yield Contents(path.stem, str(path), comsol.steps_by_name(vtk.snapshot(path)), one_state=True)
        return
    for path in files.paths:
        times = vtk.times_in(path)
        yield _timed(path, [vtk.Step((path.absolute(),), time) for time in times], times, vtk.snapshot)


def _xdmf(files: Numbered, options: Options) -> Iterator[Contents]:
    held = [xdmf.steps_in(path) for path in files.paths]
    if len(held) > 1 and all(len(own) == 1 for own in held):
        yield _series(files, xdmf.snapshot, [own[0] for own in held])
    else:
        yield from (_timed(own[0].path, own, [step.time for step in own], xdmf.snapshot) for own in held)


def _tecplot(files: Numbered, options: Options) -> Iterator[Contents]:
    if not (first := tecplot.steps_in(files.paths[0])):
        yield from _tables(files, options)
    elif len(first) == 1:
        yield _series(files, tecplot.snapshot)
    else:
        for path in files.paths:
            own = first if path is files.paths[0] else tecplot.steps_in(path)
            yield _timed(path, own, [step.time for step in own], tecplot.snapshot)


def _tables(files: Numbered, options: Options) -> Iterator[Contents]:
    alone = len(files.paths) == 1 or (files.counts == "runs" and options.time_axis != STEPS)
    table = csv.table_of(files.paths[0])
    if table.names is None and len(files.paths) > 1 and not csv.has_times(table):
        csv.refuse_unnamed_positions(table, csv.table_of(files.paths[1]))
        yield from stacking.of_files(files.paths, csv.matrix, options)
    elif (first := csv.runs(table, options.dates, alone=alone)) is None:
        yield _series(files, partial(csv.snapshot, dates=options.dates))
    else:
        yield from first
        for path in files.paths[1:]:
            if (found := csv.runs(csv.table_of(path), options.dates, alone=True)) is None:
                raise InputError(f"{path} holds one step, but {files.paths[0].name} a whole run. Give them apart.")
            yield from found


def _listed(path: Path, options: Options) -> Contents:
    parts, times = lists.read(path)
    kind = discovery.format_of(parts[0][0])
    if kind == "VTK":
        return _timed(path, [vtk.Step(files) for files in parts], times, vtk.snapshot)
    if kind not in ("CSV", "Tecplot") or len(parts[0]) > 1:
        raise InputError(f"{path} lists {kind} files, which are not read through a list. Give the files themselves.")
    load = tecplot.snapshot if kind == "Tecplot" else partial(csv.snapshot, dates=options.dates)
    return _without_fixed(_timed(path, [files[0] for files in parts], times, load))


def _without_fixed(contents: Contents) -> Contents:
    return replace(contents, arrays=with_fixed_aside(contents.arrays)) if contents.one_state else contents


def _timed(path: Path, own: Sequence[Any], times: Sequence[Any] | None, load: Load) -> Contents:
    """The steps that one file holds or lists."""
    stated = times is not None and None not in times
    origin = f"{path.name}" if stated else f"the order in {path.name}"
    time = Axis("time", np.array(times, float) if stated else None, time="marked", origin=origin)
    return Contents(path.stem, str(path), snapshots.arrays(own, load, load(own[0]), time), one_state=True)


def _series(files: Numbered, load: Load, own: Sequence[Any] | None = None) -> Contents:
    """A step in each file. `own` stands in for the files, if they have been opened."""
    members = replace(files, paths=tuple(own or files.paths))
    first = load(members.paths[0])
    moments = [first.time, *(load(step).time for step in members.paths[1:] if first.time is not None)]
    order, time = stacking.in_stated_order(members, moments, "files")
    first = first if order[0] is members.paths[0] else load(order[0])
    return Contents(
        files.name, stacking.span_of(files.paths), snapshots.arrays(order, load, first, time), one_state=True
    )


def _side_by_side(found: Iterable[Contents]) -> list[Contents]:
    """Series of other variables at the same times, such as `p_1.vtk` and `U_1.vtk` begin, are one run and not two."""
    result: list[Contents] = []
    for contents in found:
        last = result[-1] if result else None
        if last and last.one_state and contents.one_state and _complement(last, contents):
            result[-1] = replace(last, arrays=last.arrays | contents.arrays, source=f"{last.source} and the like")
        else:
            result.append(contents)
    return result


def _complement(one: Contents, other: Contents) -> bool:
    names = [{name for name, array in contents.arrays.items() if not array.aside} for contents in (one, other)]
    if not all(names) or names[0] & names[1]:
        return False
    a, b = (next(iter(contents.arrays.values())) for contents in (one, other))
    return a.shape[0] == b.shape[0] and np.array_equal(a.axes[0].values, b.axes[0].values)  # type: ignore[arg-type]
