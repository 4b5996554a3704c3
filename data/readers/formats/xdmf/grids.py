"""XDMF's grids as the steps of a series."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from data.mesh import VERTEX, Mesh, counts_of, in_space, unstructured
from data.readers.contents import reading
from data.readers.formats.xdmf.document import Document, attribute
from data.readers.formats.xdmf.items import Item, items_in
from data.readers.series.blocks import Block, snapshot_of
from data.readers.series.snapshots import Snapshot, Step, by_time
from data.support.errors import InputError
from data.support.limits import check_limit

# By name: the number in a mixed topology, the points of a cell (0 if each cell says), and VTK's type.
_CELLS = {
    "polyvertex": (1, 0, 2), "polyline": (2, 0, 4), "polygon": (3, 0, 7), "triangle": (4, 3, 5),
    "quadrilateral": (5, 4, 9), "tetrahedron": (6, 4, 10), "pyramid": (7, 5, 14), "wedge": (8, 6, 13),
    "hexahedron": (9, 8, 12), "edge_3": (34, 3, 21), "quadrilateral_9": (35, 9, 28), "triangle_6": (36, 6, 22),
    "quadrilateral_8": (37, 8, 23), "tetrahedron_10": (38, 10, 24), "pyramid_13": (39, 13, 27),
    "wedge_15": (40, 15, 26), "wedge_18": (41, 18, 32), "hexahedron_20": (48, 20, 25), "hexahedron_24": (49, 24, 33),
    "hexahedron_27": (50, 27, 29),
}  # fmt: skip
_SHORT = {"tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron", "hex": "hexahedron"}


@dataclass(frozen=True, eq=False)
class _Grid:
    topology: str
    sizes: tuple[int, ...]
    corners: int
    base: int
    cells: tuple[Item, ...]
    geometry: str
    points: tuple[Item, ...]
    values: dict[tuple[str, str], Item]
    left_out: tuple[str, ...]


def files_of(path: Path) -> set[Path]:
    """The files in which an index keeps its values."""
    grids = (grid for step in steps_in(path) for grid in step.parts)
    items = (item for grid in grids for item in (*grid.cells, *grid.points, *grid.values.values()))
    return {part.file for item in items for part in item.parts or (item,)}


def steps_in(path: Path) -> list[Step]:
    """The steps in the file's order. Grids of one time, in whatever collections, make one step."""
    with reading(path, "XDMF"):
        document = Document(path.absolute())
        found = [
            (time, number, attribute(element, "Name", default="a grid"), _grid(document, element))
            for domain in document.children(document.root, "Domain")
            for time, number, element in _uniform(document, domain, None, 0, 0)
            if next(document.children(element, "Attribute"), None) is not None
        ]
    if not found:
        raise InputError(f"{path} describes a mesh, but no values on it. Give the file with the results.")
    if timed := by_time((time, tuple(grid.values), grid) for time, _, _, grid in found if time is not None):
        static = tuple(f"{name} (a grid without a time)" for time, _, name, _ in found if time is None)
        return [Step(path, time, tuple(grids), static) for time, grids in timed.items()]
    numbered: dict[int, list[_Grid]] = {}
    for _, number, _, grid in found:
        numbered.setdefault(number, []).append(grid)
    return [Step(path, None, tuple(grids)) for grids in numbered.values()]


def snapshot(step: Step) -> Snapshot:
    """The values of a step."""
    blocks = []
    with reading(step.path, "XDMF"):
        for grid in step.parts:
            block = Block(_mesh(grid, str(step)))
            counts = dict(zip(("node", "cell"), counts_of(block.mesh), strict=True))
            for (centre, name), item in grid.values.items():
                values, count = item.read(), counts[centre]
                if not count or values.size % count or not _leads(values.shape, count):
                    raise InputError(f"{step}: '{name}' has the shape {values.shape}, for {count} {centre}s.")
                (block.on_points if centre == "node" else block.on_cells)[name] = values.reshape(count, -1)
            blocks.append(block)
    notes = dict.fromkeys(note for grid in step.parts for note in grid.left_out)
    return snapshot_of(blocks, str(step), step.time, (*notes, *step.left_out))


def _leads(shape: tuple[int, ...], count: int) -> bool:
    """Whether the points come before the components, as the format demands."""
    return count in np.cumprod(shape) or sum(size > 1 for size in shape) == 1


def _uniform(
    document: Document, parent: Element, time: float | None, number: int, depth: int
) -> Iterator[tuple[float | None, int, Element]]:
    """The plain grids below an element, each with its time and its place in a temporal collection."""
    if depth > 20:
        raise InputError(f"{document.path}: a collection of grids includes itself. Export it again.")
    temporal = attribute(parent, "CollectionType").lower() == "temporal"
    grids = list(document.children(parent, "Grid"))
    listed = _times(document, parent) if temporal else []
    for i, grid in enumerate(grids):
        below = next(document.children(grid, "Grid"), None) is not None
        own = [] if attribute(grid, "CollectionType").lower() == "temporal" and below else _times(document, grid)
        when, place = next(iter([*own, *listed[i : i + 1]]), time), i if temporal else number
        if below:
            yield from _uniform(document, grid, when, place, depth + 1)
        else:
            yield when, place, grid


def _times(document: Document, grid: Element) -> list[float]:
    for element in document.children(grid, "Time"):
        if value := attribute(element, "Value"):
            return [float(value)]
        values = items_in(document, element)[0].read().ravel()
        if attribute(element, "TimeType", "Type").lower() == "hyperslab":
            check_limit("snapshots", int(values[2]), str(document.path))
            values = values[0] + values[1] * np.arange(int(values[2]))
        return values.tolist()
    return []


def _grid(document: Document, element: Element) -> _Grid:
    topology, geometry = (next(document.children(element, tag), None) for tag in ("Topology", "Geometry"))
    if topology is None or geometry is None:
        raise InputError(f"{document.path}: a grid with values has no Topology or Geometry of its own. Add them.")
    values, left_out = {}, []
    for entry in document.children(element, "Attribute"):
        name, centre = attribute(entry, "Name", default="field"), attribute(entry, "Center", default="Node").lower()
        if attribute(entry, "ItemType") == "FiniteElementFunction":
            left_out.append(f"{name} (a checkpoint's degrees of freedom: save it with write, not write_checkpoint)")
        elif centre in ("node", "cell"):
            values[centre, name] = items_in(document, entry)[0]
        else:
            left_out.append(f"{name} (it lies on each {centre})")
    return _Grid(
        attribute(topology, "TopologyType", "Type").lower(),
        tuple(int(size) for size in attribute(topology, "Dimensions", "NumberOfElements").split()),
        int(attribute(topology, "NodesPerElement", default="0")),
        int(attribute(topology, "BaseOffset", default="0")),
        items_in(document, topology),
        attribute(geometry, "GeometryType", "Type", default="XYZ").upper(),
        items_in(document, geometry),
        values,
        tuple(left_out),
    )


def _mesh(grid: _Grid, where: str) -> Mesh:
    arrays = [item.read().astype(float).ravel() for item in grid.points]
    sizes = np.array([*grid.sizes[::-1], 1, 1][:3])  # XDMF lists the slowest direction first
    if grid.geometry.startswith("ORIGIN"):  # and so too for the origin and the spacing
        check_limit("values in a snapshot", int(sizes.prod(dtype=float)), where)
        origin, spacing = (np.pad(values[::-1], (0, 3 - len(values))) for values in arrays)
        return Mesh("rectilinear", {n: origin[i] + spacing[i] * np.arange(sizes[i]) for i, n in enumerate("xyz")})
    if grid.geometry.startswith("V"):
        return Mesh("rectilinear", dict(zip("xyz", [*arrays, np.zeros(1), np.zeros(1)], strict=False)))
    points = np.stack(arrays, axis=1) if "_" in grid.geometry else arrays[0].reshape(-1, len(grid.geometry))
    if grid.topology.endswith("smesh"):
        return Mesh("structured", {"dimensions": sizes, "points": in_space(points)})
    if not grid.cells:  # particles
        return unstructured(points, np.full(len(points), VERTEX), np.ones(len(points), int), np.arange(len(points)))
    cells = grid.cells[0].read().astype(np.int64)
    if grid.topology == "mixed":
        types, corners, cells = _mixed(cells.ravel().tolist(), where)
    else:
        kind, _, order = grid.topology.partition("_")
        if (name := _SHORT.get(kind, kind) + f"_{order}" * bool(order)) not in _CELLS:
            raise InputError(f"{where}: the topology {grid.topology} is not read. Convert the mesh to VTK.")
        size = _CELLS[name][1] or grid.corners or (cells.shape[-1] if cells.ndim > 1 else 1 + (name == "polyline"))
        types, corners = (np.full(cells.size // size, value) for value in (_CELLS[name][2], size))
    return unstructured(points, types, corners, cells - grid.base)


def _mixed(stream: list[int], where: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    kinds = {number: (size, kind) for number, size, kind in _CELLS.values()}
    types, sizes, corners, at = [], [], [], 0
    while at < len(stream):
        if stream[at] not in kinds:
            raise InputError(f"{where}: cells of XDMF's type {stream[at]} are not read. Convert the mesh to VTK.")
        size, kind = kinds[stream[at]]
        size, at = (size, at + 1) if size else (max(stream[at + 1], 0), at + 2)
        types.append(kind)
        sizes.append(size)
        corners += stream[at : at + size]
        at += size
    return np.array(types), np.array(sizes), np.array(corners)
