"""How far single precision moves an estimate, found without a compiler."""

import numpy as np

from estimators.base import Setup
from estimators.program.runner import ProgramEstimator, Runner

MISSING = 0.15
MOST_POINTS = 4096  # of the field, evenly spread: a norm over more tells nothing new


def example_with_gaps(setup: Setup, steps: int | None = None) -> np.ndarray:
    """The stored validation inputs in single precision, with some readings missing after the first third."""
    rows = setup.example[:steps].astype(np.float32)
    readings = rows[len(rows) // 3 :, : len(setup.sensors)]
    readings[np.random.default_rng(0).random(readings.shape) < MISSING] = np.nan
    return rows


def single_precision_error(estimator: ProgramEstimator) -> float:
    """The largest change of the field in a step of that example, relative to the field's usual norm."""
    program, count, fields = estimator.program, len(estimator.sensors), []
    points = np.flatnonzero(estimator.rom.decoder.valid)
    for runner in (Runner(program), Runner(program.in_single_precision(), np.float32)):
        states = [estimator.init()]
        with np.errstate(all="ignore"):
            for row in example_with_gaps(estimator.setup):
                states.append(runner(states[-1], row[:count], row[count:]))
            fields.append(estimator.field(np.array(states[1:]), points[:: 1 + len(points) // MOST_POINTS]))
    usual = np.sqrt((fields[0] ** 2).sum(1).mean()) or 1.0
    return float(np.linalg.norm(fields[1] - fields[0], axis=1).max() / usual)
