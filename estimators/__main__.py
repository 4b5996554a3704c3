"""`roe COMMAND`, the same as `python -m estimators.COMMAND`."""

import argparse
import importlib
import sys
from importlib.metadata import version

from estimators.cli.command import run

COMMANDS = {
    "train": "train an estimator and score it beside the baselines",
    "calibrate": "fit a run to a device, from its logs",
    "evaluate": "score a run's estimators on other data, or on a device's logs",
    "estimate": "turn readings into a field, from a file or a stream",
    "prepare": "convert simulation output or recordings to a trajectory file",
    "ablate": "run a study: a grid of training runs, with one report",
    "export": "write an estimator as ONNX or C99",
    "rig": "write the logs of a built-in test rig",
    "dashboard": "create the W&B dashboard",
}


def main() -> int:
    """Import only the command that is asked for, so that the rest costs no time."""
    parser = argparse.ArgumentParser(
        prog="roe",
        description="Estimate a whole field from a few sensors. `roe COMMAND --help` lists a command's options.",
        epilog="commands:\n" + "\n".join(f"  {name:11}{purpose}" for name, purpose in COMMANDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"rl-roe {version('rl-roe')}")
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND")
    command = parser.parse_args(sys.argv[1:2] or ["--help"]).command
    return run(importlib.import_module(f"estimators.cli.{command}").main, sys.argv[2:])


if __name__ == "__main__":
    sys.exit(main())
