"""Score a run's estimators on its test data or on other data, with noise or failing sensors, or on a device's logs."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from data.support.errors import InputError
from estimators.cli.calibrate import add_log_options, check_log_options
from estimators.shadowing import refuse_if_hidden

OF_LOGS = ("references", "dates", "step")
OF_DATA = ("data", "variable", "time_axis", "run_axis", "noise", "missing", "dead", "faults", "starts")


def parser() -> argparse.ArgumentParser:
    """The command's arguments."""
    result = argparse.ArgumentParser(prog="roe evaluate", description=__doc__)
    add = result.add_argument
    add("run", type=Path, metavar="RUN", help="a run's folder, or its estimator.h5")
    add("--data", nargs="+", metavar="PATH", help="any source that `prepare` takes (default: the run's test data)")
    add("--log", nargs="+", metavar="LOG", help="a device's readings and controls, as `estimate` takes them")
    add_log_options(result)
    add("--out", type=Path, metavar="DIR", help="where metrics.json and report.html go (default: RUN/evaluation)")
    add("--variable", metavar="NAME[,NAME]", help="which of the file's variables make the field")
    add("--time-axis", metavar="N", help="by number or name, where the file does not say")
    add("--run-axis", metavar="N", help="an axis along which separate runs are stacked, by number or name; or 'none'")
    add("--noise", type=float, metavar="SIGMA", help="the readings' standard deviation (default: as in training)")
    add("--missing", type=float, default=0.0, metavar="SHARE", help="lose this share of the readings at random")
    add("--dead", nargs="+", default=[], metavar="NAME", help="sensors that never report")
    add("--faults", metavar="FAULTS", help="the sensors' faults, such as '{offset: 0.05, spikes: 0.01}'")
    add("--starts", type=int, help="random initial estimates for each trajectory (default: as in training)")
    add("--wandb", choices=["auto", "online", "offline", "disabled"], default="auto", help="the W&B mode")
    return result


def main(arguments: Sequence[str]) -> None:
    """Run the command."""
    options = parser().parse_args(arguments)
    refuse_if_hidden("configs")
    for name in OF_DATA if options.log else OF_LOGS:
        if getattr(options, name) != parser().get_default(name):
            flag = "--" + name.replace("_", "-")
            raise InputError(
                f"{flag} is for snapshots of the field, and logs are scored as they were measured. Leave it out."
                if options.log
                else f"{flag} is for a device's logs. Name them with --log."
            )
    (_on_logs if options.log else _on_data)(options)


def _on_logs(options: argparse.Namespace) -> None:
    check_log_options(options)
    from estimators.device.report import evaluation, terminal
    from estimators.device.run import write_evaluation

    out = options.out or (options.run if options.run.is_dir() else options.run.parent) / "evaluation"
    folder, metrics = write_evaluation(options.run, options.log, options.references, out, options.dates, options.step)
    sheets = [
        sheet(metrics) for sheet in (evaluation.reference_sheet, evaluation.sensor_sheet, evaluation.estimator_sheet)
    ]
    terminal.show(sheets, evaluation.answers(metrics), metrics["notes"], folder or out)


def _on_data(options: argparse.Namespace) -> None:
    from data.sensors.faults import FaultSizes
    from data.splits import conformed
    from estimators.report import results
    from estimators.report.wandb_log import WandbRun, WandbSettings
    from estimators.runs import store
    from estimators.runs.folders import new_folder
    from estimators.runs.saved_run import SavedRun

    faults = FaultSizes.of(options.faults, "--faults")
    estimators = store.load_all(options.run)
    run = SavedRun(options.run if options.run.is_dir() else options.run.parent)
    given = {key: value for key in ("noise", "starts") if (value := getattr(options, key)) is not None}
    conditions = replace(run.conditions, missing=options.missing, dead=tuple(options.dead), faults=faults, **given)
    if options.data:
        test = run.other_data(options.data, options.variable, options.time_axis, options.run_axis)
        test = conformed(test, next(iter(estimators.values())).layout)
        notes = run.overlap_with(test)
    else:
        test, notes = run.splits.test, list(run.splits.notes)
    evaluation, metrics = results.score(estimators, test, conditions)
    metrics["notes"] = notes + metrics["notes"]
    config = {"run": str(options.run), "data": test.source, **metrics["conditions"]}
    with (
        new_folder(options.out or run.folder / "evaluation") as folder,
        WandbRun(WandbSettings(options.wandb)).running(folder, "evaluate", config) as wandb,
    ):
        results.publish(folder, estimators, evaluation, metrics, wandb)
    results.show(folder, metrics)
