"""A two-dimensional estimate as an animated GIF, with a panel for each variable."""

import math
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from data.layout import Layout
from data.support.atomic import atomic
from data.support.errors import InputError, log
from data.writers.records import Record

MOST_FRAMES = 500  # a longer record is thinned, since all frames are held until the file is written
PANEL = 320  # pixels along a panel's longer side
MARGIN, LINE, BAR = 12, 18, 10
FRAME_MILLISECONDS = 60
LEVELS = 253  # colours of the scale. The palette's last three are for masks, the background and the text
MASK, PAPER, INK = range(LEVELS, 256)
BLUE_TO_RED = np.array([(20, 60, 130), (90, 160, 210), (245, 245, 245), (235, 140, 90), (150, 20, 35)])


def write_animation(path: Path, layout: Layout, estimate: Record) -> None:
    """Each variable keeps one scale of colours over the whole record. Intervals and forecasts are not drawn."""
    axes = [axis for axis, size in zip(layout.space_axes, layout.space_shape, strict=True) if size > 1]
    if len(axes) != 2:
        raise InputError(
            f"--out {path}: an animation needs a field on a grid of two dimensions, and this one has the shape "
            f"{layout.space_shape}. Write a .pvd file and view that in ParaView, or use .nc."
        )
    stride = math.ceil(len(estimate.times) / MOST_FRAMES)
    if stride > 1:
        log.info("The animation shows one step in %d, so that it has at most %d frames.", stride, MOST_FRAMES)
    rows, columns, size = _view(layout, axes)
    shape = [count for count in layout.space_shape if count > 1]
    kept = (block.fields["states"][-span.start % stride :: stride] for span, block in estimate.spans())
    flat = np.ravel_multi_index((rows, columns), shape)
    fields = np.concatenate(
        [part.reshape(-1, len(layout.variables), layout.space_size)[..., flat].astype(np.float32) for part in kept]
    )
    ranges = [_range(fields[:, index]) for index in range(fields.shape[1])]
    background, font = _background(layout, ranges, size), ImageFont.load_default(12)
    frames = []
    for time, snapshot in zip(estimate.times[::stride], fields, strict=True):
        frame = background.copy()
        for index, (values, (low, high)) in enumerate(zip(snapshot, ranges, strict=True)):
            frame.paste(_panel((values - low) / (high - low), size), (MARGIN + index * _pitch(size), MARGIN + LINE))
        stamp = np.datetime_as_string(time, "s") if isinstance(time, np.datetime64) else f"t = {time:g}"
        place = (MARGIN, frame.height - LINE)
        ImageDraw.Draw(frame).text(place, f"{stamp} {estimate.time_units}".strip(), INK, font)
        frames.append(frame)
    with atomic(path) as draft:
        frames[0].save(draft, "GIF", save_all=True, append_images=frames[1:], duration=FRAME_MILLISECONDS, loop=0)


def _view(layout: Layout, axes: list[str]) -> tuple[np.ndarray, np.ndarray, tuple[int, int]]:
    """The indices along the two axes of each cell of a panel, and the panel's width and height in pixels.

    An axis that is named x or longitude runs to the right, and else the last one does. Positions rise upwards.
    """
    orders, extents = [], []
    for axis in axes:
        count = layout.shape[layout.axes.index(axis)]
        ticks = layout.coordinates.get(axis, np.arange(count)).astype(float)
        orders.append(np.argsort(ticks)[:: math.ceil(count / PANEL)])
        extents.append(np.ptp(ticks) * count / (count - 1))
    first_across = axes[0].lower() in ("x", "lon", "longitude")
    across, up = (0, 1) if first_across else (1, 0)
    aspect = float(np.clip(extents[across] / extents[up], 0.25, 4)) if min(extents) > 0 else 1.0
    size = round(PANEL * min(1, aspect)), round(PANEL * min(1, 1 / aspect))
    indices = orders[across][None], orders[up][::-1, None]
    return indices[across], indices[up], size


def _range(values: np.ndarray) -> tuple[float, float]:
    """The ends of a scale, which a few extreme values do not set. One that spans zero has white there."""
    finite = values[np.isfinite(values)]
    low, high = map(float, np.quantile(finite, [0.002, 0.998])) if finite.size else (0.0, 0.0)
    if min(-low, high) > 0.25 * max(-low, high):
        return -max(-low, high), max(-low, high)
    return (low, high) if high > low else (low - 1, high + 1)


def _pitch(size: tuple[int, int]) -> int:
    return max(size[0], PANEL // 2) + MARGIN


def _panel(shares: np.ndarray, size: tuple[int, int]) -> Image.Image:
    levels = np.where(np.isfinite(shares), np.nan_to_num(shares).clip(0, 1) * (LEVELS - 1) + 0.5, MASK)
    return Image.frombytes("P", levels.shape[::-1], levels.astype(np.uint8).tobytes()).resize(size)


def _background(layout: Layout, ranges: list[tuple[float, float]], size: tuple[int, int]) -> Image.Image:
    """Each variable's name, and its scale with the values at its ends."""
    top, pitch = 2 * MARGIN + LINE + size[1], _pitch(size)
    image = Image.new("P", (MARGIN + len(ranges) * pitch, top + BAR + 2 * LINE + 4), PAPER)
    knots = np.linspace(0, LEVELS - 1, len(BLUE_TO_RED))
    colours = np.stack([np.interp(np.arange(LEVELS), knots, channel) for channel in BLUE_TO_RED.T], 1)
    image.putpalette(np.vstack([colours, (150, 150, 150), (255, 255, 255), (0, 0, 0)]).astype(np.uint8).tobytes())
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(12)
    for index, (name, unit, (low, high)) in enumerate(zip(layout.variables, layout.units, ranges, strict=True)):
        left, width = MARGIN + index * pitch, pitch - MARGIN
        draw.text((left, MARGIN), f"{name} ({unit})" if unit else name, INK, font)
        image.paste(_panel(np.linspace(0, 1, LEVELS)[None], (width, BAR)), (left, top))
        draw.text((left, top + BAR + 2), f"{low:.4g}", INK, font)
        draw.text((left + width - draw.textlength(f"{high:.4g}", font), top + BAR + 2), f"{high:.4g}", INK, font)
    return image
