"""True, estimated and error fields, with the sensors marked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from data.layout import Layout
from data.trajectories import Trajectory
from estimators.base import Estimator
from estimators.evaluation import Scored, Trial
from estimators.evaluation.running import Episode, EstimateError, whole_fields
from estimators.report import ticks
from estimators.report.arrangement import in_columns, in_rows
from estimators.report.canvas import Canvas, canvas_for, cells
from estimators.report.style import Box, Plate, axes_in, blank, picture, retouched

FRAMES = 12
MOST_ROWS = 200
MOST_VARIABLES = 4
FEW_SENSORS = 16  # more get smaller marks, or they would hide the field
ONE_READ = 2**20  # values
_VELOCITIES = (("u", "v"), ("u:0", "u:1"), ("ux", "uy"), ("u10", "v10"))


@dataclass(frozen=True)
class Quantity:
    """What one row of panels shows, such as a variable or the vorticity.

    `values` is (sources, times, *points.shape), with the truth as the first source. A `signed` quantity gets colours
    that are symmetric about zero.
    """

    label: str
    values: np.ndarray
    signed: bool = False

    def colours(self) -> dict[str, Any]:
        """The colour scale, set by the truth alone, so that a wild estimate cannot wash the picture out."""
        finite = self.values[0][np.isfinite(self.values[0])]
        low, high = np.quantile(finite, [0.002, 0.998]) if finite.size else (0, 1)
        if self.signed:
            high = float(np.quantile(np.abs(finite), 0.9)) or 1.0
        elif not (low < 0 < high and min(-low, high) > 0.3 * max(-low, high)):
            return {"cmap": "viridis", "vmin": low, "vmax": high}
        return {
            "cmap": "RdBu_r",
            "vmin": -max(high, 0 if self.signed else -low),
            "vmax": max(high, 0 if self.signed else -low),
        }


def field_plate(
    estimators: Mapping[str, Scored], run: Trajectory, trial: Trial, name: str = "fields", frames: int = FRAMES
) -> Plate:
    """The truth, each estimator's field, and the first one's error: against time for a line, else with a slider."""
    first = next(iter(estimators.values()))
    assert isinstance(first, Estimator)
    layout, count = first.layout, len(trial.steps)
    marked = np.empty(0, int) if first.sensors.indices is None else first.sensors.indices
    canvas = canvas_for(first.rom.decoder, marked)
    rows = np.linspace(count - 1, 0, min(count, MOST_ROWS if canvas.y is None else frames))
    steps = trial.steps[np.unique(rows.round().astype(int))]
    flat = (np.arange(len(layout.variables))[:, None] * layout.space_size + canvas.points.ravel()).ravel()
    sources = [_snapshots(run, steps, layout.size, flat)]
    with np.errstate(all="ignore"):
        for key, estimator in estimators.items():
            if isinstance(estimator, Estimator):
                sources.append(estimator.rom.decoder.reconstruct(trial.estimates[key][steps - trial.first], flat))
                continue
            try:
                fields = whole_fields(
                    estimator, Episode(0, trial.steps, trial.readings[0], trial.controls), first.setup
                )
                sources.append(np.where(np.isnan(sources[0]), np.nan, fields[steps[:, None] - trial.first, flat]))
            except EstimateError:  # it worked when it was scored, and its panel is not worth the report
                sources.append(np.full_like(sources[0], np.nan))
        values = np.stack(sources).reshape(len(sources), len(steps), -1, *canvas.points.shape)
        quantities = _quantities(layout, canvas, np.where(np.abs(values) < 1e100, values, np.nan))
    positions = layout.positions()
    spots = [positions.get(axis, np.arange(layout.space_size))[marked % layout.space_size] for axis in canvas.names]
    titles = ["true", *estimators, f"{next(iter(estimators))} − true"]
    images = _paint(canvas, quantities, titles, steps, spots)
    marks = "Black lines" if canvas.y is None else "Crosses"
    caption = f"{marks} mark the sensors." * bool(marked.size) + canvas.note
    return Plate(name, f"Fields: {run.name}", caption, images, [f"step {k}" for k in steps][-len(images) :])


def _snapshots(run: Trajectory, steps: np.ndarray, size: int, flat: np.ndarray) -> np.ndarray:
    """The true values (steps, flat). A small trajectory is read at once, and a large one a snapshot at a time."""
    if len(run) * size <= ONE_READ:
        return np.asarray(run.states[: len(run)], dtype=float).reshape(len(run), size)[steps[:, None], flat]
    return np.stack([np.asarray(run.states[k : k + 1], dtype=float).ravel()[flat] for k in steps])


def _quantities(layout: Layout, canvas: Canvas, values: np.ndarray) -> list[Quantity]:
    """The rows to draw: the variables, with a velocity's components turned into speed and vorticity."""
    names = [name.lower() for name in layout.variables]
    own = [
        Quantity(f"{name} ({unit})" if unit else name, values[:, :, i])
        for i, (name, unit) in enumerate(zip(layout.variables, layout.units, strict=True))
    ]
    pair = next((pair for pair in _VELOCITIES if set(pair) <= set(names)), None)
    if pair is None or canvas.y is None:
        return own[:MOST_VARIABLES]
    u, v = (own[names.index(name)].values for name in pair)
    unit = layout.units[names.index(pair[0])]
    derived = [Quantity(f"speed ({unit})" if unit else "speed", np.hypot(u, v))]
    if canvas.points.ndim == 2 and canvas.x.ndim == 1 and canvas.names == ("x", "y"):
        derived.append(
            Quantity("vorticity", np.gradient(v, canvas.x, axis=-1) - np.gradient(u, canvas.y, axis=-2), True)
        )
    return (derived + [row for row, name in zip(own, names, strict=True) if name not in pair])[:MOST_VARIABLES]


def _paint(
    canvas: Canvas, rows: list[Quantity], titles: list[str], steps: np.ndarray, spots: list[np.ndarray]
) -> list[bytes]:
    """Draw the grid of panels, and return a picture for each step, or a single one for a field along a line."""
    shape = 1.0 if canvas.y is None else canvas.aspect * np.ptp(canvas.y) / np.ptp(canvas.x)
    wide = shape < 0.6  # a long field gets a column for each quantity, or its panels would be tiny
    height, strips = (in_columns if wide else in_rows)(len(rows), len(titles), shape)
    figure, painted = blank(height), []
    for row, strip in zip(rows, strips, strict=True):
        error = row.values[1] - row.values[0]
        finite = np.abs(error[np.isfinite(error)])
        limit = (float(np.quantile(finite, 0.99)) if finite.size else 0) or 1.0
        scales = [row.colours()] * len(row.values) + [{"cmap": "PuOr_r", "vmin": -limit, "vmax": limit}]
        for box, title, series, colours in zip(strip.panels, titles, [*row.values, error], scales, strict=True):
            axes = axes_in(figure, box)
            painted.append((_panel(axes, canvas, series, steps, spots, colours), series))
            axes.set(title=title, aspect="auto")
            if not wide or box is strip.panels[-1]:
                axes.set_xlabel(canvas.names[0])
            if (strip is strips[0]) if wide else (box is strip.panels[0]):
                axes.set_ylabel("step" if canvas.y is None else canvas.names[1])
            _mark_axes(axes, box)
        _colour_bar(figure, strip.bar, painted[-2][0], row.label)
        _colour_bar(figure, strip.error_bar, painted[-1][0], "error" if wide else f"error in {row.label}", limit)
    images = [picture(figure, photo=True)]
    for frame in range(1, 0 if canvas.y is None else len(steps)):
        for artist, series in painted:
            canvas.refill(artist, series[frame])
        images.append(retouched(figure, [layer for artist, _ in painted for layer in _layers(artist.axes)]))
    return images


def _layers(axes: Axes) -> list[Artist]:
    """What a new frame paints again, from the back: the grey, the field, the sensors and the frame."""
    return [axes.patch, *axes.images, *axes.collections, *axes.spines.values()]


def _mark_axes(axes: Axes, box: Box) -> None:
    """Ticks, on those axes that have a label."""
    ticks.place(axes.xaxis, ticks.fitted(*axes.get_xlim(), box.width, across=True) if axes.get_xlabel() else [])
    ticks.place(axes.yaxis, ticks.fitted(*axes.get_ylim(), box.height, across=False) if axes.get_ylabel() else [])


def _colour_bar(figure: Figure, box: Box, artist: Any, label: str, limit: float | None = None) -> None:
    """The scale of `artist`. That of an error, within ±`limit`, is short, and gets three ticks."""
    across, axes = box.width > box.height, axes_in(figure, box, indent=-0.82)
    scale = ScalarMappable(artist.norm, artist.cmap)  # a bar would be rebuilt whenever its own artist is refilled
    figure.colorbar(scale, cax=axes, orientation="horizontal" if across else "vertical", label=label)
    (low, high), length = artist.get_clim(), max(box.width, box.height)
    values = ticks.symmetric(limit) if limit else ticks.fitted(low, high, length, across)
    ticks.place(axes.xaxis if across else axes.yaxis, values)


def _panel(
    axes: Axes, canvas: Canvas, series: np.ndarray, steps: np.ndarray, spots: list[np.ndarray], colours: dict[str, Any]
) -> Any:
    """Draw one panel with its sensors, and return the artist that later frames refill."""
    if canvas.y is not None:
        artist = canvas.draw(axes, series[0], **colours)
        share = min(1, FEW_SENSORS / max(1, len(spots[0]))) ** 0.5
        mark: dict[str, Any] = {
            "marker": "X",
            "s": 36 * share,
            "c": "black",
            "edgecolors": "white",
            "linewidths": 0.7 * share,
        }
        axes.scatter(spots[0], spots[1], zorder=3, clip_on=False, **mark)
        return artist
    axes.set_facecolor("0.55")
    places = np.unique(spots[0])
    top = 1 if len(places) <= FEW_SENSORS else 0.03
    axes.vlines(places, 0, top, "black", "--", linewidth=0.7, transform=axes.get_xaxis_transform(), clip_on=False)
    return cells(axes, canvas.x, steps, series, **colours)
