"""The cells of a mesh, kept beside a field so that an estimate can be drawn on them and weighed by their sizes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import h5py
import numpy as np

from data.support import vtk
from data.support.hdf5 import text

VERTEX, POLYHEDRON = 1, 42  # VTK's numbers for these types of cell
_GRID_CELLS = (VERTEX, 3, 9, 12)  # and for a line, a quadrilateral and a hexahedron
VTK_CLASSES = {
    "image": "ImageData",
    "rectilinear": "RectilinearGrid",
    "structured": "StructuredGrid",
    "unstructured": "UnstructuredGrid",
}


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh in VTK's terms. A field has a value for each of its points, or for each of its cells, in their order.

    Attributes:
        kind: Says which arrays there are. "image" has `extent`, `origin`, `spacing` and `direction`. "rectilinear"
            has `x`, `y` and `z`. "structured" has `dimensions` and `points`. "unstructured" has `points`, `types`,
            `offsets` and `connectivity`. Its polyhedra list their faces in `cell_faces`, and the faces their points
            in `faces`; these two are cut up by `cell_faces_offsets` and `faces_offsets`.
        on: Where the field's values lie.
    """

    kind: str
    arrays: dict[str, np.ndarray]
    on: Literal["points", "cells"] = "points"

    def write(self, group: h5py.Group) -> None:
        """Store the mesh in a group of its own."""
        group.attrs.update(kind=self.kind, on=self.on)
        for name, values in self.arrays.items():
            group.create_dataset(name, data=values, **{"compression": 1, "shuffle": True} if values.size > 999 else {})

    @classmethod
    def read(cls, group: h5py.Group) -> "Mesh":
        """The inverse of `write`."""
        arrays = {name: item[()] for name, item in group.items()}
        return cls(text(group.attrs["kind"]), arrays, "cells" if text(group.attrs["on"]) == "cells" else "points")


def unstructured(points: np.ndarray, types: np.ndarray, sizes: np.ndarray, connectivity: np.ndarray) -> Mesh:
    """A mesh whose cell i has the VTK type `types[i]` and the next `sizes[i]` points of `connectivity`."""
    arrays = {
        "points": in_space(points),
        "types": np.asarray(types, np.uint8),
        "offsets": offsets_of(sizes),
        "connectivity": np.asarray(connectivity, np.int64).ravel(),
    }
    return Mesh("unstructured", arrays)


def offsets_of(sizes: np.ndarray) -> np.ndarray:
    """Where each of several lists starts when they are joined, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def in_space(points: np.ndarray) -> np.ndarray:
    """(points, 3) from positions in up to three directions."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def positions_of(mesh: Mesh) -> np.ndarray:
    """(values, 3), where the field's values lie. A cell's position is the mean of its points."""
    arrays = mesh.arrays
    if mesh.kind == "unstructured":
        if mesh.on == "points":
            return arrays["points"]
        sizes = np.diff(arrays["offsets"])
        cells = np.repeat(np.arange(len(sizes)), sizes)
        sums = [np.bincount(cells, column[arrays["connectivity"]], len(sizes)) for column in arrays["points"].T]
        return np.stack(sums, axis=1) / np.where(sizes, sizes, np.nan)[:, None]
    grid = _grid(mesh)
    for axis in range(3) if mesh.on == "cells" else ():
        if grid.shape[axis] > 1:
            grid = (np.delete(grid, 0, axis) + np.delete(grid, -1, axis)) / 2
    return grid.reshape(-1, 3)


def counts_of(mesh: Mesh) -> tuple[int, int]:
    """The numbers of points and of cells."""
    if mesh.kind == "unstructured":
        return len(mesh.arrays["points"]), len(mesh.arrays["types"])
    sizes = np.array(_grid(mesh).shape[:3])
    return int(sizes.prod()), int(np.maximum(sizes - 1, 1).prod())


def _grid(mesh: Mesh) -> np.ndarray:
    """The points (z, y, x, 3) of a mesh that is not unstructured."""
    arrays = mesh.arrays
    if mesh.kind == "structured":
        return arrays["points"].reshape(*arrays["dimensions"][::-1], 3)
    if mesh.kind == "rectilinear":
        return _lattice([arrays[name] for name in "xyz"])
    indices = _lattice([np.arange(low, high + 1) for low, high in arrays["extent"].reshape(3, 2)])
    return arrays["origin"] + (indices * arrays["spacing"]) @ arrays["direction"].reshape(3, 3).T


def _lattice(ticks: list[np.ndarray]) -> np.ndarray:
    """(z, y, x, 3), since x varies fastest in VTK."""
    return np.stack(np.meshgrid(*ticks[::-1], indexing="ij")[::-1], axis=-1)


def joined(meshes: Sequence[Mesh]) -> Mesh:
    """Several meshes as one, with their points and cells one after another."""
    if len(meshes) == 1:
        return meshes[0]
    parts = [as_unstructured(mesh).arrays for mesh in meshes]
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in ("points", "types")}
    points = offsets_of(np.array([len(part["points"]) for part in parts]))
    lists = {"connectivity": ("offsets", points)}
    if any("faces" in part for part in parts):
        none = np.zeros(0, np.int64)
        empty = {"faces": none, "faces_offsets": np.zeros(1, np.int64), "cell_faces": none}
        parts = [empty | {"cell_faces_offsets": np.zeros_like(part["offsets"])} | part for part in parts]
        faces = offsets_of(np.array([len(part["faces_offsets"]) - 1 for part in parts]))
        lists |= {"faces": ("faces_offsets", points), "cell_faces": ("cell_faces_offsets", faces)}
    for name, (cuts, firsts) in lists.items():
        arrays[name] = np.concatenate([part[name] + first for part, first in zip(parts, firsts, strict=False)])
        arrays[cuts] = offsets_of(np.concatenate([np.diff(part[cuts]) for part in parts]))
    return Mesh("unstructured", arrays, meshes[0].on)


def as_unstructured(mesh: Mesh) -> Mesh:
    """The same points and cells, listed one by one."""
    if mesh.kind == "unstructured":
        return mesh
    grid = _grid(mesh)
    numbers = np.arange(grid.size // 3).reshape([size for size in grid.shape[:3] if size > 1])
    # A cell's corners in VTK's order, as steps along (z, y, x): once around the bottom, then around the top.
    steps = [(z, y, x)[3 - numbers.ndim :] for z in (0, 1) for y, x in ((0, 0), (0, 1), (1, 1), (1, 0))]
    corners = [
        numbers[tuple(slice(1, None) if step else slice(-1) for step in corner)].ravel()
        for corner in steps[: 2**numbers.ndim]
    ]
    types, sizes = (np.full(len(corners[0]), value) for value in (_GRID_CELLS[numbers.ndim], len(corners)))
    return replace(unstructured(grid.reshape(-1, 3), types, sizes, np.stack(corners, axis=1)), on=mesh.on)


def vtk_data_set(mesh: Mesh, values: int) -> Any:
    """The mesh as an object of Kitware's library. A mesh that does not suit a field of so many `values` raises."""
    _check(mesh, values)
    model, arrays = vtk.part("CommonDataModel"), mesh.arrays
    grid = getattr(model, f"vtk{VTK_CLASSES[mesh.kind]}")()
    if "points" in arrays:
        points = vtk.part("CommonCore").vtkPoints()
        points.SetData(vtk.from_numpy(arrays["points"]))
        grid.SetPoints(points)

    def lists(offsets: str, members: str) -> Any:
        result = model.vtkCellArray()
        result.SetData(*(vtk.from_numpy(arrays[name].astype(np.int64)) for name in (offsets, members)))
        return result

    if mesh.kind == "image":
        grid.SetExtent(*arrays["extent"].tolist())
        grid.SetOrigin(*arrays["origin"].tolist())
        grid.SetSpacing(*arrays["spacing"].tolist())
        grid.SetDirectionMatrix(*arrays["direction"].tolist())
    elif mesh.kind == "rectilinear":
        grid.SetDimensions(*(len(arrays[name]) for name in "xyz"))
        for name in "xyz":
            getattr(grid, f"Set{name.upper()}Coordinates")(vtk.from_numpy(arrays[name]))
    elif mesh.kind == "structured":
        grid.SetDimensions(*arrays["dimensions"].tolist())
    else:
        cells = vtk.from_numpy(arrays["types"].astype(np.uint8)), lists("offsets", "connectivity")
        if "faces" in arrays:
            grid.SetPolyhedralCells(*cells, lists("cell_faces_offsets", "cell_faces"), lists("faces_offsets", "faces"))
        else:
            grid.SetCells(*cells)
    return grid


def _check(mesh: Mesh, values: int) -> None:
    """The mesh may come from someone else's file, and the library trusts every index that it is given."""
    arrays = mesh.arrays
    if mesh.kind not in VTK_CLASSES or len(positions_of(mesh)) != values:
        raise ValueError("it has another number of points")
    if mesh.kind != "unstructured":
        return
    lists = [("offsets", "connectivity", len(arrays["types"]), len(arrays["points"]))]
    if "faces" in arrays:
        faces = len(arrays["faces_offsets"]) - 1
        lists += [("cell_faces_offsets", "cell_faces", len(arrays["types"]), faces)]
        lists += [("faces_offsets", "faces", faces, len(arrays["points"]))]
    for cuts, name, count, limit in lists:
        offsets, members = arrays[cuts], arrays[name]
        ends = offsets.shape == (count + 1,) and offsets[0] == 0 and members.shape == (offsets[-1],)
        if not ends or (np.diff(offsets) < 0).any() or ((members < 0) | (members >= limit)).any():
            raise ValueError(f"its '{name}' point outside it")
