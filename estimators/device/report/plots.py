"""Figures over time, with the logs one after the other."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimators.evaluation.metrics import Metrics
from estimators.report.style import PALETTE, WIDTH, Box, Plate, axes_in, blank, floats, picture

MOST_ROWS = 12
MOST_STEPS = 2000  # more would not show
ROW, GAP, TOP = 1.15, 0.3, 0.55  # inches
COLOURS = {"before": PALETTE[6], "after": PALETTE[0], "estimate": PALETTE[0]}


def reference_plate(
    scores: Metrics, measured: np.ndarray, estimates: Mapping[str, np.ndarray], margins: np.ndarray, caption: str
) -> Plate:
    """For each reference, its values (N, k) beside the `estimates`, and their errors. The last has the `margins`."""
    names, units = zip(*((name, own["unit"]) for name, own in scores["references"].items()), strict=True)
    first = next(iter(estimates.values()))
    shown = _worst(np.nanmean(np.abs(first - measured), 0))
    figure, rows = _rows(scores, len(shown), 2)
    for column, (values, errors) in zip(shown, rows, strict=True):
        steps = _thinned(np.isfinite(measured[:, column]))
        times, true, margin = steps * scores["time"]["step"], measured[steps, column], floats(margins[steps, column])
        errors.fill_between(times, -margin, margin, color=PALETTE[0], alpha=0.18, linewidth=0, label="interval")
        values.plot(times, true, color="black", linewidth=1.3, label="measured")
        for label, estimate in estimates.items():
            values.plot(times, floats(estimate[steps, column]), color=COLOURS[label], linewidth=0.8, label=label)
            errors.plot(times, floats(estimate[steps, column] - true), color=COLOURS[label], linewidth=0.8)
        values.set_title(_titled(names[column], units[column]), loc="left")
        errors.set_title(f"estimate − {names[column]}", loc="left")
    _legend(figure, rows[0])
    return Plate("references", "At the references, over time", caption + _rest(len(names)), [picture(figure)])


def sensor_plate(scores: Metrics, errors: Mapping[str, np.ndarray]) -> Plate:
    """Each reading less its prediction (N, p), for one estimator or for two."""
    names, units = zip(*((name, own["unit"]) for name, own in scores["sensors"].items()), strict=True)
    shown = _worst(np.nansum(np.abs(next(iter(errors.values()))), 0))
    figure, rows = _rows(scores, len(shown), 1)
    for column, (axes,) in zip(shown, rows, strict=True):
        for label, own in errors.items():
            steps = _thinned(np.isfinite(own[:, column]))
            axes.plot(
                steps * scores["time"]["step"],
                floats(-own[steps, column]),
                color=COLOURS[label],
                linewidth=0.7,
                label=label,
            )
        axes.set_title(_titled(f"prediction − {names[column]}", units[column]), loc="left")
    _legend(figure, rows[0])
    caption = "The prediction of each reading from the step before, less the reading. A right model leaves only noise."
    return Plate("sensors", "At the sensors, over time", caption + _rest(len(names)), [picture(figure)])


def _rows(scores: Metrics, count: int, columns: int) -> tuple[Figure, list[list[Axes]]]:
    figure, width, time = blank(TOP + count * (ROW + GAP) + 0.25), WIDTH / columns, scores["time"]
    ends = np.cumsum([log["steps"] for log in scores["logs"]]) * time["step"]
    boxes = [
        [Box(0.6 + width * column, TOP + row * (ROW + GAP), width - 0.75, ROW) for column in range(columns)]
        for row in range(count)
    ]
    rows = [[axes_in(figure, box) for box in row] for row in boxes]
    for row in rows:
        for axes in row:
            axes.set_xlim(0, ends[-1])
            axes.vlines(ends[:-1], 0, 1, transform=axes.get_xaxis_transform(), colors="#cccccc", linewidth=0.8)
            axes.tick_params(labelbottom=row is rows[-1])
            axes.set_xlabel(_titled("time", time["unit"]) if row is rows[-1] else "")
    return figure, rows


def _legend(figure: Figure, row: Sequence[Axes]) -> None:
    handles = [handle for axes in row for handle in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="upper left", ncols=len(handles), bbox_to_anchor=(0.045, 1))


def _worst(sizes: np.ndarray) -> np.ndarray:
    return np.sort(np.argsort(-sizes)[:MOST_ROWS])


def _thinned(known: np.ndarray) -> np.ndarray:
    return np.flatnonzero(known)[:: 1 + known.sum() // MOST_STEPS]


def _rest(count: int) -> str:
    lines = " Grey vertical lines part the logs."
    return lines + f" These are the {MOST_ROWS} of {count} with the largest errors." * (count > MOST_ROWS)


def _titled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
