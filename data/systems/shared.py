"""What the small systems share: their cache and their sensors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from data import trajectories
from data.layout import Layout
from data.sensors import Sensors
from data.support.cache import cached
from data.support.errors import InputError, log
from data.systems import Split
from data.trajectories import Dataset

SEEDS = {"train": 0, "validation": 1, "test": 2}


def cached_split(name: str, split: Split, settings: Mapping[str, object], simulate: Callable[[], Dataset]) -> Dataset:
    """The split from the cache, simulated first if it is not there."""

    def make(path: Path) -> None:
        log.info("Simulating %s for the %s split. The result is cached.", name, split)
        trajectories.write(path, simulate())

    return replace(trajectories.read(cached(name, {"split": split, **settings}, make)), source=f"{name} ({split})")


def ring_sensors(count: int, layout: Layout, usual: Sequence[int] = ()) -> Sensors:
    """The system's `usual` sensors if there are `count` of them, or else evenly spaced ones from the first point."""
    _check_count(count, layout.size)
    indices = np.array(usual) if count == len(usual) else np.arange(count) * layout.size // count
    return Sensors(tuple(f"s{i}" for i in range(count)), indices)


def scattered_sensors(count: int, layout: Layout) -> Sensors:
    """Sensors of the first variable at random points. A larger set holds every smaller one."""
    _check_count(count, layout.space_size)
    indices = np.random.default_rng(1).permutation(layout.space_size)[:count]
    return Sensors(tuple(f"s{i}" for i in range(count)), indices)


def _check_count(count: int, most: int) -> None:
    if not 1 <= count <= most:
        raise InputError(f"--data.sensors {count}: this system takes between 1 and {most} sensors.")
