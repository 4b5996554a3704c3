"""Two-dimensional turbulence: Kolmogorov flow at Re = 40, in the setting of Chandler and Kerswell (2013)."""

from dataclasses import asdict
from functools import partial

import numpy as np

from data.layout import Layout
from data.systems import Split
from data.systems.kolmogorov_solver import KolmogorovFlow
from data.systems.shared import SEEDS, cached_split, scattered_sensors
from data.trajectories import Dataset, Trajectory

RANK = 40
STARTS = 1
DT = 0.5
SETTLED = 50.0
FLOW = KolmogorovFlow()
SIZES = {"train": (8, 500), "validation": (2, 400), "test": (2, 400)}  # trajectories, and snapshots in each

sensors = scattered_sensors


def simulate(runs: int, snapshots: int, seed: int, flow: KolmogorovFlow = FLOW) -> Dataset:
    """Independent trajectories of the vorticity, each after its random start has been forgotten.

    The dissipation is recorded beside them.
    """
    start = 5 * np.random.default_rng(seed).standard_normal((runs, flow.points, flow.points))
    vorticity = flow.advance(start - start.mean((1, 2), keepdims=True), SETTLED)
    fields = np.empty((runs, snapshots, flow.points, flow.points), np.float32)
    for k in range(snapshots):
        fields[:, k] = vorticity = flow.advance(vorticity, DT)
    ticks = np.arange(flow.points) * 2 * np.pi / flow.points
    layout = Layout(fields.shape[2:], ("x", "y"), {"x": ticks, "y": ticks}, variables=("vorticity",), dt=DT)
    made = Dataset(tuple(Trajectory(f"run{i}", states) for i, states in enumerate(fields)), layout, "kolmogorov")
    return made.with_table("outputs", list(flow.dissipation(fields.astype(float))[..., None]), ["dissipation"])


def dataset(split: Split) -> Dataset:
    """Each split has its own starts."""
    settings = {"size": SIZES[split], "dt": DT, "from": SETTLED, "outputs": ["dissipation"], **asdict(FLOW)}
    return cached_split("kolmogorov", split, settings, partial(simulate, *SIZES[split], SEEDS[split]))
