"""A rectilinear lattice over a field's domain, on which a position is found by arithmetic alone."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse, spatial

from data.layout import Layout
from data.positions import canonical
from data.support.errors import InputError

MOST_NODES = 2**18
FINER = 4  # nodes for each point of a scattered mesh


@dataclass(frozen=True, eq=False)
class Lattice:
    """A rectilinear grid from which a moving sensor's reading is interpolated.

    A field on a grid is its own lattice. Any other mesh is interpolated on one, linearly over its Delaunay
    triangulation. Past MOST_NODES nodes the lattice is coarser than the mesh.

    Attributes:
        ticks: The rising positions along each coordinate, by its name. A constant coordinate has one.
        weights: The sparse map (nodes, points) from a variable's values to the nodes', in row-major order. A node in
            a hole of the mesh, or beyond it, has an empty row.
    """

    ticks: dict[str, np.ndarray]
    weights: sparse.csr_array


def point_positions(layout: Layout) -> dict[str, np.ndarray]:
    """Every point's position by coordinate name, as floats. Longitudes run on without a jump."""
    positions = {}
    for name, values in layout.positions().items():
        numbers = values if values.dtype.kind in "fiu" else np.unique(values, return_inverse=True)[1]
        positions[name] = _unbroken(numbers.astype(float)) if canonical(name) == "longitude" else numbers.astype(float)
    return positions


def lattice_of(layout: Layout) -> Lattice:
    """The lattice for this field."""
    positions = point_positions(layout)
    points = np.stack(list(positions.values()), 1)
    placed = np.flatnonzero(np.isfinite(points).all(1))
    distinct = [np.unique(column) for column in points[placed].T]
    varying = sum(len(values) > 1 for values in distinct)
    if not 1 <= varying <= 3:
        raise InputError(f"--data.moving: sensors move in one to three directions, and this field has {varying}.")
    gridded = math.prod(map(len, distinct)) <= len(placed)
    ticks = _thinned(distinct, MOST_NODES if gridded else min(FINER * len(placed), MOST_NODES))
    if gridded:
        ticks = [
            _closed(values) if canonical(name) == "longitude" else values
            for name, values in zip(positions, ticks, strict=True)
        ]
    nodes = np.stack([axis.ravel() for axis in np.meshgrid(*ticks, indexing="ij")], 1)
    low, span = points[placed].min(0), np.ptp(points[placed], axis=0)
    nodes = np.where(nodes > low + span + 1e-9 * span, low, nodes)  # the node that closes a circle of longitude
    nodes, points = (((part - low)[:, span > 0] / span[span > 0]) for part in (nodes, points[placed]))
    if gridded:
        corners, shares = spatial.KDTree(points).query(nodes)[1][:, None], np.ones((len(nodes), 1))
    else:
        corners, shares = _triangulated(points, nodes)
    rows = np.repeat(np.arange(len(nodes)), corners.shape[1])
    weights = sparse.csr_array((shares.ravel(), (rows, placed[corners].ravel())), (len(nodes), layout.space_size))
    return Lattice(dict(zip(positions, ticks, strict=True)), weights)


def _triangulated(points: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each node, the points that it is interpolated from and their shares."""
    kept = np.random.default_rng(0).permutation(np.unique(points, axis=0, return_index=True)[1])[:MOST_NODES]
    points = points[kept]
    try:
        mesh = spatial.Delaunay(points)
    except spatial.QhullError as error:
        raise InputError(
            "--data.moving: the field's points lie on a slanted line or plane, so nothing is between them. "
            "Give them coordinates along it."
        ) from error
    simplices, (distances, nearest) = mesh.find_simplex(nodes), spatial.KDTree(points).query(nodes)
    maps = mesh.transform[simplices]
    shares = np.einsum("nij,nj->ni", maps[:, :-1], nodes - maps[:, -1])
    shares, corners = np.column_stack([shares, 1 - shares.sum(1)]), mesh.simplices[simplices]
    beyond = (simplices < 0) | ~np.isfinite(shares).all(1)
    shares[beyond], corners[beyond] = 1 / shares.shape[1], nearest[beyond, None]
    # The triangulation bridges holes and bays, but a node in one is far from the mesh, for how close its points lie.
    firsts, neighbours = mesh.vertex_neighbor_vertices
    owners = np.repeat(np.arange(len(points)), np.diff(firsts))
    lengths = np.linalg.norm(points[owners] - points[neighbours], axis=1)
    medians = lengths[np.lexsort((lengths, owners))][np.minimum((firsts[:-1] + firsts[1:]) // 2, len(lengths) - 1)]
    return kept[corners], shares * (distances <= 2 * medians[nearest])[:, None]


def _thinned(ticks: list[np.ndarray], most: int) -> list[np.ndarray]:
    """Drop ticks evenly from the longest axes, and keep their ends, until there are at most so many nodes."""
    counts = [len(values) for values in ticks]
    while math.prod(counts) > most:
        counts[int(np.argmax(counts))] = int(0.95 * max(counts))
    return [
        values[np.linspace(0, len(values) - 1, count).round().astype(int)]
        for values, count in zip(ticks, counts, strict=True)
    ]


def _unbroken(longitudes: np.ndarray) -> np.ndarray:
    """The same longitudes, shifted by whole turns where the field crosses the seam of its convention."""
    distinct = np.unique(longitudes[np.isfinite(longitudes)])
    gaps = np.diff(distinct)
    if not gaps.size or gaps.max() <= 1.5 * max(distinct[0] + 360 - distinct[-1], np.median(gaps)):
        return longitudes
    return np.where(longitudes > distinct[gaps.argmax()], longitudes - 360, longitudes)


def _closed(longitudes: np.ndarray) -> np.ndarray:
    """Ticks that go round the globe get the first again at their end."""
    gap = longitudes[0] + 360 - longitudes[-1]
    return (
        np.append(longitudes, longitudes[0] + 360)
        if 0 < gap <= 1.5 * np.diff(longitudes).max(initial=0)
        else longitudes
    )
