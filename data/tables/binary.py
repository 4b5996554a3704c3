"""Tables that hold numbers and not text: TDMS, MDF and Parquet files, and those of pandas and xarray."""

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from data.support.errors import InputError, hushed, log, require
from data.tables import cells
from data.tables.clocks import units_in
from data.tables.table import Table, Typed
from data.time import later, seconds_in

SIGNATURES = {b"TDSm": "TDMS", b"MDF     ": "MDF", b"UnFinMF ": "MDF", b"PAR1": "Parquet"}


def format_of(start: bytes) -> str | None:
    """The format that a file's first bytes show, if it is one of these."""
    return next((kind for signature, kind in SIGNATURES.items() if start.startswith(signature)), None)


def read(path: Path, kind: str, expected: Collection[str], rows: int | None = None) -> Iterator[Table]:
    """The file as one table, or in parts of so many `rows`. Channels with rates of their own share one time column."""
    module = require(
        {"TDMS": "nptdms", "MDF": "asammdf", "Parquet": "pyarrow.parquet"}[kind], "logs", f"Reading {path}"
    )
    try:
        if kind == "Parquet":
            yield from _parquet(module, path, rows)
        else:
            yield from in_parts(_joined((_tdms if kind == "TDMS" else _mdf)(module, path), str(path), expected), rows)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(f"{path} is damaged or no {kind} file ({error}). Copy or export it again.") from error


def in_parts(table: Table, rows: int | None) -> Iterator[Table]:
    """A table, so many `rows` at a time, or whole."""
    size = rows or len(table) or 1
    return (table.rows(range(start, start + size)) for start in range(0, len(table) or 1, size))


def of_labelled(labelled: Any, source: str) -> Table:
    """A DataFrame, Series, DataArray or Dataset as a table. Its index is a column too, unless it only counts rows."""
    import pandas

    units = {}
    if hasattr(labelled, "data_vars"):
        units = {name: item.attrs.get("units", "") for name, item in labelled.variables.items()}
        labelled = labelled.reset_coords(drop=True).to_dataframe()
    elif hasattr(labelled, "dims"):
        array = labelled.transpose(*sorted(labelled.dims, key=lambda dim: labelled[dim].dtype.kind in "OUST"))
        if array.ndim not in (1, 2):
            raise InputError(f"{source} has the dimensions {array.dims}. Give one for time and one for the sensors.")
        labelled = pandas.DataFrame(array.to_pandas().rename(array.name) if array.ndim == 1 else array.to_pandas())
        units = dict.fromkeys(labelled.columns, array.attrs.get("units", ""))
        units[array.dims[0]] = array[array.dims[0]].attrs.get("units", "")
    frame = pandas.DataFrame(labelled)
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    levels = [] if index.nlevels == 1 and index.name is None and index.dtype.kind in "iu" else levels
    labels = [*(level.name for level in levels), *frame.columns]
    names = tuple(title_of(label) for label in labels)
    columns = [_column(pandas.Series(values)) for values in (*levels, *(values for _, values in frame.items()))]
    return Table(
        source, names, columns, range(1, len(frame) + 1), units=[str(units.get(label, "")) for label in labels]
    )


def title_of(label: object) -> str:
    """A column's label as a file's header would have it. The second of two levels is taken for a unit."""
    if isinstance(label, tuple) and len(label) == 2:
        return f"{label[0]} [{label[1]}]" if label[1] else str(label[0])
    return "" if label is None else label.decode("utf-8", "replace") if isinstance(label, bytes) else str(label)


def _column(series: Any) -> Sequence[str]:
    kind = series.dtype.kind
    if kind == "M":
        return Typed((series if series.dt.tz is None else series.dt.tz_convert(None)).to_numpy())
    if kind == "m":
        return Typed(series.to_numpy())
    if kind in "fiub":
        return Typed(series.to_numpy(float, na_value=np.nan) if series.hasnans or kind == "b" else series.to_numpy())
    return ["" if missing else cells.clean(str(value)) for value, missing in zip(series, series.isna(), strict=True)]


def _parquet(parquet: Any, path: Path, rows: int | None) -> Iterator[Table]:
    with parquet.ParquetFile(path) as file:
        stated = {field.name: field.metadata or {} for field in file.schema_arrow}
        done = 0
        # A range is stored as its ends alone, and only the whole table gives it back.
        indices = (file.schema_arrow.pandas_metadata or {}).get("index_columns", ())
        ranged = any(isinstance(index, dict) and index["name"] for index in indices)
        for batch in file.iter_batches(rows) if rows and file.metadata.num_rows and not ranged else [file.read()]:
            table = of_labelled(batch.to_pandas(), str(path))
            found = [stated.get(name, {}) for name in table.names or ()]
            units = [(own.get(b"unit") or own.get(b"units", b"")).decode("utf-8", "replace") for own in found]
            yield from in_parts(replace(table, units=units, lines=range(done + 1, done + len(table) + 1)), rows)
            done += len(table)


@dataclass(frozen=True, eq=False)
class _Channel:
    group: str
    name: str
    unit: str
    values: np.ndarray
    times: np.ndarray | None


def _tdms(nptdms: Any, path: Path) -> list[_Channel]:
    """A waveform states its start and its spacing. Other channels may share a channel of times in their group."""
    channels, clocks = [], dict[Any, Any]()
    for group in nptdms.TdmsFile.read(path).groups():
        own = [channel for channel in group.channels() if len(channel) and channel.dtype.kind in "fiubM"]
        clock = next((c for c in own if c.dtype.kind == "M" or cells.bare(c.name) in ("time", "timestamp")), None)
        for channel in (channel for channel in own if channel is not clock):
            stated = channel.properties
            if clock is not None and len(clock) == len(channel):
                key: Any = group.name
                unit = clock.properties.get("unit_string") or units_in(clock.name)
                times = clocks.get(key, clock[:] if clock.dtype.kind == "M" else clock[:] * (seconds_in(unit) or 1.0))
            elif "wf_increment" in stated:
                start = stated.get("wf_start_time")
                dated = isinstance(start, np.datetime64) and start > np.datetime64("1905")  # LabVIEW's zero is in 1904
                key = (start, stated.get("wf_start_offset", 0), stated["wf_increment"], len(channel))
                times = clocks[key] if key in clocks else key[1] + key[2] * np.arange(len(channel), dtype=float)
                times = later(np.array([start], "M8[us]"), times) if dated and key not in clocks else times
            else:
                key, times = None, None
            clocks[key] = times
            channels.append(_Channel(group.name, channel.name, str(stated.get("unit_string", "")), channel[:], times))
    return channels


def _mdf(asammdf: Any, path: Path) -> list[_Channel]:
    """Physical values in seconds from the start. A sample that is marked invalid is left out."""
    with hushed(logging.getLogger("asammdf"), logging.CRITICAL), asammdf.MDF(path) as file:
        signals = [signal.validate(copy=False) for signal in file.iter_channels(copy_master=False)]
    return [
        _Channel(f"group{signal.group_index}", signal.name, signal.unit, signal.samples, signal.timestamps)
        for signal in signals
        if signal.samples.dtype.kind in "fiub" and signal.samples.ndim == 1 and len(signal.samples)
    ]


def _joined(channels: list[_Channel], source: str, expected: Collection[str]) -> Table:
    """A row for each time at which a channel has a value. Of a file with many channels, the `expected` are enough."""
    names = [channel.name for channel in channels]
    names = [f"{c.group}/{c.name}" if names.count(c.name) > 1 else c.name for c in channels]
    wanted = set(map(cells.key, expected))
    named = dict(zip(names, channels, strict=True))
    clocks = list({id(channel.times): channel.times for channel in channels}.values())
    if not all(np.array_equal(np.asarray(clock), np.asarray(clocks[0])) for clock in clocks[1:]):
        chosen = {name: c for name, c in named.items() if wanted & {cells.key(name), cells.bare(name)}}
        if chosen and len(chosen) < len(named):
            log.info(
                f"{source}: {len(named) - len(chosen)} of {len(named)} channels have other names, and are not used."
            )
        named = chosen or named
        clocks = list({id(channel.times): channel.times for channel in named.values()}.values())
    if not named:
        raise InputError(f"{source} holds no channel of numbers. Check the file.")
    units = [channel.unit for channel in named.values()]
    timed = [clock for clock in clocks if clock is not None]
    lengths = {len(channel.values) for channel in named.values()}
    if not timed and len(lengths) == 1:
        columns = [Typed(channel.values) for channel in named.values()]
        return Table(source, tuple(named), columns, range(1, len(columns[0]) + 1), units=units)
    if len(timed) < len(clocks) or len({clock.dtype.kind == "M" for clock in timed}) > 1:
        raise InputError(f"{source}: its channels share no clock. Store each with its times, or export them as CSV.")
    shared = all(np.array_equal(clock, timed[0]) for clock in timed[1:])
    times, columns = timed[0] if shared else np.unique(np.concatenate(timed)), []
    for channel in named.values():
        values = channel.values if shared else np.full(len(times), np.nan)
        if not shared and channel.times is not None:
            values[np.searchsorted(times, channel.times)] = channel.values
        columns.append(Typed(values))
    return Table(source, ("time", *named), [Typed(times), *columns], range(1, len(times) + 1), units=["s", *units])
