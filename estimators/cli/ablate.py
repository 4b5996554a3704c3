"""Run a study: a grid of training runs, on all cores, with one table and one report. Run it again to go on."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from data.support.errors import InputError, log
from estimators.runs.files import CHECKPOINTS, METRICS
from estimators.shadowing import refuse_if_hidden


def parser() -> argparse.ArgumentParser:
    """The command's arguments."""
    result = argparse.ArgumentParser(prog="roe ablate", description=__doc__)
    add = result.add_argument
    add(
        "study",
        metavar="STUDY",
        help="a YAML file, or one of the shipped studies: best, model, noise, paper, policies, sensors",
    )
    add("--out", type=Path, metavar="DIR", help="the study's folder (default: runs/STUDY)")
    add("--quick", action="store_true", help="one seed and a few seconds of training a run, to try the study out")
    add("--workers", type=int, metavar="N", help="processes on this machine (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers share this machine's files")
    add("--table", choices=("latex", "markdown"), help="print the table of results in this form, and nothing else")
    return result


def main(arguments: Sequence[str]) -> None:
    """Run the command."""
    options = parser().parse_args(arguments)
    refuse_if_hidden("configs", "lightning_modules")
    from estimators.runs.folders import same_folder
    from estimators.studies.plan import read_study

    study = read_study(options.study, options.quick)
    out = options.out or Path("runs", study.name + "-quick" * options.quick)
    if (out / METRICS).exists() or (out / CHECKPOINTS).exists():
        raise InputError(f"--out {out} holds a single run, whose report would be lost. Give another folder.")
    from estimators.studies.report import write_report
    from lightning_modules.study import run_study

    with same_folder(out):
        run_study(study, out, options.workers, options.scheduler)
        failed = write_report(study, out, options.table)
    if offline := next(out.glob("runs/*/wandb/offline-run-*"), None):
        log.info("W&B: logged offline. To upload: wandb sync %s", offline.parents[2] / "*/wandb/offline-run-*")
    if failed:
        raise InputError(
            f"{len(failed)} of {len(study.jobs)} runs failed; results.csv says why. Run again to retry them."
        )
