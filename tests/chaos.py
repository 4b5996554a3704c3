"""A small chaotic field for the tests: Lorenz's 1963 system, driven by an input and drawn on six points."""

from functools import cache

import numpy as np

from data.layout import Layout
from data.splits import Splits
from data.trajectories import Dataset, Trajectory
from estimators.reduction.pipeline import Reduction, reduce

DT = 0.02
SHAPES = np.vstack([np.eye(3), [[0.5, -0.5, 0], [0, 0.3, 0.2], [0.2, 0, -0.4]]])
NOISE = 0.3


def advance(state, rho, push, bend=0):
    """One RK4 step of states (..., 3). With a `bend`, the system is no longer quadratic."""

    def rate(s):
        x, y, z = np.moveaxis(s, -1, 0)
        return np.stack([10 * (y - x) + 5 * push + bend * np.sin(z / 3), x * (rho - z) - y, x * y - 8 / 3 * z], -1)

    a = rate(state)
    b = rate(state + DT / 2 * a)
    c = rate(state + DT / 2 * b)
    return state + DT / 6 * (a + 2 * b + 2 * c + rate(state + DT * c))


def lorenz(rhos, steps, seed, bend=0):
    generator, rho = np.random.default_rng(seed), np.array(rhos, float)
    states, pushes = [generator.normal(5, 3, (len(rho), 3))], generator.normal(size=(steps + 200, len(rho)))
    for push in pushes[1:]:
        states.append(advance(states[-1], rho, push, bend))
    fields = np.stack(states[200:], 1) @ SHAPES.T
    runs = (
        Trajectory(f"run{i}", fields[i], {"rho": value}, controls=pushes[200:, i, None]) for i, value in enumerate(rho)
    )
    return Dataset(tuple(runs), Layout((6,), ("x",), {"x": np.arange(6.0)}, dt=DT), "lorenz", control_names=("push",))


@cache
def problem(sensors=(0,), bend=0):
    parts = (([25, 27, 29, 31], 500, 0), ([26, 28, 30], 121, 1), ([28], 121, 2))
    return reduce(Splits(*(lorenz(*part, bend) for part in parts)), Reduction(list(sensors), noise=NOISE, rank=3))
