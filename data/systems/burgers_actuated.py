"""Burgers with one actuator: the force `u(t) sin(2πx)` is added, and its input u is known."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from data import trajectories
from data.support.cache import cached
from data.support.errors import log
from data.systems import Split, burgers
from data.trajectories import Dataset, Trajectory

RANK = burgers.RANK
STARTS = burgers.STARTS
IN_PAPER = True  # so the data are neither centred nor scaled
SHAPE = np.sin(2 * np.pi * burgers.X)
LIMIT = 3.0
SNAPSHOTS = 601
REPEATS = {"train": 3, "validation": 1, "test": 1}  # an input makes each run different, so training needs more
SWITCHING = 0.15

sensors = burgers.sensors


def simulate(mu: list[float], seed: int, snapshots: int = SNAPSHOTS) -> Dataset:
    """Settled flows under inputs that jump between random levels within ±LIMIT, at random steps."""
    generator, solver = np.random.default_rng(seed), burgers.Solver(mu)
    solver.settle(burgers.SETTLED)
    states, inputs = [solver.field], [np.zeros(len(mu))]
    for _ in range(snapshots - 1):
        levels = generator.uniform(-LIMIT, LIMIT, len(mu))
        inputs.append(np.where(generator.random(len(mu)) < SWITCHING, levels, inputs[-1]))
        states.append(solver.advance(inputs[-1][:, None] * SHAPE))
    fields, controls = np.stack(states, 1), np.stack(inputs, 1)[..., None]
    runs = (Trajectory(f"run{i}-mu={m:g}", fields[i], {"mu": m}, controls=controls[i]) for i, m in enumerate(mu))
    return Dataset(tuple(runs), burgers.LAYOUT, "burgers-actuated", control_names=("actuator",))


def dataset(split: Split) -> Dataset:
    """The split's trajectories, solved on first use and cached. The values of μ are those of the plain system."""
    mu, seed = burgers.MU[split] * REPEATS[split], list(REPEATS).index(split)

    def make(path: Path) -> None:
        log.info("Solving the actuated Burgers equation for the %s split. The result is cached.", split)
        trajectories.write(path, simulate(mu, seed))

    settings = {"mu": mu, "seed": seed, "limit": LIMIT, "count": SNAPSHOTS, "switching": SWITCHING}
    return replace(trajectories.read(cached("burgers-actuated", settings, make)), source=f"burgers-actuated ({split})")
