"""How figures look, and how they become pictures. Matplotlib's global state is left as it was."""

import io
import math
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FixedFormatter, FixedLocator, NullLocator
from PIL import Image

WIDTH = 10.0
LEGEND = 1.6  # inches beside a chart
# Colour-blind safe. The last is the policy's.
PALETTE = ("#D55E00", "#0072B2", "#56B4E9", "#CC79A7", "#E69F00", "#009E73", "#999999", "#332288", "#882255")
_ORDER = ("rl-roe", "kf-roe", "kalman", "kalman-steady", "kalman-bank", "regression", "mean-field", "memory", "policy")
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # or every draw would measure the axes to place their title
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a dollar sign in a user's name is a dollar sign
    "axes.formatter.useoffset": False,
}


@dataclass(frozen=True)
class Plate:
    """A finished figure. With several `frames` the page gives it a slider, and `labels` name its positions."""

    name: str
    title: str
    caption: str
    frames: Sequence[bytes]
    labels: Sequence[str] = ()


class Box(NamedTuple):
    """A part of a figure, in inches from its top left corner."""

    left: float
    top: float
    width: float
    height: float


@contextmanager
def styled() -> Iterator[None]:
    """Apply the report's style to the figures that are made and saved inside this block."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values|constrained_layout not applied")
        yield


def panels(rows: int = 1, columns: int = 1, height: float = 3.4, **options: Any) -> tuple[Figure, np.ndarray]:
    """A figure of the page's width, and its axes (rows, columns). It makes room for any labels, which is slow."""
    figure = Figure((WIDTH, height), dpi=100, layout="constrained")
    return figure, np.asarray(figure.subplots(rows, columns, squeeze=False, **options))


def blank(height: float) -> Figure:
    """A figure of the page's width without a layout engine, which would take twice as long as the drawing."""
    figure = Figure((WIDTH, height), dpi=100)
    figure.set_layout_engine("none")
    return figure


def axes_in(figure: Figure, box: Box, indent: float = 0.62) -> Axes:
    """Axes in this part of the figure. Their labels have fixed places: the vertical one `indent` inches away."""
    height = figure.get_figheight()
    axes = figure.add_axes(
        (box.left / WIDTH, 1 - (box.top + box.height) / height, box.width / WIDTH, box.height / height)
    )
    axes.xaxis.set_label_coords(0.5, -0.27 / box.height)
    axes.yaxis.set_label_coords(-indent / box.width, 0.5)
    return axes


def charts(
    widths: Sequence[float] = (1,), height: float = 3.4, top: float = 0.1, indent: float = 0.55
) -> tuple[Figure, list[Axes]]:
    """A row of axes with these relative widths, and room for a legend beside them."""
    figure, margin, row = blank(height), indent + 0.25, []
    left, unit = 0.0, (WIDTH - LEGEND - margin * len(widths)) / sum(widths)
    for width in widths:
        row.append(axes_in(figure, Box(left + margin, top, unit * width, height - top - 0.48), indent))
        left += margin + unit * width
    return figure, row


def picture(figure: Figure, photo: bool = False) -> bytes:
    """Render a figure as PNG, or with `photo` as JPEG, which is smaller for fields."""
    FigureCanvasAgg(figure).draw()  # `savefig` would draw it twice, once for the layout
    return _encoded(figure, photo)


def retouched(figure: Figure, artists: Iterable[Artist]) -> bytes:
    """The JPEG of a figure that `picture` has rendered, with only these artists painted again on top."""
    for artist in artists:
        figure.draw_artist(artist)
    return _encoded(figure, photo=True)


def _encoded(figure: Figure, photo: bool) -> bytes:
    assert isinstance(figure.canvas, FigureCanvasAgg)
    buffer, image = io.BytesIO(), Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")
    if photo:
        image.save(buffer, "jpeg", quality=88)
    else:
        image.save(buffer, "png", compress_level=3)
    return buffer.getvalue()


def image_format(image: bytes) -> str:
    """Whether a picture is a `png` or a `jpeg`."""
    return "png" if image.startswith(b"\x89PNG") else "jpeg"


def line_style(name: str) -> dict[str, Any]:
    """The options for plotting an estimator's line, so that it has the same colour in every figure."""
    if name == "floor":
        return {"color": "black", "linestyle": "--", "linewidth": 1, "label": name, "zorder": 4}
    if name not in _ORDER:  # such as a user's own: its name picks a colour, and dots tell it from the built-in ones
        colour = matplotlib.colormaps["tab20b"](zlib.crc32(name.encode()) % 20)
        return {"color": colour, "dashes": (1.5, 1), "linewidth": 1.6, "label": name, "zorder": 2}
    index = _ORDER.index(name)
    return {"color": PALETTE[index], "linewidth": 1.2 if index else 2, "label": name, "zorder": 2 if index else 3}


def logarithmic(axes: Axes, xlabel: str, ylabel: str) -> None:
    """A logarithmic y axis with plain numbers. Call it after plotting."""
    axes.set(yscale="log", xlabel=xlabel, ylabel=ylabel)
    plain_ticks(axes.yaxis)
    axes.grid(alpha=0.25)


def plain_ticks(axis: Axis, most: int = 10, write: Callable[[float], str] = "{:.3g}".format) -> None:
    """Mark a logarithmic axis with round numbers: the finest series of them that has at `most` so many in view."""
    low, high = axis.get_view_interval()
    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    for digits in ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        values = [value for power in powers for digit in digits if low <= (value := digit * 10.0**power) <= high]
        if len(values) <= most:
            break
    values = values[:: math.ceil(len(values) / most)] if len(values) > 1 else np.geomspace(low, high, 5)[1:-1].tolist()
    axis.set_major_locator(FixedLocator(values))
    axis.set_major_formatter(FixedFormatter([write(value) for value in values]))
    axis.set_minor_locator(NullLocator())


def legend(figure: Figure, axes: Axes) -> None:
    """Give the figure one legend beside its panels, from the lines of these axes."""
    place: Any = "outside right upper" if figure.get_constrained_layout() else "upper right"
    figure.legend(*axes.get_legend_handles_labels(), loc=place)


def floats(values: Any) -> np.ndarray:
    """Stored numbers for plotting: null and overflow become gaps."""
    numbers = np.array(values, dtype=float)
    return np.where(np.abs(numbers) < 1e30, numbers, np.nan)
