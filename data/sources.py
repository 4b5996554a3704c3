"""From whatever a user has to a `Dataset`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from data import trajectories
from data.layout import Layout
from data.systems import SYSTEMS, Split, system
from data.trajectories import Dataset, Trajectory


def open_source(
    sources: Sequence[str | Path],
    *,
    variable: str | None = None,
    time_axis: int | str | None = None,
    parameters: Mapping[str, Sequence[float]] | None = None,
    split: Split = "train",
    dt: float | None = None,
) -> Dataset:
    """Open native files or built-in systems as one data set."""
    parts = [system(str(s)).dataset(split) if str(s) in SYSTEMS else trajectories.read(s) for s in sources]
    dataset = parts[0].with_trajectories(*(t for part in parts for t in part.trajectories))
    return replace(dataset, layout=replace(dataset.layout, dt=dt)) if dt else dataset


def as_dataset(obj: Any, **options: Any) -> Dataset:
    """A data set from a `Dataset`, arrays (time first) or paths."""
    if isinstance(obj, Dataset):
        return obj
    items = list(obj) if isinstance(obj, list | tuple) else [obj]
    if isinstance(items[0], str | Path):
        return open_source(items, **options)
    runs = tuple(Trajectory(str(i), np.asarray(item)) for i, item in enumerate(items))
    return Dataset(runs, Layout(runs[0].states.shape[1:], dt=options.get("dt")))
