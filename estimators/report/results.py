"""What training and `evaluate` both end with: the scores, their files, and a table in the terminal."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from data.trajectories import Dataset
from estimators.base import Estimator
from estimators.evaluation import Conditions, Evaluation, Scored, evaluate
from estimators.evaluation.metrics import Metrics, summarise, write_metrics
from estimators.evaluation.monitoring import score_monitor
from estimators.evaluation.stress import score_stress
from estimators.report.run import run_figures, score_table, write_report
from estimators.report.wandb_log import WandbRun
from estimators.runs.files import ESTIMATOR, METRICS, REPORT


def score(estimators: Mapping[str, Scored], test: Dataset, conditions: Conditions) -> tuple[Evaluation, Metrics]:
    """Evaluate all the estimators, and the first one's monitor if it has one."""
    evaluation, first = evaluate(estimators, test, conditions), next(iter(estimators.values()))
    metrics = summarise(evaluation)
    if isinstance(first, Estimator) and first.companions.monitor is not None:
        with np.errstate(all="ignore"):
            metrics |= score_monitor(first, evaluation) | score_stress(estimators, evaluation)
    return evaluation, metrics


def publish(
    folder: Path,
    estimators: Mapping[str, Scored],
    evaluation: Evaluation,
    metrics: Metrics,
    wandb: WandbRun,
    report: bool = True,
) -> None:
    """Write the report, and then the metrics: their file marks the folder as finished."""
    figures = run_figures(estimators, evaluation, metrics) if report else []
    if report:
        write_report(folder / REPORT, folder.name, metrics, figures)
    write_metrics(folder / METRICS, metrics)
    wandb.log_results(metrics, figures)


def show(folder: Path, metrics: Metrics) -> None:
    """Print the table, the notes and where the results are."""
    files = [name for name in (ESTIMATOR, METRICS, REPORT) if (folder / name).exists()]
    print_table(
        [row[:-1] for row in score_table(metrics)], [*metrics["notes"], f"Results are in {folder}: {', '.join(files)}"]
    )


def print_table(rows: Sequence[Sequence[str]], lines: Sequence[str]) -> None:
    """A table, its header first, and lines below it. No number is cut short to fit the terminal."""
    table, console = Table(box=box.SIMPLE_HEAD), Console(markup=False, highlight=False, emoji=False, width=200)
    for index, title in enumerate(rows[0]):
        table.add_column(title, justify="right" if index else "left")
    for row in rows[1:]:
        table.add_row(*row)
    console.print(table)
    for line in lines:
        console.print(line, soft_wrap=True)
