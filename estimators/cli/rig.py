"""Write the logs of a built-in test rig, which differs from its simulation, to try `roe calibrate` on."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from data.support.errors import InputError, log


def parser() -> argparse.ArgumentParser:
    """The command's arguments."""
    result = argparse.ArgumentParser(prog="roe rig", description=__doc__)
    add = result.add_argument
    add("system", choices=["cold-plate"], help="the built-in system that the rig stands for")
    add("--out", type=Path, metavar="DIR", required=True, help="a new or empty folder")
    add("--seed", type=int, default=0, help="draws other loads and other noise")
    return result


def main(arguments: Sequence[str]) -> None:
    """Run the command."""
    options = parser().parse_args(arguments)
    from data.systems.cold_plate import rig

    if options.seed < 0:
        raise InputError(f"--seed is {options.seed}. Give a whole number from 0 on.")
    if options.out.exists() and (not options.out.is_dir() or any(options.out.iterdir())):
        raise InputError(f"--out {options.out} is in use. Name a new or empty folder.")
    options.out.mkdir(parents=True, exist_ok=True)
    log.info("Wrote %s to %s", ", ".join(path.name for path in rig.write(options.out, options.seed)), options.out)
