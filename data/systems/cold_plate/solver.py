"""Heat conduction in the plate, by finite volumes and two implicit half steps a snapshot."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from data.systems.cold_plate import geometry
from data.systems.cold_plate.geometry import CELLS, DEPTH, DIES, HEIGHTS, PARTS, PLATE_ROWS, VOLUMES, WIDTHS

CONDUCTIVITY = {"plate": 170.0, "base": 380.0, "substrate": 30.0, "die": 110.0, "gel": 0.4}  # W/mK
HEAT_CAPACITY = {"plate": 2.43e6, "base": 3.45e6, "substrate": 3e6, "die": 1.65e6, "gel": 1.5e6}  # J/m³K
PASTE = 6e-5  # m²K/W, between a module and the plate
FILM = 2500.0  # W/m²K, from the plate to the water at the nominal flow
STREAM = 70.0  # W/K that the nominal flow carries away
LOSS_SLOPE, RATED_AT = 0.003, 60.0  # a die's losses grow by this share for each K above this temperature
AIR = 25.0


@dataclass(frozen=True)
class Plate:
    """How one plate differs from the handbook.

    Attributes:
        paste: The factor on each module's thermal resistance to the plate.
        capacity: The factor on every heat capacity.
        substrate: The factor on the ceramic's conductivity.
        bracket: The conductance in W/K from the plate's far end to the air.
        lid: The heat transfer coefficient in W/m²K from the top to the air.
    """

    paste: tuple[float, ...] = (1.0, 1.0, 1.0)
    capacity: float = 1.0
    substrate: float = 1.0
    bracket: float = 0.0
    lid: float = 0.0


@dataclass(frozen=True, eq=False)
class Duty:
    """What the plate is put through. Row k acts during the step that ends at snapshot k.

    Attributes:
        loads: Each module's rated losses (T, 3), in W. They are known to the estimator, and the rest is not.
        coolant: The water's temperature (T,) at the inlet.
        flow: As a share of the nominal flow.
    """

    loads: np.ndarray
    coolant: np.ndarray
    flow: float

    @classmethod
    def random(cls, generator: np.random.Generator, steps: int, peak: float = 150.0) -> "Duty":
        """Loads that jump between levels up to `peak` or switch off, and water whose temperature drifts."""
        loads, start = np.zeros((steps, 3)), 1
        while start < steps:
            stop = start + int(generator.integers(4, 60))
            level, running = generator.uniform(), generator.random() > 0.15
            loads[start:stop] = running * peak * np.clip(level + generator.normal(0, 0.2, 3), 0, 1)
            start = stop
        mean, swing, slowness = generator.uniform([20, 0, 80], [55, 4, 300])
        return cls(loads, mean + swing * np.sin(np.arange(steps) / slowness), generator.uniform(0.7, 1.3))


def solve(plate: Plate, duty: Duty, times: np.ndarray | None = None) -> np.ndarray:
    """The temperatures (T, 30, 81) of a plate that starts at the water's, each second or at these `times` (T,)."""
    film, to_air = FILM * duty.flow**0.8 * WIDTHS * DEPTH, np.zeros(CELLS.shape)
    to_air[:PLATE_ROWS, -1], to_air[-1] = plate.bracket / PLATE_ROWS, plate.lid * WIDTHS * DEPTH
    capacity, outwards = plate.capacity * _by_cell(HEAT_CAPACITY) * VOLUMES, to_air.copy()
    outwards[0] += film
    losses = _conduction(plate) + sparse.diags(outwards.ravel())
    shares = np.zeros((3, CELLS.size))
    for share, die in zip(shares, DIES, strict=True):
        share[die] = VOLUMES.flat[die] / VOLUMES.flat[die].sum()

    @functools.lru_cache(maxsize=16)
    def factors(length: float) -> SuperLU:
        return splu((losses + sparse.diags(capacity.ravel() / length)).tocsc(), permc_spec="MMD_AT_PLUS_A")

    fields = np.empty((len(duty.loads), *CELLS.shape), np.float32)
    fields[0] = field = np.full(CELLS.shape, duty.coolant[0])
    for step, half in enumerate((np.diff(np.arange(len(fields)) if times is None else times) / 2).round(9), 1):
        rated, inlet = (duty.loads[step] @ shares).reshape(CELLS.shape), duty.coolant[step]
        for _ in range(2):
            heat = capacity / half * field + to_air * AIR + rated * (1 + LOSS_SLOPE * (field - RATED_AT))
            heat[0] += film * (inlet + np.cumsum(film * (field[0] - inlet)) / (STREAM * duty.flow))
            field = factors(half).solve(heat.ravel()).reshape(CELLS.shape)
        fields[step] = field
    return fields


def _by_cell(values: dict[str, float]) -> np.ndarray:
    return np.select(list(PARTS.values()), [values[part] for part in PARTS], values["gel"])


def _conduction(plate: Plate) -> sparse.spmatrix:
    """The matrix that takes the temperatures to the heat that each cell loses to its neighbours."""
    conductivity = _by_cell(CONDUCTIVITY | {"substrate": plate.substrate * CONDUCTIVITY["substrate"]})
    sideways, upwards = WIDTHS / (2 * conductivity), HEIGHTS[:, None] / (2 * conductivity)
    sideways, upwards = sideways[:, :-1] + sideways[:, 1:], upwards[:-1] + upwards[1:]
    upwards[PLATE_ROWS - 1] += PASTE * np.asarray(plate.paste)[geometry.MODULE_OF_COLUMN]
    conductances = DEPTH * np.append(HEIGHTS[:, None] / sideways, WIDTHS / upwards)
    cells = sparse.identity(CELLS.size, format="csr")
    across = cells[np.append(CELLS[:, 1:], CELLS[1:])] - cells[np.append(CELLS[:, :-1], CELLS[:-1])]
    return across.T @ sparse.diags(conductances) @ across
