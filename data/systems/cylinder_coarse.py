"""The cylinder's wake on a coarse grid, made in seconds. It suits checks and quick studies, not measurements."""

from data.systems.cylinder_grid import Grid
from data.systems.cylinder_wake import Wake, wake_sensors

RANK = 20
STARTS = 5
IN_PAPER = True  # so the data are neither centred nor scaled
WAKE = Wake(
    name="cylinder-coarse",
    grid=Grid(
        resolution=10,
        upstream=8.0,
        downstream=18.0,
        side=8.0,
        upstream_growth=1.25,
        wake_growth=1.08,
        side_growth=1.17,
        wake_width=0.45,
    ),
    reynolds={"train": (20, 30, 60, 80, 100), "validation": (25, 70), "test": (35, 65, 95)},
    snapshots=101,
)

dataset = WAKE.dataset
sensors = wake_sensors
