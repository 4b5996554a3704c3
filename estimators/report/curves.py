"""A run's line figures, drawn from its metrics alone."""

import math

import numpy as np
from matplotlib.ticker import EngFormatter

from estimators.evaluation.metrics import Metrics
from estimators.model.budget import KB
from estimators.report.style import (
    PALETTE,
    Plate,
    charts,
    floats,
    legend,
    line_style,
    logarithmic,
    picture,
    plain_ticks,
)


def all_scores(metrics: Metrics) -> dict[str, Metrics]:
    """The estimators' scores, and last the floor's."""
    return {**metrics["estimators"], "floor": metrics["floor"]}


def rmse_label(metrics: Metrics) -> str:
    """The label of the RMSE, with the field's unit where it has one."""
    return with_units("RMSE", metrics["problem"]["units"])


def with_units(name: str, units: str) -> str:
    """A quantity's label, with its unit in brackets where it has one."""
    return f"{name} ({units})" if units else name


def over_time(metrics: Metrics) -> Plate:
    """The figure of each estimator's relative error and RMSE against the step."""
    figure, (left, right) = charts((1, 1))
    for index, (name, score) in enumerate(all_scores(metrics).items()):
        curve, style = {key: floats(values) for key, values in score["over_time"].items()}, line_style(name)
        left.plot(curve["step"], curve["error"], **style)
        right.plot(curve["step"], curve["rmse"], **style)
        if index < 2:
            low = np.maximum(curve["error"] - curve["error_std"], curve["error"] / 3)
            left.fill_between(
                curve["step"], low, curve["error"] + curve["error_std"], color=style["color"], alpha=0.15, linewidth=0
            )
    logarithmic(left, "step", "relative error")
    logarithmic(right, "step", rmse_label(metrics))
    legend(figure, left)
    caption = (
        "The mean over the test's episodes. The bands are one standard deviation, cut off at a "
        "third of the mean. No estimator on the run's basis can pass below the floor."
    )
    return Plate("error_over_time", "Error over time", caption, [picture(figure)])


def by_parameter(metrics: Metrics) -> Plate:
    """The figure of the error against the parameter with the most values in the test data, or by trajectory."""
    runs = metrics["floor"]["by_trajectory"]
    shared = [name for name in runs[0]["parameters"] if all(name in run["parameters"] for run in runs)]
    key = max(shared, key=lambda name: len({run["parameters"][name] for run in runs}), default=None)
    places = np.array([run["parameters"][key] for run in runs]) if key else np.arange(len(runs))
    order, (figure, (axes,)) = np.argsort(places), charts()
    for name, score in all_scores(metrics).items():
        errors = floats([run["error"] for run in score["by_trajectory"]])
        axes.plot(
            places[order], errors[order], marker="o" if name != "floor" else "_", markersize=4, **line_style(name)
        )
    for value in metrics.get("training", {}).get("parameters", {}).get(key, ()):
        axes.axvline(value, color="0.4", linewidth=0.9, linestyle=":")
    if key is None and len(runs) <= 12:
        axes.set_xticks(places, [run["name"][-(84 // len(runs)) :] for run in runs])
    logarithmic(axes, key or "test trajectory", "relative error")
    axes.grid(False, axis="x")
    legend(figure, axes)
    caption = "Dotted lines mark the training values, where known." if key else "The test data carry no parameter."
    return Plate("error_by_parameter", "Error by parameter", caption, [picture(figure)])


def against_cost(metrics: Metrics) -> Plate | None:
    """The figure of each exportable estimator's RMSE against its flash, its RAM and its operations."""
    scores = {name: score for name, score in metrics["estimators"].items() if "flash" in score}
    if len(scores) < 2:
        return None
    (figure, row), budget = charts((1, 1, 1), 3.0), metrics["problem"]["budget"] or {}
    costs = {"flash": ("flash (KB)", KB), "ram": ("RAM (KB)", KB), "operations": ("operations a step", 1)}
    for axes, (key, (label, unit)) in zip(row, costs.items(), strict=True):
        for name, score in scores.items():
            style = line_style(name)
            size = 4 + 3 * style["linewidth"]
            axes.plot(
                max(score[key], 1) / unit, floats(score["rmse"]), "o", markersize=size, color=style["color"], label=name
            )
        if math.isfinite(limit := budget.get(key, math.inf)):
            axes.axvline(limit / unit, color="black", linestyle=":", linewidth=1)
        axes.set_xscale("log")
        plain_ticks(axes.xaxis, 5, EngFormatter(sep="").format_eng if unit == 1 else "{:g}".format)
        logarithmic(axes, label, rmse_label(metrics) if axes is row[0] else "")
    legend(figure, row[0])
    caption = "Lower and further left is better. `roe export --estimator NAME` exports any of them. " + (
        "The dotted lines are the budget." if budget else "`--budget` keeps the most accurate one that fits your chip."
    )
    return Plate("error_against_cost", "Error against cost", caption, [picture(figure)])


def learning(metrics: Metrics) -> Plate:
    """The figure of the policy's validation error during training, beside the baselines' errors."""
    history, (figure, (axes,)) = metrics["training"]["curve"], charts()
    for index, (name, score) in enumerate(metrics["estimators"].items()):
        if index and name != "policy" and score.get("validation_error") is not None:
            axes.axhline(float(floats(score["validation_error"])), **line_style(name))
        elif not index:
            axes.plot(history["steps"], floats(history["validation_error"]), **line_style("policy"))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    logarithmic(axes, "training steps", "validation error")
    legend(figure, axes)
    caption = "The best checkpoint is kept. For centred data this error is relative to the fluctuations."
    return Plate("learning_curve", "Learning curve", caption, [picture(figure)])


def forecast(metrics: Metrics) -> Plate:
    """The figure of the forecast's error, beside those of the bare ROM and of holding the last estimate."""
    curves, (figure, (axes,)) = metrics["forecast"], charts(height=2.8)
    for colour, (key, label) in zip(
        PALETTE, (("forecast", "forecast"), ("rom", "linear model"), ("persistence", "persistence")), strict=False
    ):
        if key in curves:
            axes.plot(curves["step"], floats(curves[key]), color=colour, label=label, marker=".")
    axes.locator_params("x", integer=True)
    logarithmic(axes, "steps ahead", "relative error")
    legend(figure, axes)
    caption = "All start from the same estimate, and read no sensor. Persistence keeps that estimate unchanged."
    return Plate("forecast", "Forecasts", caption, [picture(figure)])
