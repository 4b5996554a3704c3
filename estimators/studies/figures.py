"""The figures that every study gets."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from estimators.report.style import PALETTE, Plate, floats, legend, line_style, logarithmic, panels, picture
from estimators.studies.summary import Group

REFERENCES = ("kf-roe", "regression", "floor")
MARKERS = "os^DvP*X"


def varied(groups: Sequence[Group]) -> list[str]:
    """The axes on which these groups differ."""
    axes = dict.fromkeys(axis for group in groups for axis in group.labels)
    return [axis for axis in axes if len({group.labels.get(axis) for group in groups}) > 1] or list(axes)[:1]


def error_plate(groups: Sequence[Group], axis: str | None, title: str = "") -> Plate:
    """The error along one axis, with a line for each place on the others."""
    figure, ((axes,),) = panels()
    ticks = list(dict.fromkeys(group.labels.get(axis or "", "") for group in groups))
    others, series = [other for other in varied(groups) if other != axis], defaultdict(list)
    for group in groups:
        series[", ".join(f"{other} {group.labels[other]}" for other in others if other in group.labels)].append(group)
    ordered = all(is_number(tick) for tick in ticks)
    for index, (label, members) in enumerate(series.items()):
        places = np.array([ticks.index(member.labels.get(axis or "", "")) for member in members], dtype=float)
        means, widths = floats([m.mean("error") for m in members]), floats([m.interval() for m in members])
        style = {
            "color": PALETTE[index % len(PALETTE)],
            "marker": MARKERS[index % len(MARKERS)],
            "label": label or members[0].outcomes[0].scored,
        }
        axes.errorbar(
            places,
            means,
            [np.minimum(widths, 0.8 * means), widths],
            capsize=3,
            linestyle="-" if ordered else "",
            **style,
        )

    def lowest(name: str) -> np.ndarray:
        places = ([g.mean(name) for g in groups if g.labels.get(axis or "", "") == tick] for tick in ticks)
        return floats([np.fmin.reduce(errors) for errors in places])

    for name, dashes in zip(REFERENCES, ("-.", ":", "--"), strict=True):
        axes.plot(lowest(name), **line_style(name) | {"color": "0.2", "linestyle": dashes, "marker": "_"})
    for index, name in enumerate(dict.fromkeys(name for g in groups for name in g.outcomes[0].job.own_estimators)):
        colour = PALETTE[(len(series) + index) % len(PALETTE)]
        axes.plot(lowest(name), color=colour, linestyle=":" if ordered else "", marker="x", label=name)
    axes.set_xticks(range(len(ticks)), ticks)
    logarithmic(axes, axis or "", "relative error")
    legend(figure, axes)
    caption = (
        "Bars are 95% intervals over the seeds. For the baselines and the floor, the lowest at each place is shown."
    )
    return Plate(f"error_by_{axis}", title or f"Error by {axis or 'run'}", caption, [picture(figure)])


def cost_plate(groups: Sequence[Group]) -> Plate:
    """The error against the time of training and of a step. Colour follows the first axis, and shape the others."""
    figure, (row,), axes = *panels(1, 2, max(3.8, 0.22 * min(len(groups), 30)), sharey=True), varied(groups)
    keys = [(str([g.labels.get(a) for a in axes[:1]]), str([g.labels.get(a) for a in axes[1:]])) for g in groups]
    colours, shapes = (list(dict.fromkeys(part)) for part in zip(*keys, strict=True))
    for panel, measure, label in zip(
        row, ("training_seconds", "step_microseconds"), ("training (s)", "one step (µs)"), strict=True
    ):
        for group, (colour, shape) in zip(groups, keys, strict=True):
            style = {
                "color": PALETTE[colours.index(colour) % len(PALETTE)],
                "marker": MARKERS[shapes.index(shape) % len(MARKERS)],
            }
            name = ", ".join(f"{axis} {group.labels[axis]}" for axis in axes if axis in group.labels)
            panel.plot(group.mean(measure), floats(group.mean("error")), linestyle="", label=name or "run", **style)
        logarithmic(panel, label, "relative error")
        panel.set_xlim(left=0)
        panel.label_outer()
    if len(groups) <= 30:
        legend(figure, row[0])
    return Plate(
        "error_by_cost", "Error against cost", "Times are of one core, with other runs beside it.", [picture(figure)]
    )


def learning_plate(groups: Sequence[Group], title: str = "Learning curves") -> Plate:
    """The validation error during training, as its mean and its range over the seeds that trained a policy."""
    (figure, ((axes,),)), names = panels(height=max(3.4, 0.22 * min(len(groups), 30))), varied(groups)
    for index, group in enumerate(groups):
        if not (curves := group.curves):
            continue
        length = min(len(curve["steps"]) for curve in curves)
        steps, errors = curves[0]["steps"][:length], floats([curve["validation_error"][:length] for curve in curves])
        colour, label = (
            PALETTE[index % len(PALETTE)],
            ", ".join(f"{a} {group.labels[a]}" for a in names if a in group.labels),
        )
        axes.plot(
            steps,
            errors.mean(0),
            color=colour,
            linestyle=("-", "--", ":")[index // len(PALETTE) % 3],
            label=label or "run",
        )
        axes.fill_between(steps, errors.min(0), errors.max(0), color=colour, alpha=0.15, linewidth=0)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    logarithmic(axes, "training steps", "validation error")
    if len(groups) <= 30:
        legend(figure, axes)
    return Plate("learning_curves", title, "The mean over the seeds; the bands are their range.", [picture(figure)])


def is_number(label: str) -> bool:
    """Whether a label is a finite number."""
    try:
        return math.isfinite(float(label))
    except ValueError:
        return False
