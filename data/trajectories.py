"""Trajectories in memory or on disk, and the native HDF5 file that stores them."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import h5py
import numpy as np

from data.layout import Layout
from data.support.errors import InputError
from data.support.hdf5 import create_stored, open_hdf5, open_stored, read_values, texts
from data.support.limits import check_limit
from data.support.names import readable
from data.support.seal import check_seal

FORMAT = "roe-trajectories"
VERSION = 1
BLOCK_VALUES = 2**23
TABLES = ("readings", "controls", "outputs")
"""What may be recorded beside the field, with a row for each snapshot and named columns."""
SERIES = (*TABLES, "times")
_LABELS = tuple(f"{table[:-1]}_{what}" for table in TABLES for what in ("names", "units"))
_DATE_UNITS = "microseconds since 1970-01-01"


class States(Protocol):
    """Snapshots (time, *field_shape): a NumPy array, or anything that gives one for a slice of time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, key: Any, /) -> np.ndarray: ...


@dataclass(frozen=True)
class StoredStates:
    """Snapshots that stay in their HDF5 file until they are asked for. It holds no open handle, so it can be sent
    to another process."""

    path: Path
    key: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: Any, /) -> np.ndarray:
        with open_hdf5(self.path, checked=True) as file:
            try:
                return read_values(file[self.key], key)
            except OSError as error:
                raise InputError(f"{self.path}: '{self.key}' is damaged ({error}). Copy or make it again.") from error


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One run of the system.

    Attributes:
        states: (time, *field_shape). A point that is NaN throughout is masked.
        parameters: Such as `mu` or `Re`.
        readings: (time, p), what real sensors recorded; used in place of `C z`. NaN is missing.
        controls: (time, m). Row k is the input that acted during the step that ends at snapshot k.
        times: (time,), numbers or `datetime64`.
        outputs: (time, q), quantities that were recorded beside the field, such as lift. NaN is missing.
    """

    name: str
    states: States
    parameters: dict[str, float] = field(default_factory=dict)
    readings: np.ndarray | None = None
    controls: np.ndarray | None = None
    times: np.ndarray | None = None
    outputs: np.ndarray | None = None

    def __len__(self) -> int:
        return self.states.shape[0]

    def blocks(self, values: int | None = None) -> Iterator[tuple[slice, np.ndarray]]:
        """The snapshots, a block of time at once, which holds about `values` values or one snapshot."""
        steps = max(1, (values or BLOCK_VALUES) // max(1, math.prod(self.states.shape[1:])))
        for start in range(0, len(self), steps):
            span = slice(start, min(start + steps, len(self)))
            yield span, np.asarray(self.states[span])


@dataclass(frozen=True, eq=False)
class Dataset:
    """Trajectories of one field.

    Attributes:
        source: Names their origin in messages.
        account: How a foreign source was read: what was taken for "runs" and "time", and what was "left out".
        reading_units: One for each of `reading_names`, empty where it is unknown. So it is for controls and outputs.
    """

    trajectories: tuple[Trajectory, ...]
    layout: Layout
    source: str = "the data"
    reading_names: tuple[str, ...] = ()
    control_names: tuple[str, ...] = ()
    account: dict[str, str] = field(default_factory=dict)
    output_names: tuple[str, ...] = ()
    reading_units: tuple[str, ...] = ()
    control_units: tuple[str, ...] = ()
    output_units: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.trajectories:
            raise InputError(f"{self.source} holds no trajectories.")
        check_limit("values in a snapshot", self.layout.size, self.source)
        check_limit("snapshots", sum(map(len, self.trajectories)), self.source)
        for trajectory in self.trajectories:
            self._check(trajectory)
        if (outputs := self.trajectories[0].outputs) is not None and not self.output_names:
            object.__setattr__(self, "output_names", tuple(f"output{i + 1}" for i in range(outputs.shape[1])))
        for table in TABLES:
            names, units = self.columns(table)
            if (values := getattr(self.trajectories[0], table)) is not None and len(names) not in (0, values.shape[1]):
                raise InputError(f"{self.source} names {len(names)} {table}, but holds {values.shape[1]}. Name each.")
            if any(units) and len(units) != len(names):
                raise InputError(f"{self.source} gives {len(units)} units for {len(names)} named {table}.")
            object.__setattr__(self, f"{table[:-1]}_units", units if any(units) else ("",) * len(names))

    def columns(self, table: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The names and the units of the columns of "readings", "controls" or "outputs"."""
        return getattr(self, f"{table[:-1]}_names"), getattr(self, f"{table[:-1]}_units")

    def with_table(
        self, table: str, values: Sequence[np.ndarray], names: Sequence[str], units: Sequence[str] = ()
    ) -> "Dataset":
        """The same field with these "readings", "controls" or "outputs": an array for each trajectory."""
        changes: list[dict[str, Any]] = [{table: own} for own in values]
        runs = tuple(replace(run, **change) for run, change in zip(self.trajectories, changes, strict=True))
        labels: dict[str, Any] = {f"{table[:-1]}_names": tuple(names), f"{table[:-1]}_units": tuple(units)}
        return replace(self, trajectories=runs, **labels)

    def _check(self, trajectory: Trajectory) -> None:
        where, first, states = f"{self.source}: trajectory '{trajectory.name}'", self.trajectories[0], trajectory.states
        if tuple(states.shape[1:]) != self.layout.shape:
            raise InputError(
                f"{where} has snapshots of shape {tuple(states.shape[1:])}, but '{first.name}' has "
                f"{self.layout.shape}. Trajectories may differ in length, not in shape: put them on one grid."
            )
        if 0 in states.shape:
            raise InputError(f"{where} is empty: its shape is {tuple(states.shape)}.")
        if states.dtype.kind not in "fiub":
            raise InputError(f"{where} holds values of type {states.dtype}, where real numbers are needed.")
        for name in SERIES:
            series, model = getattr(trajectory, name), getattr(first, name)
            if series is not None and (series.ndim != 1 + (name != "times") or len(series) != len(trajectory)):
                raise InputError(f"{where} has {len(trajectory)} snapshots but {name} of shape {series.shape}.")
            if name != "times" and np.shape(series)[1:] != np.shape(model)[1:]:
                raise InputError(f"{where} and '{first.name}' differ in their {name}. Give all the same columns.")
        if trajectory.controls is not None and not np.isfinite(trajectory.controls).all():
            raise InputError(f"{where} has controls that are not finite. Inputs must be known at every step.")

    @property
    def control_count(self) -> int:
        """m, the number of control inputs."""
        controls = self.trajectories[0].controls
        return 0 if controls is None else controls.shape[1]

    def with_trajectories(self, *trajectories: Trajectory) -> "Dataset":
        """The same field, with other trajectories."""
        return replace(self, trajectories=trajectories)


def is_native(path: Path) -> bool:
    """Whether `path` is marked as a native trajectory file."""
    if path.is_file() and os.access(path, os.R_OK):
        check_seal(path)  # first, since the damage may have hit HDF5's signature
    if not (path.is_file() and h5py.is_hdf5(path)):
        return False
    with open_hdf5(path) as file:
        return texts(file.attrs.get("format", "")) == (FORMAT,)


def read(path: str | Path) -> Dataset:
    """Open a native file. The states stay on disk."""
    path = Path(path)
    with open_stored(path, FORMAT, VERSION) as file:
        groups = file.get("trajectories", {})
        trajectories = tuple(_read_trajectory(path, name, groups[name]) for name in sorted(groups, key=natural_order))
        if not trajectories:
            raise InputError(f"{path} holds no trajectories: /trajectories/NAME/states is missing.")
        shape = tuple(trajectories[0].states.shape[1:])
        # Trajectories that differ are a deeper fault than a layout that does not fit, so they are checked first.
        Dataset(trajectories, Layout(shape), str(path))
        try:
            layout = Layout.read(file, shape)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        labels: dict[str, Any] = {key: texts(file.attrs[key]) for key in _LABELS if key in file.attrs}
        return Dataset(trajectories, layout, str(path), **labels)


def all_blocks(dataset: Dataset) -> Iterator[tuple[int, slice, np.ndarray]]:
    """Every block of every trajectory, after the trajectory's number. Those of a series of files are small."""
    for number, trajectory in enumerate(dataset.trajectories):
        for span, block in trajectory.blocks(2**16 if getattr(trajectory.states, "stepwise", False) else None):
            yield number, span, block


def write(path: str | Path, dataset: Dataset, blocks: Iterable[tuple[int, slice, np.ndarray]] | None = None) -> None:
    """Write a native file, whole or not at all. `blocks` stands in for `all_blocks`, to check values as they pass."""
    with create_stored(path, FORMAT, VERSION) as file:
        dataset.layout.write(file)
        for key in _LABELS:
            if any(labels := getattr(dataset, key)):
                file.attrs[key] = list(labels)
        keys = [f"trajectories/{readable(trajectory.name).replace('/', '_')}" for trajectory in dataset.trajectories]
        for key, trajectory in zip(keys, dataset.trajectories, strict=True):
            group = file.create_group(key)
            group.attrs.update(trajectory.parameters)
            dtype = np.result_type(trajectory.states.dtype, np.float32)
            group.create_dataset("states", trajectory.states.shape, dtype)
            for name in SERIES:
                if (series := getattr(trajectory, name)) is not None:
                    write_series(group, name, series)
        for number, span, block in all_blocks(dataset) if blocks is None else blocks:
            file[keys[number]]["states"][span] = block


def write_series(group: h5py.Group, name: str, series: np.ndarray) -> None:
    """Store numbers as they are, and dates, which HDF5 lacks, as numbers with their units."""
    if series.dtype.kind == "M":
        group[name] = series.astype("datetime64[us]").astype(np.int64)
        group[name].attrs["units"] = _DATE_UNITS
    else:
        group[name] = series


def natural_order(name: str) -> list[tuple[float, str]]:
    """A sort key that puts `run2` before `run10` and `0.25` before `0.3`."""
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", name)
    return [(float(part) if i % 2 else -1.0, part) for i, part in enumerate(parts)]


def _read_trajectory(path: Path, name: str, group: h5py.Group) -> Trajectory:
    states = group.get("states") if isinstance(group, h5py.Group) else None
    if not isinstance(states, h5py.Dataset) or states.ndim < 2:
        raise InputError(f"{path}: /trajectories/{name}/states must be an array of shape (time, *field_shape).")
    values = {key: np.asarray(value) for key, value in group.attrs.items()}
    parameters = {key: float(v.item()) for key, v in values.items() if v.size == 1 and v.dtype.kind in "fiu"}
    series = {key: group[key][()] for key in SERIES if isinstance(group.get(key), h5py.Dataset)}
    for key in TABLES:
        if key in series:
            series[key] = series[key].astype(float).reshape(len(series[key]), -1)
    if "times" in series and texts(group["times"].attrs.get("units", "")) == (_DATE_UNITS,):
        series["times"] = series["times"].astype("datetime64[us]")
    return Trajectory(name, StoredStates(path.resolve(), states.name, states.shape, states.dtype), parameters, **series)
