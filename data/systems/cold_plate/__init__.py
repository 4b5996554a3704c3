"""A water-cooled plate with three power modules, as an engineer would simulate it. `rig` holds the device itself."""

from functools import partial

import numpy as np

from data.layout import Layout
from data.sensors import Sensors
from data.support.errors import InputError
from data.systems import Split
from data.systems.cold_plate.geometry import LAYOUT, SENSORS
from data.systems.cold_plate.solver import Duty, Plate, solve
from data.systems.shared import SEEDS, cached_split
from data.trajectories import Dataset, Trajectory

RANK = 17
STARTS = 1
LOADS = ("P1", "P2", "P3")
RUNS = {"train": 24, "validation": 6, "test": 6}
SNAPSHOTS = 300
PASTE_TOLERANCE = 0.15


def handbook_plate(generator: np.random.Generator) -> Plate:
    """A plate whose thermal paste lies within its tolerance, which is all the scatter that the simulation knows of."""
    return Plate(tuple(generator.uniform(1 - PASTE_TOLERANCE, 1 + PASTE_TOLERANCE, 3)))


def simulate(runs: int, seed: int, snapshots: int = SNAPSHOTS) -> Dataset:
    """Runs from a cold start, each with its own loads, water and paste."""
    trajectories = []
    for run in range(runs):
        generator = np.random.default_rng([seed, run])
        duty = Duty.random(generator, snapshots)
        trajectories.append(Trajectory(f"run{run}", solve(handbook_plate(generator), duty), controls=duty.loads))
    return Dataset(tuple(trajectories), LAYOUT, "cold-plate", control_names=LOADS, control_units=("W",) * 3)


def dataset(split: Split) -> Dataset:
    """The split's runs, simulated on first use and cached."""
    settings = {"runs": RUNS[split], "snapshots": SNAPSHOTS, "paste": PASTE_TOLERANCE}
    return cached_split("cold-plate", split, settings, partial(simulate, RUNS[split], SEEDS[split]))


def sensors(count: int, layout: Layout) -> Sensors:
    """The first `count` of the two thermistors on the modules and the two probes in the plate."""
    if not 1 <= count <= len(SENSORS):
        raise InputError(
            f"--data.sensors {count}: the cold plate has {len(SENSORS)} sensors. For others, give a table of positions."
        )
    return Sensors(tuple(SENSORS)[:count], np.array(list(SENSORS.values()))[:count])
