"""Train an estimator, and score it beside the baselines."""

import sys
from collections.abc import Sequence

from estimators import command
from estimators.shadowing import refuse_if_hidden


def main(arguments: Sequence[str]) -> None:
    """Run the command."""
    refuse_if_hidden("lightning_modules")
    from estimators import results
    from lightning_modules.run import train

    if finished := train(arguments):
        results.show(*finished)


if __name__ == "__main__":
    sys.exit(command.run(main))
