"""The size of each point's cell, by which `--data.weights` weighs norms, means and integrals."""

from collections.abc import Callable
from functools import reduce
from pathlib import Path

import numpy as np

from data.layout import Layout
from data.mesh import Mesh, as_unstructured, vtk_data_set
from data.positions import EARTH_RADIUS_KM, canonical, difference
from data.readers.formats import numpy as numpy_files
from data.support import vtk
from data.support.errors import InputError, log
from data.tables.files import read_table

OPTION = "--data.weights"


def cell_sizes(spec: str, layout: Layout, valid: np.ndarray) -> np.ndarray:
    """The sizes (points,) that the user asked for, checked at every point that is not masked in `valid` (n,).

    `spec` is one of SOURCES, "auto" for the first of those that the data have, or a file with a size for each point.
    """
    if spec in ("auto", *SOURCES):
        found = ((name, source(layout)) for name, source in SOURCES.items() if spec in ("auto", name))
        name, sizes = next(((name, sizes) for name, sizes in found if sizes is not None), ("", None))
        if sizes is None:
            lacking = _NEEDS.get(spec, "neither cell measures, nor a mesh with cells, nor a grid with coordinates")
            raise InputError(f"{OPTION} {spec}: the data have {lacking}. Give a file with a size for each point.")
    else:
        name, sizes = spec, _from_file(Path(spec), layout)
    needed = valid.reshape(-1, layout.space_size).any(0)
    if (wrong := needed & ~(np.isfinite(sizes) & (sizes > 0))).any():
        point = int(wrong.argmax())
        raise InputError(
            f"{OPTION} {spec}: point {point} has the size {sizes[point]:g}, and {wrong.sum()} in all have none above "
            "zero. Give a file with a positive size for each point, or mask those points by NaN in the data."
        )
    log.info("Norms are weighed by cell sizes from %s: %.3g to %.3g.", name, sizes[needed].min(), sizes[needed].max())
    return np.where(needed, sizes, 0.0)


def natural_sizes(layout: Layout) -> np.ndarray:
    """The sizes (points,) that "auto" would take, or ones where the data say nothing of their cells."""
    found = (source(layout) for source in SOURCES.values())
    return np.nan_to_num(next((sizes for sizes in found if sizes is not None), np.ones(layout.space_size)))


def _stated(layout: Layout) -> np.ndarray | None:
    return None if layout.cell_sizes is None else layout.cell_sizes.astype(float).ravel()


def _of_mesh(layout: Layout) -> np.ndarray | None:
    """Volumes, or else areas, or else lengths. Values at the points share each cell out evenly among its corners."""
    if layout.mesh is None:
        return None
    try:
        mesh = as_unstructured(layout.mesh)
        cells = _measured_cells(mesh, layout.space_size)
    except (LookupError, ValueError, TypeError, vtk.VtkError) as error:
        raise InputError(f"{OPTION}: the mesh does not fit the field ({error}). Give a file of sizes.") from error
    if cells is None or layout.mesh.on == "cells":
        return cells
    corners = np.diff(mesh.arrays["offsets"])
    return np.bincount(
        mesh.arrays["connectivity"], np.repeat(cells / np.maximum(corners, 1), corners), layout.space_size
    )


def _measured_cells(mesh: Mesh, values: int) -> np.ndarray | None:
    measurer = vtk.part("FiltersVerdict").vtkCellSizeFilter()
    with vtk.complaints_raised():
        measurer.SetInputData(vtk_data_set(mesh, values))
        measurer.Update()
    data = measurer.GetOutput().GetCellData()
    measures = (np.abs(vtk.to_numpy(data.GetArray(name))) for name in ("Volume", "Area", "Length"))
    return next((sizes for sizes in measures if sizes.any()), None)


def _of_grid(layout: Layout) -> np.ndarray | None:
    """A cell reaches halfway to each neighbour, and as far beyond the ends. On the globe, sizes are in m²."""
    positions = {name: values.astype(float) for name, values in layout.points.items() if values.dtype.kind in "fiu"}
    if positions and len(layout.space_shape) > 1:
        return _curvilinear(positions)
    axes = layout.space_axes
    if layout.points or not any(axis in layout.coordinates for axis in axes):
        return None
    globe = {"latitude", "longitude"} <= {canonical(axis) for axis in axes}
    widths = [
        _widths(canonical(axis) if globe else "", layout.coordinates.get(axis, np.arange(size)).astype(float))
        for axis, size in zip(axes, layout.space_shape, strict=True)
    ]
    return reduce(np.multiply.outer, widths).ravel()


def _widths(name: str, ticks: np.ndarray) -> np.ndarray:
    """The width of each tick's cell along one axis, which may be a latitude or a longitude."""
    if len(ticks) < 2:
        return np.ones(len(ticks))
    ticks = np.unwrap(ticks, period=360) if name == "longitude" else ticks
    order, widths = np.argsort(ticks), np.empty(len(ticks))
    padded = np.pad(ticks[order], 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    if name in ("latitude", "longitude"):
        edges = (
            1e3
            * EARTH_RADIUS_KM
            * (np.sin(np.radians(edges.clip(-90, 90))) if name == "latitude" else np.radians(edges))
        )
    widths[order] = np.diff(edges)
    return widths


def _curvilinear(positions: dict[str, np.ndarray]) -> np.ndarray | None:
    """The volume that the steps along the grid's axes span at each point, `sqrt(det JᵀJ)`."""
    shape, names = next(iter(positions.values())).shape, {canonical(name): name for name in positions}
    axes = [axis for axis, size in enumerate(shape) if size > 1]
    if not 0 < len(axes) <= len(positions):
        return None
    units: dict[str, np.ndarray | float] = dict.fromkeys(positions, 1.0)
    if {"latitude", "longitude"} <= names.keys():
        degree = np.radians(1e3 * EARTH_RADIUS_KM)
        units[names["latitude"]] = degree
        units[names["longitude"]] = degree * np.cos(np.radians(positions[names["latitude"]]))

    def step(name: str, axis: int) -> np.ndarray:
        values = np.moveaxis(positions[name], axis, 0)
        steps = difference(name, values[1:], values[:-1])
        steps = np.concatenate([steps[:1], steps, steps[-1:]])
        return np.moveaxis(steps[1:] + steps[:-1], 0, axis) / 2 * units[name]

    jacobian = np.stack([np.stack([step(name, axis) for axis in axes], -1) for name in positions], -2)
    return np.sqrt(np.abs(np.linalg.det(jacobian.swapaxes(-1, -2) @ jacobian))).ravel()


def _from_file(path: Path, layout: Layout) -> np.ndarray:
    """One array in NumPy's format, or a table that is laid out as the field is or has the sizes in its last column."""
    if not path.is_file():
        raise InputError(f"{OPTION} {path}: no such file. Give a file, or one of: auto, {', '.join(SOURCES)}.")
    if path.suffix.lower() in (".npy", ".npz"):
        arrays = list(numpy_files.read(path).values())
        if len(arrays) != 1 or arrays[0].values.dtype.kind not in "fiu":
            raise InputError(f"{OPTION} {path}: it must hold a single array of real numbers, the cells' sizes.")
        sizes = np.asarray(arrays[0].values[...], dtype=float)
    else:
        table = read_table(path)
        sizes = table.numbers([len(table.columns) - 1] if len(table) == layout.space_size else None)
    if sizes.squeeze().shape not in ((layout.space_size,), tuple(size for size in layout.space_shape if size > 1)):
        raise InputError(
            f"{OPTION} {path}: it holds sizes of shape {sizes.shape}, and the field has {layout.space_shape} points. "
            "Give one size for each point, in that shape or flat."
        )
    return sizes.ravel()


SOURCES: dict[str, Callable[[Layout], np.ndarray | None]] = {
    "cell_measures": _stated,
    "mesh": _of_mesh,
    "grid": _of_grid,
}
_NEEDS = {"cell_measures": "no CF cell measures", "mesh": "no mesh with cells", "grid": "no grid with coordinates"}
