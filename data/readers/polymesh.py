"""Cell centres of an OpenFOAM mesh, by OpenFOAM's own construction: faces from triangles, cells from pyramids."""

import numpy as np


def cell_centres(
    points: np.ndarray, offsets: np.ndarray, vertices: np.ndarray, owner: np.ndarray, neighbour: np.ndarray
) -> np.ndarray:
    """The centroids (cells, 3).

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
