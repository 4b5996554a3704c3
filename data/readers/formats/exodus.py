"""Exodus II, which MOOSE and Sandia's solvers write, through Kitware's library.

The field holds the nodal and the element variables of the element blocks, on the undisplaced mesh.
"""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from data.mesh import unstructured
from data.readers.contents import reading, whole
from data.readers.formats import netcdf
from data.readers.formats.vtk import datasets
from data.readers.series.blocks import Block, snapshot_of
from data.readers.series.snapshots import Snapshot, Step
from data.support import vtk
from data.support.errors import InputError

_PIECE = re.compile(r"(.+)\.(\d+)\.(\d+)")  # out.e.4.0 is the first of four processors' files


def runs_in(paths: Sequence[Path]) -> Iterator[list[Step]]:
    """The steps of each run. The files of a parallel run's processors make one run."""
    runs: dict[Path, list[Path]] = {}
    for path in paths:
        piece = _PIECE.fullmatch(path.name)
        runs.setdefault(path.with_name(f"{piece[1]}.{piece[2]}") if piece else path, []).append(path)
    for name, pieces in runs.items():
        if (piece := _PIECE.fullmatch(pieces[0].name)) and len(pieces) != int(piece[2]):
            raise InputError(f"{name}: {len(pieces)} of {int(piece[2])} processors' files are given. Give '{name}.*'.")
        if not (times := min(map(_times, pieces), key=len)):
            raise InputError(f"{pieces[0]} holds a mesh, but no results on it. Give the solver's output.")
        yield [
            Step(pieces[0], time, tuple((file.absolute(), number) for file in pieces))
            for number, time in enumerate(times)
        ]


def snapshot(step: Step) -> Snapshot:
    """The values of a step."""
    return snapshot_of([_block(path, number) for path, number in step.parts], str(step), step.time)


def _times(path: Path) -> list[float]:
    """Read as NetCDF, which refuses links to other files and a truncated file. Kitware's library notices neither."""
    times = netcdf.read(path).get("time_whole")
    return whole(times.values).tolist() if times else []


def _block(path: Path, number: int) -> Block:
    """All element blocks as one, so that the nodes which they share count once."""
    with reading(path, "Exodus II"), vtk.complaints_raised():
        reader = vtk.part("IOExodus").vtkExodusIIReader()
        reader.SetFileName(os.fsencode(path))
        reader.UpdateInformation()
        for kind in (reader.NODAL, reader.ELEM_BLOCK):
            reader.SetAllArrayStatus(kind, 1)
        reader.SetApplyDisplacements(False)
        reader.SetSqueezePoints(False)  # each block then has all the nodes, in the file's order
        reader.SetGenerateObjectIdCellArray(False)
        reader.SetTimeStep(number)
        reader.Update()
        blocks = datasets.blocks_of(reader.GetOutput(), path, [])
    if not blocks:
        raise InputError(f"{path} has no blocks of elements. Export the mesh with the results.")
    meshes = [block.mesh.arrays for block in blocks]
    types, corners = (np.concatenate([mesh[key] for mesh in meshes]) for key in ("types", "connectivity"))
    sizes = np.concatenate([np.diff(mesh["offsets"]) for mesh in meshes])
    shapes = {name: values.shape[1:] for block in blocks for name, values in block.on_cells.items()}
    on_cells = {
        name: np.concatenate(
            [b.on_cells.get(name, np.full((len(b.mesh.arrays["types"]), *shape), np.nan)) for b in blocks]
        )
        for name, shape in shapes.items()
    }
    mesh = unstructured(meshes[0]["points"], types, sizes, corners)
    return Block(mesh, _by_component(blocks[0].on_points, reader), _by_component(on_cells, reader))


def _by_component(arrays: dict[str, np.ndarray], reader: Any) -> dict[str, np.ndarray]:
    """The library joins `disp_x` and `disp_y` to a vector `disp_`, and in the plane adds a third component of zeros."""
    found: dict[str, np.ndarray] = {}
    for name, values in arrays.items():
        if values.ndim > 1 and values.shape[1] <= 3 and name.endswith("_"):
            directions = "xyz"[: min(values.shape[1], max(2, reader.GetDimensionality()))]
            found |= {name + direction: values[:, i] for i, direction in enumerate("xyz") if direction in directions}
        else:
            found[name] = values
    return found
