"""Write an estimator as an ONNX model, as C99 source or as an FMU. The result is checked against Python first."""

import argparse
import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from data.support.errors import InputError
from estimators.program.runner import ProgramEstimator
from estimators.runs import store
from estimators.runs.files import METRICS
from estimators.runs.kept import check_target

if TYPE_CHECKING:
    from estimators.exports.contents import Contents


def parser() -> argparse.ArgumentParser:
    """The command's arguments."""
    result = argparse.ArgumentParser(prog="roe export", description=__doc__)
    add = result.add_argument
    add("run", type=Path, metavar="RUN", help="a run's folder, or its estimator.h5")
    add("--format", choices=["onnx", "c", "fmu"], required=True)
    add("--out", type=Path, metavar="PATH", required=True, help="a file for ONNX or an FMU, a folder for C")
    add("--estimator", metavar="NAME", help="another of the run's estimators, such as kf-roe")
    add("--points", metavar="SPEC", help="keep only these points: flat indices such as 0,64, a sensors table, or none")
    add("--track", action="store_true", help="also export the intervals, the alarm, suspect sensors and the parameters")
    add("--level", type=float, metavar="SHARE", help="the share of true values that the intervals hold (default: 0.9)")
    add("--single", action="store_true", help="run a filter in single precision: faster and smaller on a small chip")
    add(
        "--prefix", metavar="NAME", help="stands for roe in the names of C's files and symbols, or names an FMU's model"
    )
    add("--platforms", metavar="LIST", help="further binaries for an FMU, such as win64 or linux64,aarch64-linux")
    add("--no-check", action="store_true", help="skip the check, as where there is no C compiler")
    return result


def main(arguments: Sequence[str]) -> None:
    """Run the command."""
    options = parser().parse_args(arguments)
    if options.level is not None and not options.track:
        raise InputError("--level sets the width of the intervals, which are exported only with --track. Add that.")
    if options.platforms is not None and options.format != "fmu":
        raise InputError("--platforms names the binaries of an FMU. Leave it out, or give --format fmu.")
    if options.prefix is not None and options.format == "onnx":
        raise InputError("--prefix renames the symbols of C or of an FMU, and ONNX has none. Leave it out.")
    from estimators.exports.c_library import export_c
    from estimators.exports.fmu import export_fmu
    from estimators.exports.onnx_model import export_onnx

    out = options.out if options.format == "c" else _file(options.out, f".{options.format}")
    check_target("--out", out, options.run, [options.points])
    contents, check = _contents(options), not options.no_check
    if options.format == "c":
        print(export_c(contents, out, check, "roe" if options.prefix is None else options.prefix))
    elif options.format == "onnx":
        print(export_onnx(contents, out, check))
    else:
        platforms = re.findall(r"[^\s,\[\]]+", (options.platforms or "").lower())
        print(export_fmu(contents, out, check, platforms, options.prefix))


def _contents(options: argparse.Namespace) -> "Contents":
    from data.sensors.spec import chosen_points
    from estimators.exports.contents import Contents

    estimator = exportable(options.run, options.estimator)
    points = np.arange(estimator.layout.size)
    names: tuple[str, ...] = ()
    if options.points == "none":
        if not estimator.setup.outputs:
            raise InputError(
                "--points none leaves nothing to export, since the run has no --data.outputs. Give points."
            )
        points = points[:0]
    elif options.points:
        chosen = chosen_points(options.points, estimator.layout, estimator.rom.decoder.valid)
        points = np.asarray(chosen.indices)
        names = () if chosen.names == tuple(f"point{index}" for index in points) else chosen.names
    level = 0.9 if options.level is None else options.level
    contents = Contents.tracked(estimator, points, level) if options.track else Contents(estimator, points)
    return replace(contents, single=options.single, point_names=names)


def exportable(run: Path, name: str | None) -> ProgramEstimator:
    """The estimator, if its step is a program. Otherwise the error names the run's best one that is."""
    ((name, estimator),) = store.load_all(run, [name]).items()
    if isinstance(estimator, ProgramEstimator):
        return estimator
    others = [other for other, found in store.load_all(run).items() if isinstance(found, ProgramEstimator)]
    errors = _validation_errors(run if run.is_dir() else run.parent)
    if scored := [other for other in others if other in errors]:
        best = min(scored, key=errors.__getitem__)
        way_out = f"Of those that can, {best} did best on the validation data: add --estimator {best}."
    else:
        way_out = f"Give --estimator with one of: {', '.join(others)}." if others else "Nor can any other of this run."
    raise InputError(
        f"{run}: the estimator {name} cannot be exported. It runs an ensemble of whole fields in Python, and an export "
        f"holds only a fixed list of operations on one state. {way_out}"
    )


def _validation_errors(folder: Path) -> dict[str, float]:
    """What the run's metrics say of each estimator; nothing if they are gone or unreadable."""
    try:
        scores = json.loads((folder / METRICS).read_text("utf-8"))["estimators"]
        errors = {name: own.get("validation_error") for name, own in scores.items()}
        return {name: float(error) for name, error in errors.items() if error is not None}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def _file(out: Path, suffix: str) -> Path:
    out = out / f"roe{suffix}" if out.is_dir() else out
    if out.exists() and out.suffix.lower() != suffix:
        raise InputError(f"--out {out} exists and is not an {suffix} file, so it would be lost. Give another name.")
    return out
