"""OpenFOAM's meshes, which list faces and not cells: the cells' centres, and the cells as VTK's polyhedra."""

from collections.abc import Sequence

import numpy as np

from data.mesh import POLYHEDRON, Mesh, offsets_of, unstructured

Part = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]


def cell_centres(
    points: np.ndarray, offsets: np.ndarray, vertices: np.ndarray, owner: np.ndarray, neighbour: np.ndarray
) -> np.ndarray:
    """The centroids (cells, 3), by OpenFOAM's own construction: faces from triangles, cells from pyramids.

    Args:
        points: (points, 3).
        offsets: (faces + 1,). Face f has the points `vertices[offsets[f] : offsets[f + 1]]`.
        owner: (faces,), the cell that each face's normal points out of.
        neighbour: (internal faces,), the cell on the other side.
    """
    centres, areas = _faces(points, offsets, vertices)
    inner = len(neighbour)
    cells = np.concatenate([owner, neighbour])
    centres, outward = np.concatenate([centres, centres[:inner]]), np.concatenate([areas, -areas[:inner]])
    apexes = _mean(cells, centres, np.ones(len(cells)))[cells]
    volumes = np.einsum("ij,ij->i", outward, centres - apexes)
    return _mean(cells, 0.75 * centres + 0.25 * apexes, volumes)


def polyhedra(parts: Sequence[Part]) -> Mesh:
    """One mesh from parts, each the arguments of `cell_centres` and its cells' numbers in the whole, if they differ."""
    cells, sizes, corners, before = [], [], [], 0
    for points, offsets, vertices, owner, neighbour, numbers in parts:
        own, inner = np.diff(offsets), len(neighbour)
        # Faces point out of their cell, so the neighbour takes each in reverse.
        corners += [before + vertices, before + vertices[: offsets[inner]][::-1]]
        sizes += [own, own[:inner][::-1]]
        sides = np.concatenate([owner, neighbour[::-1]])
        cells.append(sides if numbers is None else numbers[sides])
        before += len(points)
    cell, size, corner = map(np.concatenate, (cells, sizes, corners))
    cell_of_point, member = np.divmod(np.unique(np.repeat(cell, size) * before + corner), before)
    types = np.full(cell.max() + 1, POLYHEDRON)
    arrays = unstructured(np.concatenate([part[0] for part in parts]), types, np.bincount(cell_of_point), member).arrays
    arrays |= {"faces": corner, "faces_offsets": offsets_of(size)}
    arrays |= {"cell_faces": np.argsort(cell, kind="stable"), "cell_faces_offsets": offsets_of(np.bincount(cell))}
    return Mesh("unstructured", arrays, "cells")


def _faces(points: np.ndarray, offsets: np.ndarray, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    faces = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    following = np.arange(1, len(vertices) + 1)
    following[offsets[1:] - 1] = offsets[:-1]
    start, end = points[vertices], points[vertices[following]]
    middle = _mean(faces, start, np.ones(len(faces)))[faces]
    normals = np.cross(end - start, middle - start)
    weights = np.maximum(np.linalg.norm(normals, axis=1), 1e-150)  # a collapsed face has no area to weigh by
    return _mean(faces, (start + end + middle) / 3, weights), np.add.reduceat(normals, offsets[:-1]) / 2


def _mean(groups: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    sums = np.stack([np.bincount(groups, weights * column) for column in values.T], axis=1)
    return sums / np.bincount(groups, weights)[:, None]
