"""Spiral turbulence in the excitable medium of Bär and Eiswirth, between walls that nothing crosses.

`u_t = ∇²u − u (u − 1) (u − (v + 0.07)/0.84)/0.08` and `v_t = g(u) − v`, where g is 0 below 1/3, 1 above 1, and
`1 − 6.75 u (u − 1)²` between.
"""

import math
from functools import partial

import numpy as np
from scipy import ndimage

from data.layout import Layout
from data.systems import Split
from data.systems.shared import SEEDS, cached_split, scattered_sensors
from data.trajectories import Dataset, Trajectory

RANK = 40
STARTS = 1
CELLS = 48
WIDTH = 0.6  # of a cell
DT = 0.2
TIME_STEP = 0.04
SETTLED = 40.0
SIZES = {"train": (4, 500), "validation": (2, 400), "test": (2, 400)}  # trajectories, and snapshots in each

sensors = scattered_sensors


def rate(state: np.ndarray) -> np.ndarray:
    """The time derivative of states (..., 2, x, y), with the five-point Laplacian."""
    u, v = state[..., 0, :, :], state[..., 1, :, :]
    diffusion = sum(ndimage.correlate1d(u, [1.0, -2.0, 1.0], axis, mode="nearest") for axis in (-2, -1)) / WIDTH**2
    excited = np.clip(u, 1 / 3, 1)
    production = 1 - 6.75 * excited * (excited - 1) ** 2
    return np.stack([diffusion - u * (u - 1) * (u - (v + 0.07) / 0.84) / 0.08, production - v], -3)


def advance(state: np.ndarray, time: float) -> np.ndarray:
    """The states after `time`, by classical Runge–Kutta."""
    steps = math.ceil(time / TIME_STEP - 1e-9)
    h = time / steps
    for _ in range(steps):
        first = rate(state)
        second = rate(state + h / 2 * first)
        third = rate(state + h / 2 * second)
        state = state + h / 6 * (first + 2 * (second + third) + rate(state + h * third))
    return state


def simulate(runs: int, snapshots: int, seed: int, shape: tuple[int, int] = (CELLS, CELLS)) -> Dataset:
    """Independent trajectories that stay active to their end. The medium comes to rest from many starts."""
    generator = np.random.default_rng(seed)
    found: list[Trajectory] = []
    while len(found) < runs:
        if (states := _active_run(generator, snapshots, shape)) is not None:
            found.append(Trajectory(f"run{len(found)}", states))
    centres = {axis: (np.arange(cells) + 0.5) * WIDTH for axis, cells in zip("xy", shape, strict=True)}
    layout = Layout((2, *shape), ("variable", "x", "y"), centres, variables=("u", "v"), dt=DT)
    return Dataset(tuple(found), layout, "spirals")


def _active_run(generator: np.random.Generator, snapshots: int, shape: tuple[int, int]) -> np.ndarray | None:
    """A run from random excited and refractory patches, whose crossing edges curl up. None if it dies out."""
    patches = ndimage.gaussian_filter(generator.standard_normal((2, *shape)), (0, 5, 5)) > 0
    state, states = advance(patches * np.array([1.0, 0.5])[:, None, None], SETTLED), []
    for _ in range(snapshots):
        state = advance(state, DT)
        if state[0].max() < 0.5:
            return None
        states.append(state.astype(np.float32))
    return np.stack(states)


def dataset(split: Split) -> Dataset:
    """Each split has its own starts."""
    settings = {"size": SIZES[split], "cells": CELLS, "width": WIDTH, "dt": DT, "step": TIME_STEP, "from": SETTLED}
    return cached_split("spirals", split, settings, partial(simulate, *SIZES[split], SEEDS[split]))
