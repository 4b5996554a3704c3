"""The stress table, as the report shows it."""

from collections.abc import Callable

from estimators.evaluation.metrics import Metrics
from estimators.report import curves
from estimators.report.page import Sheet

MEANINGS = {
    "noise": "noise of {:g} s",
    "offset": "an offset of ±{:g} s",
    "gain": "a gain of 1 ± {:g}",
    "lag": "a lag of {:g}",
    "spikes": "{:.0%} of the readings are 30 s",
    "outage": "no readings for {:g} steps",
    "missing": "{:.0%} of the readings are missing",
    "slow": "a reading every {:g} steps",
    "drift": "an offset that grows to ±{:g} s",
    "stuck": "{:g} sensor freezes in mid-episode",
}


def stress_sheet(metrics: Metrics, cell: Callable[[float], str]) -> Sheet:
    """A row for each fault. `cell` writes an error."""
    level, episodes = metrics["tracking"]["level"], metrics["stress_episodes"]
    others = list(metrics["stress"]["none"].get("others", {}))
    header = ["fault", "error", curves.rmse_label(metrics), f"{level:.0%} intervals hold", "alarm is up"]
    rows = [[*header, *(f"{other}: RMSE" for other in others), "size"]]
    for name, case in metrics["stress"].items():
        size = ", ".join(MEANINGS[fault].format(value) for fault, value in case["faults"].items())
        shares = [f"{case[key]:.0%}" for key in ("coverage", "alarm_share")]
        beside = ["failed" if "failed" in score else cell(score["rmse"]) for score in case.get("others", {}).values()]
        rows.append([name, cell(case["error"]), cell(case["rmse"]), *shares, *beside, size])
    caption = (
        f"What imperfect sensors do to {next(iter(metrics['estimators']))}, on {episodes['count']} episodes of "
        f"{episodes['steps']} steps from the test data. Here s is a sensor's standard deviation in training, and a lag "
        "is the share of its last value that a reading keeps. Where a fault costs too much, use a better instrument, "
        "or train for it with --config robust or --data.faults."
    )
    return Sheet("Imperfect sensors", rows, caption)
