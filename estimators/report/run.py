"""A run's report: its table and its figures."""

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
from estimators.report.page import Sheet, write_page
from estimators.report.paths import paths_plate
from estimators.report.stress import stress_sheet
from estimators.report.style import Plate, styled
from estimators.report.tracking import tracking_plate

MEASURES = (
    "The error is ‖ẑ − z‖ / ‖z‖, averaged over steps, initial estimates and test trajectories. Against the "
    "fluctuations it is relative to ‖z − mean‖, which a large offset cannot flatter. The floor is the error of the "
    "projection on the basis. Settings were chosen on validation data."
)


def cell(value: float | str | None) -> str:
    """A value as a table shows it: a number to three digits, a dash if there is none, or `blew up`."""
    if isinstance(value, str):
        return value
    return "–" if value is None or math.isnan(value) else "blew up" if math.isinf(value) else f"{value:.3g}"


def score_table(metrics: Metrics) -> list[list[str]]:
    """A header and a row for each estimator and the floor. The last column holds the settings."""
    rows = [["estimator", "error", curves.rmse_label(metrics), "vs fluctuations", "step (µs)", "settings"]]
    for name, score in curves.all_scores(metrics).items():
        seconds = metrics["cost"]["step_seconds"].get(name)
        settings = ", ".join(f"{key} {cell(value)}" for key, value in score.get("settings", {}).items())
        errors = [cell(score[key]) for key in ("error", "rmse", "fluctuation_error")]
        rows.append([name, *errors, "" if seconds is None else f"{1e6 * seconds:.0f}", settings])
    return rows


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
        figures.append(curves.by_parameter(metrics))
        figures += [curves.learning(metrics)] if metrics.get("training", {}).get("curve", {}).get("steps") else []
        figures += [tracking_plate(first, trial, metrics["tracking"])] if "tracking" in metrics else []
        figures += [curves.forecast(metrics)] if "forecast" in metrics else []
    return figures


def write_report(path: Path, title: str, metrics: Metrics, figures: Sequence[Plate]) -> None:
    """Write a run's page: what the problem was, the answer, the tables of scores, and the figures."""
    problem, sheets = metrics["problem"], [Sheet("Scores on the test data", score_table(metrics), MEASURES)]
    variables = list(metrics["floor"]["by_variable"])
    if len(variables) > 1:
        header = ["estimator", *(f"{variable}: {measure}" for variable in variables for measure in ("error", "RMSE"))]
        rows = [
            [name, *(cell(score["by_variable"][variable][key]) for variable in variables for key in ("error", "rmse"))]
            for name, score in curves.all_scores(metrics).items()
        ]
        sheets.append(Sheet("By variable", [header, *rows]))
    sheets += [stress_sheet(metrics, cell)] if "stress" in metrics else []
    sensors = ", ".join(problem["sensors"][:12]) + ", …" * (len(problem["sensors"]) > 12)
    lead = (
        f"A field of {' × '.join(map(str, problem['shape']))} values in {problem['rank']} modes, "
        f"from {len(problem['sensors'])} readings a step: {sensors}."
    )
    write_page(path, title, lead, metrics["notes"], [*sheets, *figures], answers(metrics))
