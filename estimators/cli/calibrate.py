"""Fit a run to a device, from logs of its sensors and of any reference sensors, and write the result as a new run."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

from data.support.errors import InputError
from data.tables.times import ORDERS
from estimators.shadowing import refuse_if_hidden


def parser() -> argparse.ArgumentParser:
    """The command's arguments."""
    result = argparse.ArgumentParser(prog="roe calibrate", description=__doc__)
    add = result.add_argument
    add("run", type=Path, metavar="RUN", help="a run's folder, or its estimator.h5; it stays as it is")
    add("logs", nargs="+", metavar="LOG", help="the healthy device's readings and controls, as `estimate` takes them")
    add("--out", type=Path, metavar="NEW_RUN", required=True, help="the new run's folder")
    add("--estimator", metavar="NAME", help="calibrate only this one of the run's estimators (default: all)")
    add_log_options(result)
    return result


def add_log_options(parser: argparse.ArgumentParser) -> None:
    """The options for reading logs, which `roe evaluate` has too."""
    add = parser.add_argument
    add("--references", metavar="TABLE", help="names and positions of further sensors that the logs have columns for")
    add("--dates", choices=ORDERS, help="the order of day, month and year in a log's dates such as 01/02/2024")
    add("--step", type=float, help="one step's length in the units of a log's time column, in seconds for dates")


def check_log_options(options: argparse.Namespace) -> None:
    """Refuse what is wrong without a look at any file."""
    if options.step is not None and not 0 < options.step < math.inf:
        raise InputError(f"--step is {options.step:g}. Give a positive length of time.")


def main(arguments: Sequence[str]) -> None:
    """Run the command."""
    options = parser().parse_args(arguments)
    check_log_options(options)
    refuse_if_hidden("configs")
    from estimators.device.report import calibration, terminal
    from estimators.device.run import write_calibration

    reading = options.estimator, options.dates, options.step
    folder, metrics = write_calibration(options.run, options.logs, options.references, options.out, *reading)
    scores = metrics["calibration"]
    sheets = [calibration.reference_sheet(scores), calibration.sensor_sheet(scores)]
    terminal.show(sheets, calibration.answers(scores), metrics["notes"], folder)
