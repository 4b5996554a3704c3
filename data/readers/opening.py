"""Handing files to the reader of their format, and gathering those that hold one step each into runs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from data.readers import discovery
from data.readers.contents import STEPS, Axis, Contents, Options
from data.readers.formats import csv, exodus, grib, hdf5, matlab, netcdf, numpy, tecplot, zarr
from data.readers.formats.openfoam import case as openfoam
from data.readers.formats.vtk import comsol, lists
from data.readers.formats.vtk import files as vtk
from data.readers.formats.xdmf import grids as xdmf
from data.readers.series import snapshots, stacking
from data.readers.series.fixed import with_fixed_aside
from data.readers.series.numbering import Numbered, series_of
from data.readers.series.snapshots import Snapshot, Step
from data.support.errors import InputError

READERS: dict[str, stacking.Reader] = {
    "HDF5": hdf5.read,
    "NumPy": numpy.read,
    "MATLAB": matlab.read,
    "NetCDF": netcdf.read,
    "GRIB": grib.read,
    "Zarr": zarr.read,
}

Load = Callable[[Any], Snapshot]


def read(kind: str, paths: Sequence[Path], options: Options) -> Iterator[Contents]:
    """Open files of one format. Those that hold one time step each come together as series."""
    if kind in READERS:
        yield from stacking.of_files(paths, READERS[kind], options)
    elif kind == "OpenFOAM":
        for case in (path if path.is_dir() else path.parent for path in paths):
            yield Contents(case.resolve().name, str(case), openfoam.read(case), one_state=True)
    elif kind == "PVD":
        yield from _side_by_side(_listed(path, options) for path in paths)
    elif kind == "Exodus":
        yield from (_timed(steps, exodus.snapshot) for steps in exodus.runs_in(paths))
    else:
        groups = series_of(paths, options.dates)
        if options.time_axis == STEPS and len(groups) == len(paths):
            groups = [Numbered("series", tuple(paths))]
        opener = {"VTK": _vtk, "XDMF": _xdmf, "Tecplot": _tecplot, "CSV": _tables}[kind]
        found = (contents for files in groups for contents in opener(files, options))
        yield from _side_by_side(map(_without_fixed, found) if kind in ("Tecplot", "CSV") else found)


def listed_by(path: Path) -> set[Path]:
    """The files in which an XDMF index keeps its values; none for any other file."""
    return xdmf.files_of(path) if path.suffix.lower() in discovery.SUFFIXES["XDMF"] else set()


def _vtk(files: Numbered, options: Options) -> Iterator[Contents]:
    if len(vtk.times_in(files.paths[0])) > 1:
        for path in files.paths:
            yield _timed([Step(path, time, ((path.absolute(), time),)) for time in vtk.times_in(path)], vtk.snapshot)
    elif comsol.steps_by_name(vtk.snapshot(files.paths[0])):
        for path in files.paths:
            yield Contents(path.stem, str(path), comsol.steps_by_name(vtk.snapshot(path)), one_state=True)
    else:
        yield _series(files, vtk.snapshot, options)


def _xdmf(files: Numbered, options: Options) -> Iterator[Contents]:
    return _in_steps(files, xdmf.steps_in(files.paths[0]), xdmf.steps_in, xdmf.snapshot, options)


def _tecplot(files: Numbered, options: Options) -> Iterator[Contents]:
    first = tecplot.steps_in(files.paths[0])
    return _in_steps(files, first, tecplot.steps_in, tecplot.snapshot, options) if first else _tables(files, options)


def _in_steps(
    files: Numbered, first: list[Step], steps_in: Callable[[Path], list[Step]], load: Load, options: Options
) -> Iterator[Contents]:
    """A series if the first file holds one step, and otherwise a run for each file."""
    if len(first) == 1:
        yield _series(files, partial(_only_step, steps_in, load), options)
    else:
        for path in files.paths:
            if not (steps := first if path is files.paths[0] else steps_in(path)):
                raise InputError(f"{path} has no positions, but {files.paths[0].name} has. Give them apart.")
            yield _timed(steps, load)


def _only_step(steps_in: Callable[[Path], list[Step]], load: Load, path: Path) -> Snapshot:
    if len(steps := steps_in(path)) != 1:
        raise InputError(f"{path} holds {len(steps)} steps, where the other files hold one. Give it by itself.")
    return load(steps[0])


def _tables(files: Numbered, options: Options) -> Iterator[Contents]:
    alone = len(files.paths) == 1 or (files.counts == "runs" and options.time_axis != STEPS)
    table = csv.table_of(files.paths[0])
    if table.names is None and len(files.paths) > 1 and not csv.has_times(table):
        csv.refuse_unnamed_positions(table, csv.table_of(files.paths[1]))
        yield from stacking.of_files(files.paths, csv.matrix, options)
    elif (first := csv.runs(table, options.dates, alone=alone)) is None:
        yield _series(files, partial(csv.snapshot, dates=options.dates), options)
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
        steps = [Step(files[0], None, tuple((file, None) for file in files)) for files in parts]
        return _in_order(path, steps, times, vtk.snapshot)
    if kind not in ("CSV", "Tecplot") or len(parts[0]) > 1:
        raise InputError(f"{path} lists {kind} files, which are not read through a list. Give the files themselves.")
    load: Load = partial(csv.snapshot, dates=options.dates)
    if kind == "Tecplot":
        load = partial(_only_step, tecplot.steps_in, tecplot.snapshot)
    return _without_fixed(_in_order(path, [files[0] for files in parts], times, load))


def _without_fixed(contents: Contents) -> Contents:
    return replace(contents, arrays=with_fixed_aside(contents.arrays)) if contents.one_state else contents


def _timed(steps: Sequence[Step], load: Load) -> Contents:
    """The run that one file holds."""
    return _in_order(steps[0].path, steps, [step.time for step in steps], load)


def _in_order(path: Path, steps: Sequence[Any], times: Sequence[Any] | None, load: Load) -> Contents:
    """The steps that one file holds or lists, with their times if it states them all."""
    stated = times is not None and None not in times
    origin = path.name if stated else f"the order in {path.name}"
    time = Axis("time", np.array(times, float) if stated else None, time="marked", origin=origin)
    return Contents(path.stem, str(path), snapshots.arrays(steps, load, load(steps[0]), time), one_state=True)


def _series(files: Numbered, load: Load, options: Options) -> Contents:
    """The run that has a step in each file."""
    first = load(files.paths[0])
    moments = [first.time, *(load(path).time for path in files.paths[1:] if first.time is not None)]
    order, time = stacking.in_stated_order(files, moments, "files", options.dates)
    arrays = snapshots.arrays(order, load, first if order[0] is files.paths[0] else load(order[0]), time)
    return Contents(files.name, stacking.span_of(files.paths), arrays, one_state=True)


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
