"""Built-in systems: each makes its own training, validation and test trajectories, and places its own sensors."""

import importlib
from typing import Literal, Protocol, cast

from data.layout import Layout
from data.sensors import Sensors
from data.trajectories import Dataset

Split = Literal["train", "validation", "test"]

SYSTEMS = {
    "burgers": "data.systems.burgers",
    "burgers-actuated": "data.systems.burgers_actuated",
    "cold-plate": "data.systems.cold_plate",
    "cylinder": "data.systems.cylinder",
    "cylinder-coarse": "data.systems.cylinder_coarse",
    "fronts": "data.systems.fronts",
    "kolmogorov": "data.systems.kolmogorov",
    "kuramoto": "data.systems.kuramoto",
    "kuramoto-family": "data.systems.kuramoto_family",
    "lorenz96": "data.systems.lorenz96",
    "spirals": "data.systems.spirals",
}


class System(Protocol):
    """What the module of a built-in system must hold, so that `--data.train` can name it."""

    RANK: int
    """The number of modes, unless the user gives another."""

    STARTS: int
    """The number of random initial estimates that each test trajectory is scored from."""

    def dataset(self, split: Split) -> Dataset:
        """The split's trajectories, computed on first use and cached."""

    def sensors(self, count: int, layout: Layout) -> Sensors:
        """The system's own arrangement of `count` sensors."""


def system(name: str) -> System:
    """The module of a built-in system."""
    return cast(System, importlib.import_module(SYSTEMS[name]))
