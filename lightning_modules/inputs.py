"""What `fit` takes from a notebook, turned into the settings and the files that `roe train` takes."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from configs.arguments import SOURCES
from data import trajectories
from data.readers.assembly import recorded
from data.sources import as_dataset
from data.support.errors import InputError
from data.tables import Table, write_table
from data.trajectories import Dataset

READING_OPTIONS = ("variable", "time_axis", "run_axis", "dates", "dt", "resample")


@dataclass
class Inputs:
    """The arguments of `fit` that describe the data.

    Attributes:
        flags: The `--data` flags by their short names.
        datasets: The splits that are in memory.
        sensors: A DataFrame or a matrix. The parser of settings would take minutes over a matrix, so it gets a file.
    """

    flags: dict[str, Any]
    datasets: dict[str, Dataset] = field(default_factory=dict)
    sensors: Any = None

    @classmethod
    def of(cls, sources: Mapping[str, Any], sensors: Any, series: Mapping[str, Any], flags: dict[str, Any]) -> "Inputs":
        """Check the `sources` of each split, and attach the `series`: their readings, controls and outputs."""
        inputs = cls(dict(flags))
        options: dict[str, Any] = {key: flags.get(key) for key in READING_OPTIONS}
        inputs.flags["outputs"], outputs = _quantities_and_series(series.get("outputs"))
        tables = {kind: _by_split(kind, given, sources) for kind, given in {**series, "outputs": outputs}.items()}
        for split, source in sources.items():
            own = {kind: by_split[split] for kind, by_split in tables.items() if by_split.get(split) is not None}
            if source is None or (not own and all(isinstance(item, str | os.PathLike) for item in _listed(source))):
                inputs.flags[split] = source
                continue
            parameters = inputs.flags.pop("parameters", None) if split == "train" else None
            dataset = as_dataset(source, parameters=parameters, **options)
            for kind, given in own.items():
                dataset = _attached(dataset, kind, given, options["dates"])
            inputs.datasets[split] = dataset
            inputs.flags |= dict.fromkeys(options if split == "train" else ())  # the copy needs none of them
        inputs._check_controls()
        inputs._take_sensors(sensors)
        return inputs

    def write(self, folder: Path) -> dict[str, str]:
        """Copy what is in memory to a folder, and return the settings that name the copies."""
        folder.mkdir(exist_ok=True)
        for split, dataset in self.datasets.items():
            trajectories.write(folder / f"{split}.h5", dataset)
        return {f"data.{split}": str(folder / f"{split}.h5") for split in self.datasets} | self.write_sensors(folder)

    def write_sensors(self, folder: Path) -> dict[str, str]:
        """Do that for the sensors alone."""
        if self.sensors is None:
            return {}
        if isinstance(self.sensors, np.ndarray):
            np.save(path := folder / "sensors.npy", self.sensors)
        else:
            rows = self.sensors.astype(object).where(self.sensors.notna(), None).itertuples(index=False)
            write_table(path := folder / "sensors.csv", list(map(str, self.sensors.columns)), rows)
        return {"data.sensors": str(path)}

    def _take_sensors(self, sensors: Any) -> None:
        if hasattr(sensors, "columns"):
            named = sensors.index.dtype.kind not in "iu" and "name" not in sensors.columns
            self.sensors = sensors.reset_index(names="name") if named else sensors
        elif sensors is None or isinstance(sensors, str | os.PathLike):
            self.flags["sensors"] = sensors
        elif (array := _numbers(sensors.toarray() if hasattr(sensors, "toarray") else sensors, "sensors")).ndim > 1:
            self.sensors = array
        else:
            self.flags["sensors"] = sensors

    def _check_controls(self) -> None:
        needed = "train" in self.datasets and self.datasets["train"].control_count
        for split, dataset in self.datasets.items():
            if needed and not dataset.control_count:
                raise InputError(
                    f"controls: the {split} data need theirs too. Give controls={{'train': ..., '{split}': ...}}."
                )


def _quantities_and_series(outputs: Any) -> tuple[Any, Any]:
    """Part `outputs` into what `--data.outputs` computes from the field, and what was recorded beside the field."""
    if isinstance(outputs, str | os.PathLike) and Path(outputs).suffix.lower() in (".yaml", ".yml", ".json"):
        return outputs, None
    if not isinstance(outputs, Mapping):
        return None, outputs
    quantities = {name: item for name, item in outputs.items() if isinstance(item, Mapping) and name not in SOURCES}
    return quantities or None, {name: item for name, item in outputs.items() if name not in quantities} or None


def _by_split(kind: str, given: Any, sources: Mapping[str, Any]) -> Mapping[str, Any]:
    """Series belong to the training data, unless a mapping from the splits' names says otherwise."""
    by_split = given if isinstance(given, Mapping) and given.keys() <= set(SOURCES) else {"train": given}
    for split in by_split:
        if sources[split] is None:
            raise InputError(f"{kind} are given for the {split} data, but `{split}` is not. Give both, or neither.")
    return by_split


def _attached(dataset: Dataset, kind: str, given: Any, dates: str | None) -> Dataset:
    """The data with "readings", "controls" or "outputs". Tables are matched as files are, and arrays by row."""
    several = isinstance(given, list | tuple) and not all(isinstance(item, Number) for item in given)
    items, runs = list(given) if several or getattr(given, "ndim", 0) == 3 else [given], dataset.trajectories
    if len(items) != len(runs):
        raise InputError(
            f"{kind}: {len(items)} tables or arrays are given for {len(runs)} trajectories. Give a list with one for "
            "each, in their order."
        )
    names = [kind if len(items) == 1 else f"{kind}[{place}]" for place in range(len(items))]
    tables = [_table(item, name) for item, name in zip(items, names, strict=True)]
    if all(table is not None for table in tables):
        return recorded.attach(dataset, kind, [table for table in tables if table is not None], dates)
    if any(table is not None for table in tables):
        raise InputError(f"{kind}: some have named columns and some are plain arrays. Give all in one way.")
    arrays = [_numbers(item, name) for item, name in zip(items, names, strict=True)]
    arrays = [array[:, None] if array.ndim == 1 else array for array in arrays]
    for array, name, run in zip(arrays, names, runs, strict=True):
        if array.ndim != 2 or len(array) != len(run):
            raise InputError(f"{name} have the shape {array.shape}. Give a row for each of the {len(run)} snapshots.")
    columns = [f"output{place + 1}" for place in range(arrays[0].shape[1])] if kind == "outputs" else []
    return dataset.with_table(kind, arrays, columns)


def _table(item: Any, source: str) -> Table | Path | None:
    """A path, or the table that a pandas or xarray object or a mapping of columns holds. None for a plain array."""
    import pandas

    if isinstance(item, str | os.PathLike):
        return Path(item)
    try:
        if hasattr(item, "to_pandas"):
            item = (item.transpose("time", ...) if "time" in getattr(item, "dims", ()) else item).to_pandas()
        if not isinstance(item, pandas.DataFrame | pandas.Series | Mapping):
            return None
        frame = pandas.DataFrame(item)
    except ValueError as error:
        raise InputError(f"{source} do not make a table with a row for each step ({error}).") from error
    if frame.index.name is not None or frame.index.dtype.kind in "fM":
        frame = frame.reset_index(names=frame.index.name or "time", allow_duplicates=True)
    elif isinstance(frame.columns, pandas.RangeIndex):
        return None
    frame = frame.astype({name: int for name, kind in frame.dtypes.items() if kind == bool})  # noqa: E721
    columns = [column.astype(str).where(column.notna(), "").tolist() for _, column in frame.items()]
    return Table(source, tuple(map(str, frame.columns)), columns, range(1, len(frame) + 1), decimal=".")


def _numbers(given: Any, name: str) -> np.ndarray:
    try:
        return np.ma.filled(np.ma.asarray(given, float), np.nan) if np.ma.isMA(given) else np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers, a DataFrame or a path ({error}).") from error


def _listed(source: Any) -> list[Any]:
    return list(source) if isinstance(source, list | tuple) else [source]
