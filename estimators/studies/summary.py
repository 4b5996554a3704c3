"""What a study's runs gave: a row for each, and means with confidence intervals over the seeds."""

import json
import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.special import stdtrit

from data.tables import write_table
from estimators.base import LEARNED
from estimators.evaluation.metrics import Metrics, number
from estimators.runs.files import METRICS
from estimators.studies.plan import Job, Study
from estimators.studies.tables import KEPT_ERROR, POLICY_ERROR, RUNS, SUMMARY

FAILURE = "failure.txt"
CONFIDENCE = 0.95
COLUMNS = {LEARNED: KEPT_ERROR, "policy": POLICY_ERROR}  # any other estimator's error stands under its own name


def run_folder(out: Path, job: Job) -> Path:
    """Where a job's run lies."""
    return out / "runs" / job.name


@dataclass(frozen=True)
class Outcome:
    """What became of one job. Its metrics are read from its folder once, on first use."""

    job: Job
    folder: Path

    @cached_property
    def metrics(self) -> Metrics | None:
        """The run's stored metrics, or None if it did not finish."""
        path = self.folder / METRICS
        return json.loads(path.read_text(encoding="utf-8")) if path.exists() else None

    @property
    def status(self) -> str:
        """The word `finished`, or the reason why the run did not finish."""
        path = self.folder / FAILURE
        return (
            "finished" if self.metrics else f"failed: {path.read_text('utf-8').strip() if path.exists() else 'not run'}"
        )

    @property
    def scored(self) -> str:
        """The estimator whose scores stand for a finished run: the study's subject, or else the one that was kept."""
        return self.job.subject if self.metrics and self.job.subject in self.metrics["estimators"] else LEARNED

    @property
    def baseline_stands_in(self) -> bool:
        """Whether those scores are a baseline's, because nothing that the study asks about has scores of its own."""
        return self.scored == LEARNED and not self.measures["learned"]

    @cached_property
    def measures(self) -> dict[str, float]:
        """The scores and costs of that estimator, the errors of all the others, and the floor."""
        if not self.metrics:
            return {}
        scores, cost, training = (self.metrics[key] for key in ("estimators", "cost", "training"))
        return {
            **{key: number(scores[self.scored].get(key, math.nan)) for key in ("error", "rmse", "validation_error")},
            **{COLUMNS.get(name, name): number(score["error"]) for name, score in scores.items()},
            "floor": number(self.metrics["floor"]["error"]),
            "learned": float(training["kept"] == LEARNED),
            "weights": training["weights"],
            "training_seconds": cost["training_seconds"],
            "step_microseconds": 1e6 * cost["step_seconds"][self.scored],
        }


@dataclass(frozen=True)
class Group:
    """The finished runs at one place of the grid, which differ only in their seeds. Failed runs are left out."""

    labels: dict[str, str]
    outcomes: list[Outcome]

    @property
    def curves(self) -> list[Metrics]:
        """The learning curve of each run that trained a policy."""
        curves = (outcome.metrics["training"]["curve"] for outcome in self.outcomes if outcome.metrics)
        return [curve for curve in curves if curve["steps"]]

    def mean(self, measure: str) -> float:
        """The mean of a measure over the seeds, or NaN if a run lacks it."""
        return float(np.mean([outcome.measures.get(measure, math.nan) for outcome in self.outcomes]))

    def interval(self, measure: str = "error") -> float:
        """The half-width of Student's interval for the mean; NaN for a single seed."""
        values = [outcome.measures[measure] for outcome in self.outcomes]
        if len(values) < 2 or not np.isfinite(values).all():
            return math.nan
        return float(stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2) * np.std(values, ddof=1) / math.sqrt(len(values)))


def collect(study: Study, out: Path) -> tuple[list[Outcome], list[Group]]:
    """Read the runs, and write `results.csv` with a row for each and `summary.csv` with a row for each group."""
    outcomes, members = [Outcome(job, run_folder(out, job)) for job in study.jobs], defaultdict(list)
    for outcome in outcomes:
        if outcome.metrics:
            members[tuple(outcome.job.labels.items())].append(outcome)
    groups = [Group(dict(labels), finished) for labels, finished in members.items()]
    measures = list(dict.fromkeys(["error", *(key for outcome in outcomes for key in outcome.measures)]))
    titles = [f"{measure}_error" if measure in study.axes else measure for measure in measures]

    def place(labels: dict[str, str]) -> list[object]:
        return [labels.get(axis, "") for axis in study.axes]

    rows = []
    for outcome in outcomes:
        values, scored = (outcome.measures.get(m, "") for m in measures), outcome.scored if outcome.metrics else ""
        rows.append([*place(outcome.job.labels), outcome.job.seed, *values, scored, outcome.status, outcome.job.name])
    write_table(out / RUNS, [*study.axes, "seed", *titles, "scored", "status", "run"], rows)
    rows = []
    for group in groups:
        errors, others = (group.mean("error"), group.interval()), map(group.mean, measures[1:])
        stand_ins = sum(outcome.baseline_stands_in for outcome in group.outcomes)
        rows.append([*place(group.labels), len(group.outcomes), *errors, *others, stand_ins])
    write_table(out / SUMMARY, [*study.axes, "seeds", "error", "error_ci95", *titles[1:], "stand_ins"], rows)
    return outcomes, groups
