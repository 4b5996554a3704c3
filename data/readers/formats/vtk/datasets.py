"""From the library's data objects to meshes and arrays."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from data.mesh import POLYHEDRON, Mesh
from data.readers.series.blocks import Block
from data.support import vtk
from data.support.errors import InputError

_TIME_NAMES = ("timevalue", "time", "time_value", "solutiontime", "t")
_GHOSTS = "vtkGhostType"
_HIDDEN_POINT, _DUPLICATE_CELL, _REFINED_CELL, _HIDDEN_CELL = 2, 1, 8, 32  # its bits


def blocks_of(data: Any, path: Path, notes: list[str]) -> list[Block]:
    """Every block that has points. What is passed over is added to `notes`."""
    blocks = []
    for leaf in _leaves(data):
        if leaf.IsA("vtkHyperTreeGrid"):
            leaf = _through(vtk.part("FiltersHyperTree").vtkHyperTreeGridToUnstructuredGrid(), leaf)
        if not leaf.IsA("vtkDataSet"):
            raise InputError(f"{path} holds a {leaf.GetClassName()}, which is no mesh. Save a mesh, or a CSV table.")
        if not leaf.GetNumberOfPoints():
            continue
        ghosts = leaf.GetCellData().GetArray(_GHOSTS)
        covered = ghosts is not None and (vtk.to_numpy(ghosts) & (_DUPLICATE_CELL | _REFINED_CELL)).any()
        kinds = ("vtkImageData", "vtkRectilinearGrid", "vtkStructuredGrid", "vtkUnstructuredGrid")
        if not any(map(leaf.IsA, kinds)) or (covered and not leaf.IsA("vtkUnstructuredGrid")):
            leaf = _through(vtk.part("FiltersCore").vtkAppendFilter(), leaf)
        if covered:
            leaf.RemoveGhostCells()
            notes.append("ghost cells (another piece or a finer level holds them)")
        if leaf.GetNumberOfPoints():
            on_points = _arrays(leaf.GetPointData(), _HIDDEN_POINT, notes)
            blocks.append(Block(_mesh(leaf), on_points, _arrays(leaf.GetCellData(), _HIDDEN_CELL, notes)))
    return blocks


def time_of(data: Any) -> float | None:
    """The time in the field data: ParaView's `TimeValue`, VisIt's `TIME` and the like."""
    for part in (data, *_leaves(data)):
        fields = part.GetFieldData()
        named = {
            vtk.text_of(fields.GetArrayName(i)).lower(): fields.GetArray(i) for i in range(fields.GetNumberOfArrays())
        }
        for array in (named.get(name) for name in _TIME_NAMES):
            if array is not None and array.GetNumberOfValues() == 1:
                return vtk.to_numpy(array).ravel()[0]
    return None


def _leaves(data: Any) -> Iterator[Any]:
    if not data.IsA("vtkCompositeDataSet"):
        yield data
        return
    cursor = data.NewIterator()
    cursor.InitTraversal()
    while not cursor.IsDoneWithTraversal():
        yield cursor.GetCurrentDataObject()
        cursor.GoToNextItem()


def _through(algorithm: Any, data: Any) -> Any:
    algorithm.SetInputData(data)
    algorithm.Update()
    return algorithm.GetOutputDataObject(0)


def _arrays(data: Any, hidden_bit: int, notes: list[str]) -> dict[str, np.ndarray]:
    arrays = {}
    for i in range(data.GetNumberOfArrays()):
        name = vtk.text_of(data.GetArrayName(i)) or f"array{i}"
        if (array := data.GetArray(i)) is None:
            notes.append(f"{name} (text)")
        else:
            arrays[name] = vtk.to_numpy(array)
    ghosts = arrays.pop(_GHOSTS, None)
    if ghosts is not None and (hidden := (ghosts.astype(int) & hidden_bit) != 0).any():
        arrays = {name: np.where(hidden, np.nan, values.T).T for name, values in arrays.items()}
    return arrays


def _mesh(grid: Any) -> Mesh:
    if grid.IsA("vtkImageData"):
        turn = grid.GetDirectionMatrix()
        facts = {"extent": grid.GetExtent(), "origin": grid.GetOrigin(), "spacing": grid.GetSpacing()}
        facts["direction"] = [turn.GetElement(i, j) for i in range(3) for j in range(3)]
        return Mesh("image", {name: np.array(values) for name, values in facts.items()})
    if grid.IsA("vtkRectilinearGrid"):
        return Mesh("rectilinear", {n: vtk.to_numpy(getattr(grid, f"Get{n.upper()}Coordinates")()) for n in "xyz"})
    arrays = {"points": vtk.to_numpy(grid.GetPoints().GetData())}
    if grid.IsA("vtkStructuredGrid"):
        return Mesh("structured", arrays | {"dimensions": np.diff(np.reshape(grid.GetExtent(), (3, 2))).ravel() + 1})
    if not grid.GetNumberOfCells():
        none = np.zeros(0, np.int64)
        return Mesh("unstructured", arrays | {"types": none, "offsets": np.zeros(1, np.int64), "connectivity": none})
    arrays["types"] = vtk.to_numpy(grid.GetCellTypes())
    lists = {("offsets", "connectivity"): grid.GetCells()}
    if (arrays["types"] == POLYHEDRON).any():
        lists["faces_offsets", "faces"] = grid.GetPolyhedronFaces()
        lists["cell_faces_offsets", "cell_faces"] = grid.GetPolyhedronFaceLocations()
    for names, cells in lists.items():
        parts = (cells.GetOffsetsArray(), cells.GetConnectivityArray())
        arrays |= {name: vtk.to_numpy(part).astype(np.int64) for name, part in zip(names, parts, strict=True)}
    return Mesh("unstructured", arrays)
