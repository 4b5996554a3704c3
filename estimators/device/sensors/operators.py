"""The few changes to the dynamics that sensors may choose among.

Sensors cannot tell a state from a distorted copy of it. A free change of the model therefore fits their readings
better and ruins the field. These changes act alike at every point, as terms of a differential equation do.
"""

from collections.abc import Iterator

import numpy as np

from estimators.model.decoder import Decoder


def operators(decoder: Decoder) -> np.ndarray:
    """The affine maps (k, r + 1, r) from the coordinates, and a 1, to a change of them.

    They are a uniform decay, a uniform source in each variable, and the differences along each axis of a grid: the
    first four on a line, and otherwise the first two.
    """
    layout, rank = decoder.layout, decoder.rank
    origin = np.nan_to_num(decoder.origin / decoder.scale)
    fields = np.vstack([decoder.expand(np.eye(rank)), origin])
    anomaly = np.vstack([fields[:-1], origin - np.nan_to_num(decoder.mean / decoder.scale)])

    def changes() -> Iterator[np.ndarray]:
        yield anomaly
        for source in np.repeat(np.eye(len(layout.variables)), layout.space_size, 1):
            yield np.vstack([0 * fields[:-1], source])
        axes = [at for at, name in enumerate(layout.axes, 1) if name in layout.space_axes and name not in layout.labels]
        axes = [] if layout.points else [axis for axis in axes if layout.shape[axis - 1] > 4]
        for axis in axes:
            grid, valid = fields.reshape(-1, *layout.shape), decoder.valid.reshape(1, *layout.shape)
            periodic = _is_periodic(grid[:-1], axis)
            for _ in range(2 if len(axes) == 1 else 1):
                behind, ahead = (_towards(grid, valid, axis, side, periodic) for side in (-1, 1))
                grid = ahead + behind
                yield from (part.reshape(len(fields), -1) for part in ((ahead - behind) / 2, grid))

    return np.array([decoder.nearest(decoder.overlaps(change * decoder.valid)) for change in changes()])


def _towards(grid: np.ndarray, valid: np.ndarray, axis: int, side: int, periodic: bool) -> np.ndarray:
    """Each point's neighbour on one side less the point itself; zero at a wall or a masked neighbour."""
    differences = (np.roll(grid, -side, axis) - grid) * (valid & np.roll(valid, -side, axis))
    if not periodic:
        np.moveaxis(differences, axis, 0)[0 if side < 0 else -1] = 0
    return differences


def _is_periodic(modes: np.ndarray, axis: int) -> bool:
    """Whether the modes jump no more from the axis's end to its start than between its other neighbours."""
    jumps = np.moveaxis(np.roll(modes, -1, axis) - modes, axis, 0)
    squares = (jumps.reshape(len(jumps), -1) ** 2).sum(1)
    return bool(squares[-1] < 2 * np.median(squares[:-1]))
