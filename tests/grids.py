"""A small chaotic field on a grid, with all that local dynamics take, and settings that fit it in seconds."""

from dataclasses import replace

import numpy as np

from data import trajectories
from data.layout import Layout
from data.trajectories import Dataset, Trajectory
from estimators.identification.local.fit import LocalFit
from estimators.zoo.ensemble.candidate import EnsembleSettings
from estimators.zoo.ensemble.tuning import EnsembleSearch

SHAPE = (20, 12)
HOLE = np.zeros(SHAPE, bool)
HOLE[8:10, 5:7] = True
SOURCE = np.exp(-((np.arange(20)[:, None] - 14) ** 2 + (np.arange(12) - 3) ** 2) / 6)
SENSORS = [int(i) for i in np.random.default_rng(0).permutation(np.flatnonzero(~HOLE))[:48]]
NOISE = 0.02
QUICK = EnsembleSettings(
    members=24,
    filter_modes=10,
    validation_steps=160,
    fit=LocalFit(rough_iterations=240, iterations=160, batch_points=480, rough_batches=4),
    search=replace(EnsembleSearch(), search_steps=40, trial_steps=15, factors=(("radius", (0.7,)),), repeats=1),
)


def _rate(field, twist, push):
    """The complex Ginzburg–Landau equation: periodic in x, with no flux through the walls in y or into the hole."""
    laplacian = 0
    for axis, step in ((0, 1), (0, -1), (1, 1), (1, -1)):
        open_ = ~np.roll(HOLE, step, axis)
        if axis:
            open_[:, 0 if step == 1 else -1] = False
        laplacian = laplacian + open_ * (np.roll(field, step, axis) - field)
    return field + (0.5 + 0.5j) * laplacian - (1 - 1j * twist) * abs(field) ** 2 * field + push * SOURCE


def oscillators(twists, steps, seed):
    """Only the real part is to be measured. The imaginary part is in other units, and far from zero."""
    generator, runs = np.random.default_rng(seed), []
    for twist in twists:
        field, states = generator.normal(size=SHAPE) * np.exp(6j * generator.random(SHAPE)) / 2, []
        pushes = np.repeat(generator.normal(size=steps // 5 + 9), 5)[: steps + 40]
        for push in pushes:
            for _ in range(4):
                field = field + 0.05 * _rate(field + 0.025 * _rate(field, twist, push), twist, push)
            states.append(np.where(HOLE, np.nan, [field.real, 300 + 50 * field.imag]))
        states = np.array(states[40:])
        energy = np.nanmean(states[:, 0] ** 2, (1, 2))[:, None]
        runs.append(Trajectory(f"twist{twist}", states, {"twist": twist}, controls=pushes[40:, None], outputs=energy))
    ticks = {"x": np.arange(20.0), "y": 11 - np.arange(12.0)}
    layout = Layout((2, *SHAPE), ("variable", "x", "y"), ticks, variables=("a", "b"), dt=0.2)
    return Dataset(tuple(runs), layout, "oscillators", control_names=("push",), output_names=("energy",))


def files(folder):
    """The settings of the data module for three files in `folder`."""
    splits = {"train": ((1.6, 1.8, 2.0, 2.2, 2.4), 80), "validation": ((1.7, 2.3), 80), "test": ((2.2,), 80)}
    for seed, (split, (twists, steps)) in enumerate(splits.items()):
        trajectories.write(folder / f"{split}.h5", oscillators(twists, steps, seed))
    settings = {"sensors": SENSORS, "sensor_variables": ["a"], "noise": NOISE, "rank": 12}
    return {split: str(folder / f"{split}.h5") for split in splits} | settings


def relative_errors(fields, truth):
    """Of the fluctuations, with each variable in its own standard deviation."""
    scale = np.nanstd(truth, (0, 2, 3), keepdims=True)
    squares = [np.nansum((part / scale) ** 2, (1, 2, 3)) for part in (fields - truth, truth - truth.mean(0))]
    return np.sqrt(squares[0] / squares[1].mean())
