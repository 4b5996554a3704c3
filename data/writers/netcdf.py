"""Estimated fields as NetCDF that follows the CF conventions, so that CDO, ncview and xarray all read it alike."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from data.layout import Layout
from data.positions import canonical
from data.support.errors import InputError, require
from data.time.lengths import seconds_in
from data.writers.records import Block, Record, bare, joined

_DEGREES = {"latitude": "degrees_north", "longitude": "degrees_east"}
_PARTS = {"states": "{}", "lower": "lower end of the interval of {}", "upper": "upper end of the interval of {}"}
_CHUNK = 2**16  # values
_SECOND = np.timedelta64(1, "s")
_TIME_UNITS = {1.0: "seconds", 60.0: "minutes", 3600.0: "hours", 86400.0: "days"}  # those that CDO knows
_FLAGS = {"alarm": "quiet raised", "suspect": "trusted suspect"}


def write_netcdf(path: Path, layout: Layout, records: dict[str, Record], target: str) -> None:
    """Write the records to `path`, each along a time axis of its own. Messages call the file `target`."""
    netcdf = require("netCDF4", "formats", f"Writing {target}")
    try:
        with netcdf.Dataset(path, "w") as file:
            about = {"title": "A field estimated from sensors", "source": "rl-roe", "history": "Written by rl-roe"}
            file.setncatts({"Conventions": "CF-1.8"} | about)
            writer = _Writer(file, layout)
            for label, record in records.items():
                writer.add(label, record)
    except RuntimeError as error:  # the library reports a full disk in no other way
        raise InputError(f"{target} could not be written ({error}). Check the free space, or write .h5.") from error


class _Writer:
    """Declares the field's axes and positions at once, and then takes one record after the other."""

    def __init__(self, file: Any, layout: Layout) -> None:
        self._file, self._layout, self._axes = file, layout, [joined([axis]) for axis in layout.space_axes]
        for axis, size in zip(self._axes, layout.space_shape, strict=True):
            file.createDimension(axis, size)
        ticks = {axis: layout.coordinates[axis] for axis in layout.space_axes if axis in layout.coordinates}
        self._auxiliary: list[str] = []
        for name, values in (layout.points | ticks).items():
            facts = {"long_name": name}
            if (kind := canonical(name)) in _DEGREES:
                facts |= {"standard_name": kind, "units": _DEGREES[kind]}
            variable = self._whole(name, _storable(values), [joined([name])] if name in ticks else self._axes, facts)
            self._auxiliary += [variable.name] * (name not in ticks)
        for axis in layout.space_axes:
            self._auxiliary += [self._labels(joined([axis]), layout.labels[axis])] if axis in layout.labels else []

    def add(self, label: str, record: Record) -> None:
        time = self._unused(joined([label, "time"]))
        self._file.createDimension(time, None)  # unlimited, as tools that join files along time need it
        times, facts = _time_axis(record)
        self._whole(time, times, [time], facts)
        variables: list[Any] = []
        for span, block in record.spans():
            variables = variables or self._declared(label, record, block, time)
            shape = (-1, len(self._layout.variables), *self._layout.space_shape)
            fields = [own for values in block.fields.values() for own in values.reshape(shape).swapaxes(0, 1)]
            for variable, values in zip(variables, [*fields, *block.series.values()], strict=True):
                variable[span] = np.ma.masked_where(np.isnan(values), values.astype(variable.dtype))

    def _declared(self, label: str, record: Record, block: Block, time: str) -> list[Any]:
        """A variable for each of the block's fields and the layout's variables, and then one for each series."""
        variables = []
        for part, values in block.fields.items():
            for name, unit in zip(self._layout.variables, self._layout.units, strict=True):
                about = _PARTS.get(part, f"{part} of {{}}").format(f"{label or 'estimate'} of {name}")
                facts = {"long_name": about, "units": unit, "coordinates": " ".join(self._auxiliary)}
                words = [name, label, part.removeprefix("states")]
                variables.append(self._created(joined(words), values.dtype, [time, *self._axes], facts, gaps=True))
        for part, values in block.series.items():
            facts, along = {"long_name": bare(part), "units": record.units.get(part, "")}, []
            for size in values.shape[1:]:
                along.append(self._file.createDimension(self._unused("reading"), size).name)
                facts["coordinates"] = self._labels(along[-1], record.readings) if record.readings else ""
            dtype = _storable(values).dtype
            variables.append(
                self._created(joined([label, bare(part)]), dtype, [time, *along], facts, dtype.kind == "f")
            )
            if part in _FLAGS:
                variables[-1].setncatts({"flag_values": np.array([0, 1], dtype), "flag_meanings": _FLAGS[part]})
        return variables

    def _labels(self, dimension: str, names: Sequence[str]) -> str:
        """Name the entries along a dimension. CF wants its own variable to be numbers, so texts take another."""
        texts = np.array([name.encode() or b" " for name in names])
        length = self._file.createDimension(self._unused(f"{dimension}_name_length"), texts.itemsize).name
        letters, facts = texts.view("S1").reshape(len(texts), -1), {"long_name": f"name of the {dimension}"}
        variable = self._whole(f"{dimension}_name", letters, [dimension, length], facts)
        variable.setncattr("_Encoding", "utf-8")
        return str(variable.name)

    def _whole(self, name: str, values: np.ndarray, dimensions: list[str], facts: dict[str, str]) -> Any:
        variable = self._created(joined([name]), values.dtype, dimensions, facts)
        variable[:] = values
        return variable

    def _created(
        self, name: str, dtype: np.dtype, dimensions: list[str], facts: dict[str, str], gaps: bool = False
    ) -> Any:
        """A new variable. With `gaps` it declares a fill value, without which CDO takes masked points for numbers."""
        name = name if [name] == dimensions and name not in self._file.variables else self._unused(name)
        steps, *shape = (len(self._file.dimensions[dimension]) for dimension in dimensions)
        # The library's own chunks hold one step each, which is slow for a long record of a few points.
        chunks = [min(steps, 1 + _CHUNK // math.prod(shape)), *shape] if gaps or shape else None
        variable = self._file.createVariable(
            name, dtype, dimensions, fill_value=np.nan if gaps else None, chunksizes=chunks
        )
        variable.setncatts({key: text for key, text in facts.items() if text})
        return variable

    def _unused(self, name: str) -> str:
        return self._unused(name + "_") if name in self._file.variables or name in self._file.dimensions else name


def _storable(values: np.ndarray) -> np.ndarray:
    """The values in a type that CF 1.8 has. It has no truth values, and no integers that are unsigned or of 64 bits."""
    if values.dtype.kind not in "biu":
        return values
    return values.astype(np.int8 if values.dtype == bool else np.int32 if np.abs(values).max() < 2**31 else float)


def _time_axis(record: Record) -> tuple[np.ndarray, dict[str, str]]:
    """The times as floats, and what says how to read them. CF has no time without a date, so those count from 1970."""
    times, facts = record.times, {"standard_name": "time", "axis": "T", "calendar": "proleptic_gregorian"}
    if times.dtype.kind == "M":
        start = times[0].astype("datetime64[s]")
        return (times - start) / _SECOND, facts | {"units": f"seconds since {str(start).replace('T', ' ')}"}
    times, seconds = (times / _SECOND, 1.0) if times.dtype.kind == "m" else (times, seconds_in(record.time_units))
    comment = "The times had no date, so they count from an arbitrary one."
    if seconds is None:
        comment += f" Their unit was {record.time_units or 'not stated'}, and is written as seconds."
    unit, factor = (_TIME_UNITS[seconds], 1.0) if seconds in _TIME_UNITS else ("seconds", seconds or 1.0)
    return times * factor, facts | {"units": f"{unit} since 1970-01-01 00:00:00", "comment": comment}
