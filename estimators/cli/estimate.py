"""Estimate the field from a file of readings, or from rows as they arrive on standard input."""

import argparse
import io
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import cast

import h5py

import estimators
from data.readings.stream import ReadingStream
from data.sensors.spec import chosen_points
from data.support.atomic import atomic
from data.support.errors import InputError, log
from data.support.hdf5 import open_hdf5, text
from data.tables.times import ORDERS
from data.writers import SUFFIXES, write_fields
from estimators.base import STATE_FORMAT
from estimators.cli.outputs import Outputs
from estimators.runs.kept import check_target

LONGEST_FORECAST = 10_000


def parser() -> argparse.ArgumentParser:
    """The command's arguments."""
    result = argparse.ArgumentParser(prog="roe estimate", description=__doc__)
    add = result.add_argument
    add("run", type=Path, metavar="RUN", help="a run's folder, or its estimator.h5")
    add("readings", metavar="READINGS", help="a CSV, xlsx, TDMS, MDF, Parquet or NumPy file; - for standard input")
    add("--out", type=Path, metavar="FIELD", help="a .h5, .nc, .pvd, .npy, .npz, .csv or .gif file; - prints CSV")
    add("--estimator", metavar="NAME", help="another of the run's estimators, such as kf-roe")
    add("--points", metavar="SPEC", help="give only these points: flat indices such as 0,64,128, or a sensors table")
    add("--track", action="store_true", help="add the intervals, the alarm, suspect sensors and the parameters")
    add("--level", type=float, help="the share of true values that the intervals hold (default: 0.9); implies --track")
    add("--forecast", type=int, metavar="STEPS", help="add the forecast this many steps ahead")
    add("--smooth", action="store_true", help="for a finished record: let later readings sharpen earlier estimates")
    add("--dates", choices=ORDERS, help="the order of day, month and year in dates such as 01/02/2024")
    add("--step", type=float, help="the estimator's step in the log's unit of time, if that is not known")
    add("--load-state", type=Path, metavar="FILE", help="go on from a saved state")
    add("--save-state", type=Path, metavar="FILE", help="save the last state")
    return result


def main(arguments: Sequence[str]) -> None:
    """Run the command."""
    options = parser().parse_args(arguments)
    if options.track and options.level is None:
        options.level = 0.9
    _check_numbers(options)
    _check_paths(options)
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # a table, like the one that comes in, whatever the locale
    estimator = estimators.load(options.run, options.estimator)
    estimator = estimator if options.level is None else estimator.tracker()
    state = estimator.load_state(options.load_state) if options.load_state else estimator.init()
    points = (
        None if options.points is None else chosen_points(options.points, estimator.layout, estimator.rom.decoder.valid)
    )
    outputs = Outputs(estimator, state, points, options.level, options.forecast or 0, options.smooth)
    (_from_stream if options.readings == "-" else _from_file)(options, outputs)


def _from_stream(options: argparse.Namespace, outputs: Outputs) -> None:
    estimator = outputs.estimator
    stream = ReadingStream(
        cast(io.BufferedIOBase, sys.stdin.buffer),
        estimator.sensors.names,
        estimator.layout,
        controls=estimator.control_names,
        positions=estimator.setup.position_names,
        units=estimator.setup.units,
        dates=options.dates,
        step=options.step,
    )
    try:
        outputs.answer(stream, sys.stdout)
    finally:  # a stream usually ends by a signal
        if options.save_state:
            estimator.save_state(options.save_state, outputs.state)


def _from_file(options: argparse.Namespace, outputs: Outputs) -> None:
    estimator, out = outputs.estimator, options.out
    readings = estimator.setup.read_log(options.readings, dates=options.dates, step=options.step)
    if out is None:
        outputs.print_table(readings, sys.stdout)
    elif out.suffix.lower() == ".csv":
        with atomic(out) as draft, draft.open("w", encoding="utf-8") as file:
            outputs.print_table(readings, file)
    else:
        write_fields(out, outputs.layout, *outputs.records(readings))
    if out is not None:
        log.info(f"Wrote {len(readings.values)} steps of shape {outputs.layout.shape} to {out}")
    if options.save_state:
        estimator.save_state(options.save_state, outputs.state)


def _check_numbers(options: argparse.Namespace) -> None:
    if options.smooth and options.readings == "-":
        raise InputError("--smooth needs the whole record, and a stream has no end. Save the readings to a file.")
    if options.smooth and (options.level is not None or options.forecast is not None):
        raise InputError("--smooth looks back, but --track and --forecast are for the present. Run the command twice.")
    if options.level is not None and not 0 < options.level < 1:
        raise InputError(f"--level is {options.level:g}. Give a share between 0 and 1, such as 0.9.")
    if options.forecast is not None and not 1 <= options.forecast <= LONGEST_FORECAST:
        raise InputError(f"--forecast is {options.forecast}. Give from 1 to {LONGEST_FORECAST:,} steps.")
    if options.step is not None and not 0 < options.step < math.inf:
        raise InputError(f"--step is {options.step:g}. Give a positive length of time.")


def _check_paths(options: argparse.Namespace) -> None:
    if options.out is None and options.readings != "-" and options.points is None:
        raise InputError("--out is missing. Name the field's file, such as --out field.nc, or print some --points.")
    out = options.out = None if str(options.out) == "-" else options.out
    if out is not None:
        if options.readings == "-":
            raise InputError("--out: a stream is answered on standard output. Redirect that, or read from a file.")
        if out.suffix.lower() not in (*SUFFIXES, ".csv"):
            raise InputError(f"--out {out}: the suffix names no format. Use one of {', '.join(SUFFIXES)}, .csv.")
        if out.suffix.lower() in (".npy", ".gif") and (options.level or options.forecast):
            raise InputError(
                f"--out {out}: {out.suffix} holds one array. For --track and --forecast use .npz, .h5 or .nc."
            )
    inputs = [options.readings, options.points]
    for option, path, others in (
        ("--out", out, [*inputs, options.load_state, options.save_state]),
        ("--save-state", options.save_state, inputs),
    ):
        if path is not None and path.is_dir():
            raise InputError(f"{option} {path} is a folder. Name a file.")
        if path is not None:
            check_target(option, path, options.run, others)
            if path.is_file() and (what := _foreign_content(path, option)):
                raise InputError(f"{option} {path} would overwrite {what}. Choose another name, or remove that file.")


def _foreign_content(path: Path, option: str) -> str:
    """What an HDF5 or NetCDF file holds, unless this option wrote it. Other formats do not say where they come from."""
    with path.open("rb") as start:
        if start.read(3) == b"CDF":
            return "a NetCDF file that is no earlier estimate"
    if not h5py.is_hdf5(path):
        return ""
    try:
        with open_hdf5(path) as file:
            estimate = "trajectories/estimate" in file or text(file.attrs.get("source", "")) == "rl-roe"
            state = text(file.attrs.get("format", "")) == STATE_FORMAT
    except InputError:
        return ""  # a damaged file is of no more use
    if option == "--out":
        return "" if estimate else "data that are no earlier estimate"
    return "" if state else "a file that is no saved state"
