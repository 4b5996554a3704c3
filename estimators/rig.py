"""`python -m estimators.rig`, the same as `roe rig`."""

import sys

from estimators.cli.command import run
from estimators.cli.rig import main, parser

__all__ = ["main", "parser"]

if __name__ == "__main__":
    sys.exit(run(main))
