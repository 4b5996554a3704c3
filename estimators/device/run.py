"""What `roe calibrate` and `roe evaluate --log` do, as functions."""

import json
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from data.support.atomic import atomic
from data.support.errors import InputError
from estimators.base import Estimator
from estimators.device.campaign import Campaign
from estimators.device.logs import read_logs
from estimators.device.pipeline import ORIGINAL, calibrate_all
from estimators.device.report.calibration import calibration_page
from estimators.device.report.evaluation import evaluation_page
from estimators.device.report.scores import calibration_scores, log_scores, replayed_on
from estimators.device.settings import Settings
from estimators.evaluation.metrics import Metrics, write_metrics
from estimators.monitor.outputs import exported_footprint
from estimators.program.runner import ProgramEstimator
from estimators.runs import files, store
from estimators.runs.folders import new_folder
from estimators.runs.kept import check_target


def calibrate(
    run: str | Path,
    logs: Any,
    references: Any = None,
    *,
    out: str | Path,
    estimator: str | None = None,
    dates: str | None = None,
    step: float | None = None,
) -> Estimator:
    """Calibrate a run on a device's logs, write the result as a new run, and return its estimator.

    Args:
        run: A run's folder, or its `estimator.h5`. It stays as it is.
        logs: A file or a DataFrame of readings with their controls, or a list of them. The device must be healthy.
        references: The further sensors that the logs have columns for: a table of names and positions, or a mapping
            from names to flat indices. Columns that are named after the run's outputs count without it.
        out: The new run's folder. If it is in use, the run goes to `OUT-2`.
        estimator: Calibrate only the run's estimator of this name. By default all are.
        dates: The order in dates such as 01/02/2024: "dmy", "mdy" or "ymd".
        step: One step's length in the time column's units.
    """
    return store.load(write_calibration(Path(run), _listed(logs), references, Path(out), estimator, dates, step)[0])


def evaluate(
    run: str | Path,
    logs: Any,
    references: Any = None,
    *,
    out: str | Path | None = None,
    dates: str | None = None,
    step: float | None = None,
) -> Metrics:
    """Score a run's estimators on a device's logs: at the references, and by how well they predict each sensor.

    The arguments are those of `calibrate`. With `out`, that folder gets the scores and a report.
    """
    return write_evaluation(Path(run), _listed(logs), references, None if out is None else Path(out), dates, step)[1]


def write_calibration(
    run: Path, sources: Sequence[Any], table: Any, out: Path, name: str | None, dates: str | None, step: float | None
) -> tuple[Path, Metrics]:
    """The new run's folder and its metrics. Nothing is written until all is fitted."""
    estimators, old = _to_calibrate(run, name), run if run.is_dir() else run.parent
    if out.resolve() == old.resolve():
        raise InputError(f"--out {out} is the run itself, which stays as it is. Name a new folder.")
    _check_out(out, run, [*sources, table])
    first = next(iter(estimators.values()))
    campaign = Campaign(*read_logs(first, sources, table, dates, step), Settings())
    outcome = calibrate_all(estimators, campaign)
    scores = calibration_scores(campaign, outcome) | {"run": str(run)}
    metrics = _simulated_scores(old, outcome.estimators) | {"calibration": scores, "notes": scores.pop("notes")}
    with new_folder(out) as folder:
        for own in (files.CONFIG, files.SENSORS, files.INPUTS) if run.is_dir() or run.name == files.ESTIMATOR else ():
            if (old / own).exists():
                with atomic(folder / own) as draft:
                    (shutil.copytree if (old / own).is_dir() else shutil.copyfile)(old / own, draft)
        store.save(folder / files.ESTIMATOR, outcome.estimators)
        calibration_page(folder / files.REPORT, folder.name, metrics, campaign, outcome.lead)
        write_metrics(folder / files.METRICS, metrics)
    return folder, metrics


def write_evaluation(
    run: Path, sources: Sequence[Any], table: Any, out: Path | None, dates: str | None, step: float | None
) -> tuple[Path | None, Metrics]:
    """The folder that the results went to, if `out` is given, and the metrics."""
    estimators = store.load_all(run)
    if out is not None:
        _check_out(out, run, [*sources, table])
    logs, references = read_logs(next(iter(estimators.values())), sources, table, dates, step)
    replays = {name: replayed_on(estimator, logs, references) for name, estimator in estimators.items()}
    metrics = log_scores(estimators, logs, references, replays) | {
        "run": str(run),
        "calibrated": ORIGINAL in estimators,
    }
    if out is None:
        return None, metrics
    with new_folder(out) as folder:
        evaluation_page(folder / files.REPORT, folder.name, metrics, logs, next(iter(replays.values())))
        write_metrics(folder / files.METRICS, metrics)
    return folder, metrics


def _to_calibrate(run: Path, name: str | None) -> dict[str, Estimator]:
    """The run's estimators, or the one of this name, which then becomes the new run's own."""
    stored = store.load_all(run)
    if name is not None and name not in stored:
        raise InputError(f"--estimator: {run} holds no estimator '{name}'. Choose from: {', '.join(stored)}.")
    if name == (first := next(iter(stored))):
        return {key: one for key, one in stored.items() if key in (first, ORIGINAL)}
    if name is not None and name != ORIGINAL and ORIGINAL in stored:
        raise InputError(
            f"--estimator {name}: in {run} it is calibrated already, and its original is not kept. "
            "Give the run that this one was made from."
        )
    return stored if name is None else {first: stored[name]}


def _listed(logs: Any) -> list[Any]:
    return list(logs) if isinstance(logs, list | tuple) else [logs]


def _check_out(out: Path, run: Path, inputs: Sequence[Any]) -> None:
    if not out.is_dir():  # one that is in use is passed over
        check_target("--out", out, run, [Path(path) for path in inputs if isinstance(path, str | os.PathLike)])


def _simulated_scores(run: Path, estimators: dict[str, Estimator]) -> Metrics:
    """The scores that training gave, where the run still has them, with each estimator's present size."""
    try:
        old = json.loads((run / files.METRICS).read_text("utf-8"))
        kept = {name: scores for name, scores in old["estimators"].items() if name in estimators}
        for name, scores in kept.items():
            scores |= vars(exported_footprint(own)) if isinstance(own := estimators[name], ProgramEstimator) else {}
        return {"floor": old["floor"], "estimators": kept}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}
