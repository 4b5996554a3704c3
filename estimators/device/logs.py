"""Reading a device's logs, and the references that they measured."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from data.sensors.spec import resolve_sensors
from data.support.errors import InputError, log
from estimators.base import Estimator


@dataclass(frozen=True, eq=False)
class References:
    """What the logs measured beside the sensors: first values of the field, and then outputs.

    Attributes:
        names: One for each of the k references, and `units` likewise.
        points: The flat index of each that is a value of the field.
        outputs: The number of each that is one of the run's outputs.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    points: np.ndarray
    outputs: np.ndarray

    def __len__(self) -> int:
        return len(self.names)

    def only(self, kept: np.ndarray) -> "References":
        """Those for which `kept` (k,) is true."""
        names, units = (tuple(np.array(texts, object)[kept]) for texts in (self.names, self.units))
        of_points, of_outputs = np.split(kept, [len(self.points)])
        return References(names, units, self.points[of_points], self.outputs[of_outputs])


@dataclass(frozen=True, eq=False)
class Log:
    """One log on the estimator's steps: `readings` (T, p), known `inputs` (T, m), and `references` (T, k).

    NaN marks a reading or a reference that was not measured.
    """

    name: str
    readings: np.ndarray
    inputs: np.ndarray
    references: np.ndarray

    def __len__(self) -> int:
        return len(self.readings)


def read_logs(
    estimator: Estimator, sources: Sequence[Any], table: Any, dates: str | None = None, step: float | None = None
) -> tuple[list[Log], References]:
    """The logs in these files or DataFrames, and which of the references in `table` and the outputs they hold."""
    if not sources:
        raise InputError("No log is given. Name at least one table of the device's readings.")
    paths = [Path(source).resolve() for source in sources if isinstance(source, str | os.PathLike)]
    if repeated := [path for path in paths if paths.count(path) > 1]:
        raise InputError(f"{repeated[0]} is given twice, so it could not be left out as a check. Name each log once.")
    wanted, setup, read = _wanted(estimator, table), estimator.setup, []
    columns = dict(zip(wanted.names, wanted.units, strict=True))
    for number, source in enumerate(sources, 1):
        found = setup.read_log(source, references=columns, dates=dates, step=step)
        inputs = np.empty((len(found.values), 0)) if found.controls is None else found.controls
        order = [list(columns).index(name) for name in wanted.names]
        values = inputs[:, :0] if found.references is None else found.references[:, order]
        name = os.fspath(source) if isinstance(source, str | os.PathLike) else f"log {number}"
        read.append(Log(name, found.values, inputs, np.where(np.isfinite(values), values, np.nan)))
    measured = np.any([np.isfinite(one.references).any(0) for one in read], 0)
    if absent := [name for name, seen in zip(wanted.names, measured[: len(wanted.points)], strict=False) if not seen]:
        if not measured.any():
            raise InputError(
                f"--references names {', '.join(absent)}, but no log has values of any of them. Name the logs' "
                "columns after the references, or leave the option out."
            )
        log.warning(f"No log has values of these references, so they are left out: {', '.join(absent)}.")
    return [replace(one, references=one.references[:, measured]) for one in read], wanted.only(measured)


def _wanted(estimator: Estimator, table: Any) -> References:
    """The references that a log may have a column for."""
    layout, outputs, names, points = estimator.layout, estimator.setup.outputs, tuple[str, ...](), np.empty(0, int)
    taken = {name.casefold() for name in (*estimator.sensors.names, *estimator.control_names)}
    if table is not None:
        spec = list(table.values()) if isinstance(table, Mapping) else table
        found = resolve_sensors(spec, layout, estimator.rom.decoder.valid, option="--references")
        if found.indices is None or (isinstance(table, Mapping) and len(found) != len(table)):
            raise InputError("--references: each must be one value of the field. Give a table of names and positions.")
        names, points = tuple(map(str, table)) if isinstance(table, Mapping) else found.names, found.indices
    if shared := [name for name in names if name.casefold() in taken]:
        raise InputError(
            f"--references: '{shared[0]}' is one of the run's own sensors or controls. A reference is a further "
            "sensor, so take it out of the table or give it another name."
        )
    numbers = [number for number, name in enumerate(outputs.names) if name.casefold() not in taken]
    units = [*(layout.units[point // layout.space_size] for point in points), *(outputs.units[i] for i in numbers)]
    return References((*names, *(outputs.names[i] for i in numbers)), tuple(units), points, np.array(numbers, int))
