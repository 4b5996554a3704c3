"""The wake of a cylinder across the onset of vortex shedding, the paper's second benchmark."""

from data.systems.cylinder_grid import Grid
from data.systems.cylinder_wake import Wake, wake_sensors

RANK = 20
STARTS = 5
IN_PAPER = True  # so the data are neither centred nor scaled
WAKE = Wake(
    name="cylinder",
    grid=Grid(
        resolution=20,
        upstream=15.0,
        downstream=25.0,
        side=15.0,
        upstream_growth=1.1,
        wake_growth=1.03,
        side_growth=1.06,
        wake_width=0.27,
    ),
    reynolds={"train": range(10, 111, 10), "validation": (25, 55, 85), "test": (35, 65, 105)},
    snapshots=201,
)

dataset = WAKE.dataset
sensors = wake_sensors
