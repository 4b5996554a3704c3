"""A run's tables, for its report and for the terminal."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from estimators.evaluation.metrics import Metrics
from estimators.evaluation.stress import UNSEEN
from estimators.model.budget import kilobytes
from estimators.report import curves
from estimators.report.page import Sheet

MEANINGS = {
    "noise": "noise of {:g} SD",
    "offset": "an offset of ±{:g} SD",
    "gain": "the whole value times 1 ± {:g}",
    "lag": "a lag of {:g}",
    "spikes": "{:.0%} of the readings are 30 SD",
    "outage": "no readings for {:g} steps",
    "missing": "{:.0%} of the readings are missing",
    "slow": "a reading every {:g} steps",
    "drift": "an offset that grows to ±{:g} SD",
    "stuck": "{:g} sensor freezes in mid-episode",
}


def cell(value: float | str | None) -> str:
    """A value as a table shows it: a number to three digits, a dash if there is none, or `blew up`."""
    if isinstance(value, str):
        return value
    return "–" if value is None or math.isnan(value) else "blew up" if math.isinf(value) else f"{value:.3g}"


def score_table(metrics: Metrics) -> list[list[str]]:
    """A header and a row for each estimator and the floor. The last column holds the settings."""
    costs = ["step (µs)", "flash", "RAM", "operations"]
    rows = [["estimator", "error", curves.rmse_label(metrics), "vs fluctuations", *costs, "settings"]]
    for name, score in curves.all_scores(metrics).items():
        errors = [cell(score[key]) for key in ("error", "rmse", "fluctuation_error")]
        costs = [
            _written(metrics["cost"]["step_seconds"].get(name), lambda seconds: f"{1e6 * seconds:,.0f}"),
            *(_written(score.get(key), kilobytes) for key in ("flash", "ram")),
            _written(score.get("operations"), "{:,}".format),
        ]
        settings = ", ".join(f"{key} {cell(value)}" for key, value in score.get("settings", {}).items())
        rows.append([name, *errors, *costs, settings])
    return rows


def output_table(metrics: Metrics) -> list[list[str]]:
    """A header and a row for each output of the first estimator, or nothing. The last column holds the others' RMSE."""
    (_, first), *others = metrics["estimators"].items()
    tracking = metrics.get("tracking", {})
    held = f"{tracking['level']:.0%} intervals hold" if tracking else "intervals hold"
    rows = [["output", "RMSE", "bias", "largest miss", held, "below the upper end", "width", "RMSE of the others"]]
    for name, score in first.get("outputs", {}).items():
        interval = tracking.get("outputs", {}).get(name, {})
        errors = [cell(score[key]) for key in ("rmse", "bias", "largest")]
        shares = [_written(interval.get(key), "{:.0%}".format) for key in ("coverage", "below_upper")]
        beside = [
            f"{key} {cell(own['outputs'][name]['rmse'])}" for key, own in others if name in own.get("outputs", ())
        ]
        label = curves.with_units(name, metrics["problem"]["outputs"][name]["units"])
        rows.append([label, *errors, *shares, cell(interval.get("width")), ", ".join(beside)])
    return rows if len(rows) > 1 else []


def sheets(metrics: Metrics) -> Iterator[Sheet]:
    """The report's tables, each with its caption."""
    yield Sheet("Scores on the test data", score_table(metrics), _measures(metrics))
    if outputs := output_table(metrics):
        caption = (
            f"The outputs as {next(iter(metrics['estimators']))} estimates them, in their own units. The bias is the "
            "mean of estimate minus truth, and the width is an interval's mean width."
        )
        yield Sheet("Outputs", outputs, caption)
    if len(variables := list(metrics["floor"]["by_variable"])) > 1:
        header = ["estimator", *(f"{variable}: {measure}" for variable in variables for measure in ("error", "RMSE"))]
        rows = [
            [name, *(cell(score["by_variable"][variable][key]) for variable in variables for key in ("error", "rmse"))]
            for name, score in curves.all_scores(metrics).items()
        ]
        yield Sheet("By variable", [header, *rows])
    if "stress" in metrics:
        yield _stress_sheet(metrics)


def _written(value: float | None, write: Callable[[Any], str]) -> str:
    return "–" if value is None else write(value)


def _measures(metrics: Metrics) -> str:
    starts, problem = metrics["conditions"]["starts"], metrics["problem"]
    protocol = (
        "Each test trajectory is run as `estimate` would run it, and every step counts, the first included."
        if starts is None
        else f"As in the paper, each test trajectory is run from {starts} random initial estimates, from snapshot 1."
    )
    return (
        f"{protocol} The error is the mean of ‖ẑ − z‖ / ‖z‖{', weighed by cell size' * problem['weighted']}. Against "
        "the fluctuations it is relative to ‖z − mean‖, which a large offset cannot flatter. The floor is the error of "
        f"the best fit of the run's {problem['rank']} modes to the true field. A step's time is Python's on this "
        "computer. Flash, RAM and operations are those of a step in C on a Cortex-M4, without the field's points. "
        "Settings were chosen on validation data."
    )


def _stress_sheet(metrics: Metrics) -> Sheet:
    level, episodes, label = metrics["tracking"]["level"], metrics["stress_episodes"], curves.rmse_label(metrics)
    others = [f"{other}: RMSE" for other in metrics["stress"]["none"].get("others", {})]
    rows = [["fault", "error", label, f"{level:.0%} intervals hold", "alarm is up", *others, "size"]]
    for name, case in metrics["stress"].items():
        size = ", ".join(MEANINGS[fault].format(value) for fault, value in case["faults"].items())
        shares = [f"{case[key]:.0%}" for key in ("coverage", "alarm_share")]
        beside = ["failed" if "failed" in score else cell(score["rmse"]) for score in case.get("others", {}).values()]
        rows.append([name, cell(case["error"]), cell(case["rmse"]), *shares, *beside, size])
    count = episodes["count"]
    caption = (
        f"What imperfect sensors do to {next(iter(metrics['estimators']))}, on {count} episode{'s' * (count > 1)} of "
        f"{episodes['steps']} steps from the test data. Compare each row with the first. SD is a sensor's standard "
        "deviation in training, and a lag is the share of its last value that a reading keeps. The intervals were not "
        f"fitted on {' or '.join(f'“{name}”' for name in UNSEEN)}, unless `--data.faults` named them, so those rows "
        "show what an unforeseen fault does."
    )
    return Sheet("Imperfect sensors", rows, caption)
