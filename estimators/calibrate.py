"""`python -m estimators.calibrate`, the same as `roe calibrate`."""

import sys

from estimators.cli.calibrate import main, parser
from estimators.cli.command import run

__all__ = ["main", "parser"]

if __name__ == "__main__":
    sys.exit(run(main))
