"""A run's report: its figures, and the page that holds them with its tables."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from estimators.base import Estimator
from estimators.evaluation import Evaluation, Scored
from estimators.evaluation.metrics import Metrics
from estimators.reduction.projection import with_steps
from estimators.report import curves
from estimators.report.answer import answers, strongest_baseline
from estimators.report.fields import field_plate
from estimators.report.page import write_page
from estimators.report.paths import paths_plate
from estimators.report.style import Plate, styled
from estimators.report.tables import sheets
from estimators.report.tracking import tracking_plates


def run_figures(estimators: Mapping[str, Scored], evaluation: Evaluation, metrics: Metrics) -> list[Plate]:
    """Draw a run's figures. Fields are shown for the test trajectory with the first estimator's median error."""
    name, first = next(iter(estimators.items()))
    assert isinstance(first, Estimator)
    errors = [run["error"] for run in metrics["estimators"][name]["by_trajectory"]]
    index = sorted(range(len(errors)), key=errors.__getitem__)[len(errors) // 2]
    run, trial = with_steps(evaluation.dataset)[index], evaluation.trials[index]
    shown = {key: estimators[key] for key in (name, strongest_baseline(metrics)) if key}
    with styled():
        figures = [curves.over_time(metrics), field_plate(shown, run, trial)]
        figures += filter(None, [paths_plate(first, trial)])
        figures += filter(None, [curves.against_cost(metrics)])
        figures.append(curves.by_parameter(metrics))
        figures += [curves.learning(metrics)] if metrics.get("training", {}).get("curve", {}).get("steps") else []
        figures += tracking_plates(first, trial, metrics["tracking"]) if "tracking" in metrics else []
        figures += [curves.forecast(metrics)] if "forecast" in metrics else []
    return figures


def write_report(path: Path, title: str, metrics: Metrics, figures: Sequence[Plate]) -> None:
    """Write a run's page: what the problem was, the answer, the tables of scores, and the figures."""
    problem = metrics["problem"]
    sensors = ", ".join(problem["sensors"][:12]) + ", …" * (len(problem["sensors"]) > 12)
    width = next(iter(metrics["estimators"].values())).get("width", problem["rank"])
    modes = f"in {width} modes" if width < math.prod(problem["shape"]) else "each estimated in its own right"
    lead = (
        f"A field of {' × '.join(map(str, problem['shape']))} values, {modes}, "
        f"from {len(problem['sensors'])} readings a step: {sensors}."
    )
    write_page(path, title, lead, metrics["notes"], [*sheets(metrics), *figures], answers(metrics))
