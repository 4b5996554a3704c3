"""How a field of any layout is laid on a plane: which of its points are drawn, and where."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import PcolorImage
from matplotlib.tri import Triangulation

from data.layout import Layout
from estimators.model.decoder import Decoder

MOST_ALONG = 320
MOST_SCATTERED = 20_000
_ACROSS = ("x", "lon", "longitude", "east", "easting")
_UP = ("y", "z", "lat", "latitude", "north", "northing", "height", "depth")


@dataclass(frozen=True, eq=False)
class Canvas:
    """Which points of one variable are drawn, and where on the page.

    A large field is thinned and a volume is cut to one slice, so drawing costs about the same for any size. A feature
    that lies between the kept points is not seen.

    Attributes:
        points: Flat indices into one variable, in the shape in which they are drawn.
        names: The names of the horizontal axis and, if there is one, of the vertical.
        x: The points' horizontal positions.
        y: Their vertical positions, or None for a field along a line.
        triangles: What joins scattered points, or None on a grid.
        note: A sentence for the caption, which says where a volume was cut.
    """

    points: np.ndarray
    names: tuple[str, ...]
    x: np.ndarray
    y: np.ndarray | None = None
    triangles: Triangulation | None = None
    note: str = ""

    @property
    def aspect(self) -> float:
        """The screen length of a unit of y over that of a unit of x; a map is true to scale in its middle."""
        assert self.y is not None
        if self.names[1].lower().startswith("lat"):
            return 1 / max(0.2, float(np.cos(np.radians(np.mean(self.y)))))
        shape = np.ptp(self.y) / np.ptp(self.x)
        return 1.0 if 0.15 < shape < 2 else float(0.6 / shape)

    def draw(self, axes: Axes, values: np.ndarray, **colours: Any) -> Any:
        """Paint values in the shape of `points`. Masked points and gaps show the grey behind."""
        axes.set_facecolor("0.55")
        axes.set_aspect(self.aspect)
        axes.margins(0)
        if self.triangles is not None:
            return axes.tripcolor(self.triangles, values, shading="gouraud", **colours)
        assert self.y is not None
        if self.x.ndim == 2:
            return axes.pcolormesh(self.x, self.y, values, shading="gouraud", **colours)
        return cells(axes, self.x, self.y, values, **colours)

    def refill(self, artist: Any, values: np.ndarray) -> None:
        """Give other values to what `draw` returned."""
        if isinstance(artist, PcolorImage):
            assert self.y is not None
            artist.set_data(_edges(self.x), _edges(self.y), values)
        else:
            artist.set_array(values)


def cells(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, cmap: str, vmin: float, vmax: float) -> Any:
    """Paint a cell around each point of a grid. As an image, that costs the same for any number of cells."""
    if not all(len(ticks) > 1 and abs(np.sign(np.diff(ticks)).sum()) == len(ticks) - 1 for ticks in (x, y)):
        return axes.pcolormesh(x, y, values, shading="nearest", cmap=cmap, vmin=vmin, vmax=vmax)
    across, up = _edges(x), _edges(y)
    extent = (across.min(), across.max(), up.min(), up.max())
    image = PcolorImage(axes, across, up, values, cmap=cmap, extent=extent)
    image.set_clim(vmin, vmax)
    axes.add_image(image)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    return image


def _edges(centres: np.ndarray) -> np.ndarray:
    padded = np.pad(centres.astype(float), 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def canvas_for(decoder: Decoder, sensors: np.ndarray) -> Canvas:
    """Lay a field out as a line, a grid or a triangulation. The flat indices `sensors` stay within the drawn part."""
    layout = decoder.layout
    if len(layout.points) > 1:
        return _mesh(layout, decoder.valid[: layout.space_size])
    if layout.points:
        ((name, values),) = layout.points.items()
        order = _thinned(np.argsort(values.ravel()), 4 * MOST_ALONG)
        return Canvas(order, (name,), values.ravel()[order])
    sizes, names = layout.space_shape, layout.space_axes
    ticks = [layout.coordinates.get(name, np.arange(size)) for name, size in zip(names, sizes, strict=True)]
    drawn = sorted(np.argsort(sizes, kind="stable")[-2:].tolist())
    if len(drawn) == 1 or min(sizes[axis] for axis in drawn) == 1:
        axis = int(np.argmax(sizes))
        kept = _thinned(np.arange(layout.space_size), 4 * MOST_ALONG)
        return Canvas(kept, (names[axis],), ticks[axis][kept])
    up, across = drawn[::-1] if _lies_across(names[drawn[0]], names[drawn[1]]) else drawn
    picks = [np.array([size // 2]) for size in sizes]
    for axis in drawn:
        marked = np.unravel_index(sensors % layout.space_size, sizes)[axis]
        picks[axis] = _thinned(_refined_part(ticks[axis], marked), MOST_ALONG)
    grid = np.ravel_multi_index(np.ix_(*picks), sizes).reshape([len(picks[axis]) for axis in drawn])
    cuts = [f"{names[axis]} = {ticks[axis][size // 2]:g}" for axis, size in enumerate(sizes) if axis not in drawn]
    note = f" The slice at {', '.join(cuts)}." if cuts else ""
    x, y = ticks[across][picks[across]], ticks[up][picks[up]]
    return Canvas(grid if up < across else grid.T, (names[across], names[up]), x, y, note=note)


def _lies_across(first: str, second: str) -> bool:
    """Whether, going by their names, the first of two axes belongs on the horizontal."""
    return first.lower() in _ACROSS or (second.lower() in _UP and first.lower() not in _UP)


def _thinned(indices: np.ndarray, most: int) -> np.ndarray:
    """Evenly spaced entries of `indices`, no more than `most` of them."""
    return indices[:: -(-len(indices) // most)]


def _refined_part(ticks: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """A stretched grid's far field is left out: where its cells are coarse, its maker expected little."""
    widths = np.abs(np.gradient(ticks.astype(float)))
    kept = np.concatenate([np.flatnonzero(widths <= 4 * np.median(widths)), marked])
    return np.arange(kept.min(), kept.max() + 1)


def _mesh(layout: Layout, valid: np.ndarray) -> Canvas:
    """The canvas of a field whose points carry their own positions, seen along its thinnest direction."""
    widest = sorted(layout.points, key=lambda name: -np.ptp(layout.points[name]))[:2]
    first, second = (name for name in layout.points if name in widest)
    names = (second, first) if _lies_across(second, first) else (first, second)
    x, y = (layout.points[name].astype(float) for name in names)
    if x.ndim == 2 and min(x.shape) > 1:
        rows, columns = (_thinned(np.arange(size), MOST_ALONG) for size in x.shape)
        grid = rows[:, None] * x.shape[1] + columns
        return Canvas(grid, names, x.ravel()[grid], y.ravel()[grid])
    x, y, kept, note = x.ravel(), y.ravel(), np.arange(x.size), ""
    for name in layout.points.keys() - set(names):
        depth = np.abs(layout.points[name].ravel() - np.median(layout.points[name]))[kept]
        if depth.any():
            kept, note = (
                kept[depth <= np.quantile(depth, min(1, 3 * len(kept) ** (-1 / 3)))],
                f" A slab in the middle of {name}.",
            )
    kept = _thinned(kept[np.unique(np.c_[x[kept], y[kept]], axis=0, return_index=True)[1]], MOST_SCATTERED)
    try:
        triangles = Triangulation(x[kept], y[kept])
    except (RuntimeError, ValueError):  # the points lie on a line
        return Canvas(kept, names[:1], x[kept]) if np.ptp(x) else Canvas(kept, names[1:], y[kept])
    corners = triangles.triangles
    edges = np.hypot(*(np.diff(values[kept][corners[:, [0, 1, 2, 0]]]) for values in (x, y))).max(1)
    # Delaunay fills holes, such as a body, with triangles far longer than the others at the same corners.
    shortest = np.full(len(kept), np.inf)
    np.minimum.at(shortest, corners.ravel(), np.repeat(edges, 3))
    triangles.set_mask((edges > 2.5 * shortest[corners].max(1)) | ~valid[kept][corners].all(1))
    return Canvas(kept, names, x[kept], y[kept], triangles, note)
