"""A rod that is heated at one end and cooled along its length, whose steps are exact."""

import numpy as np
import pandas
from scipy import linalg, signal

POINTS, SENSORS, REFERENCES = 16, {"near": 5, "far": 12}, {"tip": 0, "neck": 2, "middle": 8}
OFFSETS, LAG, NOISE = np.array([0.4, -0.4]), 0.6, 0.02


def temperatures(generator, steps, joint=1.0, gain=1.0):
    """The fields and the heat. `joint` is the conductance of the first three links, and `gain` a factor on the heat."""
    difference, links = np.diff(np.eye(POINTS), axis=0), np.where(np.arange(POINTS - 1) < 3, joint, 1.0)
    rates = -4 * difference.T * links @ difference - 0.06 * np.eye(POINTS)
    transition = linalg.expm(rates)
    actuation = np.linalg.solve(rates, transition - np.eye(POINTS))[:, 0]
    heat, fields = np.repeat(generator.uniform(0, 10, steps), 9)[:steps], np.zeros((steps, POINTS))
    heat[0] = 0
    for step in range(1, steps):
        fields[step] = transition @ fields[step - 1] + gain * actuation * heat[step]
    return 20 + fields, heat


def logged(seed, steps=200, device=True, **changes):
    """A log with all the references and the output `hottest`, and its true fields."""
    generator = np.random.default_rng(seed)
    fields, heat = temperatures(generator, steps, **{"joint": 0.6 if device else 1.0} | changes)
    sensed = fields[:, list(SENSORS.values())]
    if device:
        sensed = 20 + signal.lfilter([1 - LAG], [1, -LAG], sensed - 20, axis=0) + OFFSETS
    true = np.column_stack([sensed, fields[:, list(REFERENCES.values())], fields.max(1)])
    table = pandas.DataFrame(generator.normal(true, NOISE), columns=[*SENSORS, *REFERENCES, "hottest"])
    return table.assign(heat=heat).rename_axis("time"), fields


def errors(estimator, log, fields):
    return estimator.estimate(log[list(SENSORS)].to_numpy(), log[["heat"]].to_numpy()) - fields


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
