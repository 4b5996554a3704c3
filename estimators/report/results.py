"""What training and `evaluate` both end with: the scores, their files, and a table in the terminal."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from data.support.errors import log
from data.trajectories import Dataset
from estimators.base import Estimator
from estimators.evaluation import Conditions, Evaluation, Scored
from estimators.evaluation.metrics import Metrics, summarise, write_metrics
from estimators.evaluation.monitoring import Watch, score_monitor
from estimators.evaluation.stress import stressing
from estimators.report.answer import modes_limit, origin_of_scores
from estimators.report.run import run_figures, write_report
from estimators.report.tables import output_table, score_table
from estimators.report.wandb_log import WandbRun
from estimators.runs.files import ESTIMATOR, METRICS, REPORT


def score(estimators: Mapping[str, Scored], test: Dataset, conditions: Conditions) -> tuple[Evaluation, Metrics]:
    """Evaluate all the estimators, and the first one's monitor if it has one."""
    log.info("Scoring on the test data.")
    evaluation, (name, first) = Evaluation.begin(estimators, test, conditions), next(iter(estimators.items()))
    assert isinstance(first, Estimator)
    monitored = first.companions.monitor is not None
    # The monitor is scored on one episode of each trial, from the fixed start. Mostly the test is just that.
    watch = Watch(first, evaluation) if monitored and conditions.starts is None and conditions.episodes == 1 else None
    with stressing(estimators, evaluation) if monitored else nullcontext(dict) as stress:
        for key, estimator in estimators.items():
            evaluation.add(key, estimator, watch if key == name else None)
        metrics = summarise(evaluation)
        metrics |= watch.scores() if watch else score_monitor(first, evaluation) if monitored else {}
        metrics |= stress()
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
    """Print the tables, the notes and where the results are."""
    files = [name for name in (ESTIMATOR, METRICS, REPORT) if (folder / name).exists()]
    print_table([row[:-1] for row in score_table(metrics)], [])
    if outputs := output_table(metrics):
        print_table([row[:-1] for row in outputs], [])
    lines = [*metrics["notes"], *filter(None, [modes_limit(metrics), origin_of_scores(metrics)])]
    _console().print(*lines, f"Results are in {folder}: {', '.join(files)}", sep="\n", soft_wrap=True)


def print_table(rows: Sequence[Sequence[str]], lines: Sequence[str]) -> None:
    """A table, its header first, and lines below it. No number is cut short to fit the terminal."""
    table, console = Table(box=box.SIMPLE_HEAD), _console()
    for index, title in enumerate(rows[0]):
        table.add_column(title, justify="right" if index else "left")
    for row in rows[1:]:
        table.add_row(*row)
    console.print(table)
    for line in lines:
        console.print(line, soft_wrap=True)


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False, width=200)
