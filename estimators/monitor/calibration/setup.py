"""The `Setup` of a problem's estimators: what they know of the training data once those are gone."""

from dataclasses import replace

import numpy as np

from estimators.base import Setup
from estimators.reduction.problem import Problem

EXAMPLE_STEPS = 200


def setup_of(problem: Problem) -> Setup:
    """What every estimator of this problem shares."""
    readings, episodes = problem.readings, problem.episodes
    span = np.stack([np.nanmin(readings, 0) - 3 * problem.noise, np.nanmax(readings, 0) + 3 * problem.noise])
    example = np.hstack([episodes.readings[0], episodes.controls[0]])[:EXAMPLE_STEPS]
    setup = Setup(problem.rom, problem.sensors, span, example, problem.control_names, problem.reading_deviations)
    if problem.fields:
        recorded = dict(zip(*problem.fields[0].columns("readings"), strict=False))
        units = tuple(recorded.get(name, "") for name in problem.sensors.names)
        setup = replace(setup, reading_units=units, control_units=problem.fields[0].columns("controls")[1])
    return replace(setup, outputs=problem.outputs)
