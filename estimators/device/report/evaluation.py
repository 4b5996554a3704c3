"""The report of a run on a device's logs."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from estimators.device.logs import Log
from estimators.device.report.plots import reference_plate, sensor_plate
from estimators.device.report.scores import Replayed
from estimators.device.report.words import UNCHECKED, amount, leading, logs_in_words, pooled, share
from estimators.evaluation.metrics import Metrics
from estimators.report.page import Answer, Sheet, write_page
from estimators.report.style import Plate, styled


def evaluation_page(path: Path, title: str, metrics: Metrics, logs: Sequence[Log], first: Replayed) -> None:
    """Write the page. Its figures are of the run's own estimator, which gave `first`."""
    parts = list[Sheet | Plate]()
    with styled():
        if metrics["references"]:
            measured, caption = (
                np.concatenate([log.references for log in logs]),
                "The estimator never sees the references.",
            )
            plate = reference_plate(metrics, measured, {"estimate": first["values"]}, first["margins"], caption)
            parts += [reference_sheet(metrics), plate]
        parts += [sensor_sheet(metrics), sensor_plate(metrics, {"estimate": first["errors"]}), estimator_sheet(metrics)]
    introduction = f"The run {metrics['run']}, scored on a device's {logs_in_words(metrics)}."
    write_page(path, title, introduction, metrics["notes"], parts, answers(metrics))


def answers(metrics: Metrics) -> list[Answer]:
    """What a user wants to know first."""
    own = next(iter(metrics["estimators"].values()))
    field = Answer("How right is the field?", "Unchecked", [UNCHECKED])
    if metrics["references"]:
        (names, unit), at = leading(metrics["references"]), own["references"]
        worst, held = max(names, key=lambda name: at[name]["rmse"]), pooled(at.values(), "coverage")
        sentences = [f"This is the RMS error. It is largest at {worst}, with {amount(at[worst]['rmse'], unit)}."]
        sentences = sentences if len(names) > 1 else [f"This is the RMS error at {worst}."]
        sentences += [f"The {share(metrics['level'])} intervals hold {share(held)} of the values."] * (
            not np.isnan(held)
        )
        sentences += ["`roe calibrate` fits the run to the device, from such logs."] * (not metrics["calibrated"])
        error = amount(pooled(at[name] for name in names), unit)
        field = Answer("How far off is the estimate at the references?", error, sentences)
    names, unit = leading(metrics["sensors"])
    change = amount(pooled({"rmse": metrics["sensors"][name]["change"]} for name in names), unit)
    predicted = (
        f"This is the RMS error of predicting a reading from the step before. Repeating the last gives {change}."
    )
    by_log = sorted(zip(own["alarm_by_log"], (log["name"] for log in metrics["logs"]), strict=True))
    alarm = ["It rises when the readings do not fit what the run knows of the device."]
    alarm += [f"It is up most in {by_log[-1][1]}, in {share(by_log[-1][0])}."] * (len(by_log) > 1 and own["alarm"] > 0)
    return [
        field,
        Answer(
            "How well do the sensors fit?", amount(pooled(own["sensors"][name] for name in names), unit), [predicted]
        ),
        Answer("Is the alarm quiet?", f"Up in {share(own['alarm'])} of the steps", alarm),
    ]


def reference_sheet(metrics: Metrics) -> Sheet:
    """The errors of the run's own estimator at each reference."""
    rows = [["reference", "RMSE", "bias", "largest error", "held", "interval's width"]]
    for name, own in next(iter(metrics["estimators"].values()))["references"].items():
        unit = metrics["references"][name]["unit"]
        errors = [amount(own[key], unit, signed=key == "bias") for key in ("rmse", "bias", "largest")]
        rows.append([name, *errors, share(own.get("coverage")), amount(pooled([own], "width"), unit)])
    caption = (
        "The errors include the references' own noise. The bias is the mean of the estimate less the reference. "
        f"'Held' is the share of the values within the {share(metrics['level'])} intervals."
    )
    return Sheet("At the references", rows, caption)


def sensor_sheet(metrics: Metrics) -> Sheet:
    """How well the run's own estimator predicts each reading."""
    rows = [["sensor", "RMSE of the prediction", "bias", "RMS change in a step"]]
    for name, own in next(iter(metrics["estimators"].values()))["sensors"].items():
        unit, change = (metrics["sensors"][name][key] for key in ("unit", "change"))
        rows.append([name, amount(own["rmse"], unit), amount(own["bias"], unit, signed=True), amount(change, unit)])
    return Sheet("At the sensors", rows, "Each reading is predicted from the step before. A bias suggests an offset.")


def estimator_sheet(metrics: Metrics) -> Sheet:
    """All the run's estimators, side by side."""
    kinds = [kind for kind in ("references", "sensors") if metrics[kind]]
    rows = [["estimator", *(f"RMSE at the {kind}" for kind in kinds), "alarm"]]
    for estimator, own in metrics["estimators"].items():
        errors = [
            amount(pooled(own[kind][name] for name in leading(metrics[kind])[0]), leading(metrics[kind])[1])
            for kind in kinds
        ]
        rows.append([estimator, *errors, share(own["alarm"])])
    return Sheet("The run's estimators", rows, "Where units differ, the errors are of those with the commonest.")
