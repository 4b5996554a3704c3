"""Variables whose axes have names, as in NetCDF, GRIB, Zarr and xarray, read by the CF conventions."""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from data.positions import canonical
from data.readers.contents import RUN_NAME, TIME_NAMES, Array, Axis, Lazy, reading, whole
from data.readers.conventions.packing import Packing, after_decoding, packing_of
from data.readers.conventions.unlabelled import POSITION, with_dates
from data.support.errors import log, require
from data.support.hdf5 import texts
from data.time import seconds_in
from data.trajectories import States

if TYPE_CHECKING:
    import xarray

OPEN_OPTIONS: dict[str, Any] = {
    "decode_times": False,
    "decode_timedelta": False,
    "mask_and_scale": False,
    "cache": False,
    "chunks": None,
}
"""Times are decoded here, axis by axis, so that one that does not decode cannot keep a file shut. Values are unpacked
here too, since xarray knows neither valid ranges nor NetCDF's default fill values."""

_GLOBE = ("latitude", "longitude")
_DEGREES = re.compile(r"degrees?[ _]?(?:(n|north)|e|east)")
_SINCE_1970 = "seconds since 1970-01-01"
_AMBIGUOUS_CLOCKS = {"t", "ts", "tt"}  # temperatures too


@dataclass(frozen=True, eq=False)
class Variable:
    """Unpacked values with the names of their axes. `coordinate` says that the file lists it as one."""

    dims: tuple[str, ...]
    values: States
    attrs: Mapping[str, Any]
    coordinate: bool = False

    def attribute(self, name: str) -> str:
        """An attribute as text; empty if there is none."""
        return str(self.attrs.get(name, "")).strip()


def _read(dataset: "xarray.Dataset", name: Any, packing: Packing, path: Path | None, kind: str, key: Any) -> np.ndarray:
    if path is None:
        return packing(dataset.variables[name][key].values)
    with reading(path, kind), dataset:  # closing leaves no lock on the file, and xarray opens it again on the next read
        return packing(dataset.variables[name][key].values)


def of_xarray(dataset: "xarray.Dataset", path: Path | None = None, kind: str = "") -> dict[str, Variable]:
    """The variables of a data set in memory, or of one opened from `path` with `OPEN_OPTIONS`."""
    found = {}
    for name, item in dataset.variables.items():
        attrs, listed = dict(item.attrs), name in dataset.coords
        if listed:  # a range that was true of the longitudes before they were shifted must not erase them
            attrs = {key: value for key, value in attrs.items() if not key.startswith("valid_")}
        if path is None:
            packing = after_decoding(item.dtype, attrs, item.encoding)
        else:
            packing = packing_of(item.dtype, attrs, netcdf=kind == "NetCDF" and not listed)
        for key in ("coordinates", "cell_measures"):
            attrs.setdefault(key, item.encoding.get(key) or "")
        values = Lazy(item.shape, packing.dtype, partial(_read, dataset, name, packing, path, kind))
        # Coordinates are small, and each read of a file opens it anew.
        loaded = packing(item.values) if listed and item.ndim < 2 else values
        found[str(name)] = Variable(tuple(map(str, item.dims)), loaded, attrs, listed)
    return found


def arrays(variables: Mapping[str, Variable], source: str, group: str = "") -> dict[str, Array]:
    """The numeric variables, without their values."""
    sizes = {d: size for item in variables.values() for d, size in zip(item.dims, item.values.shape, strict=True)}
    axes = {dimension: _axis(variables, dimension, sizes, source) for dimension in sizes}
    times = {dimension for dimension, axis in axes.items() if axis.time}
    bounds = {item.attribute(key) for item in variables.values() for key in ("bounds", "climatology")}
    listed = {name for item in variables.values() for name in item.attribute("coordinates").split()}
    listed |= {name for name, item in variables.items() if item.coordinate or item.dims == (name,)}
    positions = {
        name: fixed
        for name, item in variables.items()
        if name not in sizes and name not in bounds and _is_position(name, item, name in listed, times)
        if (fixed := _fixed(name, item, times, source)) is not None
    }
    positions = positions or _pair_of_coordinates(variables, listed - bounds, axes)
    clocks = [name for name, item in variables.items() if not item.dims and _is_clock(name, item)]
    clocks += [name for name in times & variables.keys() if sizes[name] == 1 and " since " in axes[name].units]
    moments = [_moment(variables[name], source) for name in sorted(clocks, key=lambda n: _rank(n, variables[n]))]
    moment = next((moment for moment in reversed(moments) if moment is not None), None)
    measures = {name: _measure(item, variables, times) for name, item in variables.items()}
    cell_sizes = {name: whole(variables[name].values).astype(float) for name in set(measures.values()) if name}
    found = {}
    for name, item in variables.items():
        if item.values.dtype.kind not in "fiubc" or not item.dims or name in listed | bounds or name in positions:
            continue
        own = tuple(axes[dimension] for dimension in item.dims)
        points = _points(item, own, positions, variables)
        array = Array(item.values, own, item.attribute("units"), points, moment)
        if measure := measures[name]:
            array = replace(array, cell_sizes=_spread(cell_sizes[measure], variables[measure].dims, item.dims))
        if name in cell_sizes or name.lower().endswith(("_bnds", "_bounds")):
            array = replace(array, aside=f"the {'sizes' if name in cell_sizes else 'bounds'} of cells")
        found[f"{group}/{name}".strip("/")] = array
    return found


def _measure(item: Variable, variables: Mapping[str, Variable], times: set[str]) -> str:
    """The variable that holds the sizes of this one's cells, from an attribute such as `area: areacella`.

    A volume comes before an area. Empty if it lies in another file, as CF allows, or changes with time.
    """
    stated = dict(re.findall(r"(\w+):\s*(\S+)", item.attribute("cell_measures")))
    names = (stated[kind] for kind in ("volume", "area") if stated.get(kind) in variables)
    return next((name for name in names if set(variables[name].dims) <= set(item.dims) - times), "")


def _spread(values: np.ndarray, dims: tuple[str, ...], onto: tuple[str, ...]) -> np.ndarray:
    """Values along some of the dimensions `onto`, shaped to broadcast along all of them."""
    order = sorted(range(len(dims)), key=lambda i: onto.index(dims[i]))
    return values.transpose(order)[tuple(slice(None) if dimension in dims else None for dimension in onto)]


def _pair_of_coordinates(
    variables: Mapping[str, Variable], listed: set[str], axes: Mapping[str, Axis]
) -> dict[str, Variable]:
    """Two listed coordinates that span a grid whose axes only count are its positions, whatever they are called."""
    pair = {
        name: item
        for name, item in variables.items()
        if name in listed and len(item.dims) == 2 and item.values.dtype.kind == "f"
        if all(not axes[dimension].time and _is_counter(axes[dimension]) for dimension in item.dims)
    }
    return pair if len(pair) == 2 and len({item.dims for item in pair.values()}) == 1 else {}


def _on_the_globe(name: str, item: Variable) -> str | None:
    """Whether it is "latitude" or "longitude", by its standard name, units, own name or description."""
    if (standard := item.attribute("standard_name")) in _GLOBE or standard.startswith("grid_l"):
        return standard if standard in _GLOBE else None  # a rotated grid's own are not the Earth's
    if match := _DEGREES.fullmatch(item.attribute("units").lower()):
        return _GLOBE[match[1] is None]
    if canonical(name) in _GLOBE:
        return canonical(name)
    described = re.match("latitude|longitude", (item.attribute("long_name") or item.attribute("description")).lower())
    return described[0] if described and item.attribute("units").lower()[:3] in ("", "deg", "rad") else None


def _is_position(name: str, item: Variable, listed: bool, times: set[str]) -> bool:
    if item.values.dtype.kind not in "fiu" or not set(item.dims) - times:
        return False
    if _on_the_globe(name, item):
        return True
    projected = item.attribute("standard_name").startswith("projection_") or item.attribute("axis") in ("X", "Y")
    named = POSITION.fullmatch(name.lower()) or (listed and (projected or re.fullmatch(r"[xy](c|_\w+)", name.lower())))
    return bool(named) and (listed or bool(times)) and not times & set(item.dims)


def _fixed(name: str, item: Variable, times: set[str], source: str) -> Variable | None:
    """Positions without the axis of time along which WRF repeats them."""
    first, last = (
        np.asarray(item.values[tuple(end if d in times else slice(None) for d in item.dims)])
        for end in (slice(0, 1), slice(-1, None) if times & set(item.dims) else slice(0, 1))
    )
    if not first.size:
        return None
    if not np.allclose(first, last, equal_nan=True):
        log.warning(f"{source}: '{name}' changes with time. Values are kept point by point, at the first positions.")
    values = first.squeeze(tuple(i for i, dimension in enumerate(item.dims) if dimension in times))
    if _on_the_globe(name, item) and item.attribute("units").lower().startswith("rad"):
        values = np.degrees(values)
    return replace(item, dims=tuple(d for d in item.dims if d not in times), values=values)


def _points(
    item: Variable, axes: tuple[Axis, ...], positions: Mapping[str, Variable], variables: Mapping[str, Variable]
) -> dict[str, np.ndarray]:
    fitting = {
        name: position
        for name, position in positions.items()
        # Along an axis that has its own coordinates, a further vector is a label and not a mesh.
        if set(position.dims) <= set(item.dims)
        and (
            len(position.dims) > 1
            or _is_counter(axes[item.dims.index(position.dims[0])])
            or _on_the_globe(name, position)
        )
    }
    # Axes with names such as yt_ocean stay as they are, and give latitude and longitude beside them.
    own = {d: variables[d] for d in item.dims if d in variables and variables[d].dims == (d,)}
    own = {d: v for d, v in own.items() if v.values.dtype.kind in "fiu" and _on_the_globe(d, v)}
    if not fitting and any(canonical(dimension) not in _GLOBE for dimension in own):
        fitting = own
    points, named = dict[str, np.ndarray](), item.attribute("coordinates").split()
    for name, position in sorted(fitting.items(), key=lambda pair: bool(named) and pair[0] not in named):
        kind = _on_the_globe(name, position)
        if kind is None or kind not in map(canonical, points):
            key = name if kind in (None, canonical(name)) else str(kind)
            points[key] = _spread(whole(position.values), position.dims, item.dims)
    return points


def _is_counter(axis: Axis) -> bool:
    return axis.values is None or (axis.values.dtype.kind in "iu" and bool((np.diff(axis.values) == 1).all()))


def _axis(variables: Mapping[str, Variable], name: str, sizes: Mapping[str, int], source: str) -> Axis:
    along = {key: item for key, item in variables.items() if item.dims == (name,)}
    own = along.get(name)
    clocks = [key for key, item in along.items() if _is_time(key, item) and (key == name or _is_date(item))]
    if own is None or own.values.dtype.kind in "fiu":
        # Dates as text count beside a step's number too. A name alone counts only where there is nothing else.
        spelled = [key for key, item in along.items() if key.lower() in TIME_NAMES and item.values.dtype.kind in "SUOT"]
        clocks += spelled
    if not clocks and own is None:
        clocks = [key for key in along if key.lower() in TIME_NAMES - _AMBIGUOUS_CLOCKS]
    elsewhere = any(other.lower() in TIME_NAMES for other in sizes) and name.lower() not in TIME_NAMES
    if elsewhere and not (own is not None and _is_time(name, own)):
        clocks = []  # a date beside each station does not make the stations a time axis
    for key in sorted(clocks, key=lambda key: (*_rank(key, along[key]), key == name), reverse=True):
        times, units = _times(along[key], f"{source}: '{key}'")
        if times is not None:
            return Axis(name, times, units, "marked", origin=f"'{key}', along '{name}'" * (key != name))
    values = whole(own.values) if own is not None and own.values.dtype.kind in "fiu" else None
    member = own is not None and own.attribute("standard_name") == "realization"
    role: Any = "runs" if member or name == "number" or RUN_NAME.fullmatch(name.lower()) else None
    labels = texts(whole(own.values)) if own is not None and own.values.dtype.kind in "SUOT" else ()
    return Axis(name, values, time="marked" if clocks or name.lower() in TIME_NAMES else None, role=role, labels=labels)


def _rank(name: str, item: Variable) -> tuple[bool, bool]:
    """A sort key for rival times: dates win over numbers, and the time for which a forecast holds over its start."""
    dated = _is_date(item) or item.values.dtype.kind in "SUOT"
    return dated, name == "valid_time" or item.attribute("standard_name") == "time"


def _is_date(item: Variable) -> bool:
    return item.values.dtype.kind == "M" or " since " in item.attribute("units")


def _is_clock(name: str, item: Variable) -> bool:
    return _is_time(name, item) and name != "T" and (name.lower() in TIME_NAMES or _is_date(item))


def _is_time(name: str, item: Variable) -> bool:
    return (
        name.lower() in TIME_NAMES
        or _is_date(item)
        or item.values.dtype.kind == "m"
        or item.attribute("axis").upper() == "T"
        or item.attribute("standard_name") in ("time", "forecast_period")
    )


def _moment(item: Variable, where: str) -> Any:
    """The one time that a variable holds, as `Array.moment` has it."""
    times, units = _times(item, where)
    if times is not None and " since " in units and seconds_in(units):
        cftime, calendar = require("cftime", "formats", f"Reading {where}"), item.attribute("calendar") or "standard"
        with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
            date = cftime.num2date(times.item(), units, calendar)
            return np.timedelta64(cftime.date2num(date, "microseconds since 0001-01-01", calendar), "us")
    return None if times is None else times.ravel()[0]


def _times(item: Variable, where: str) -> tuple[np.ndarray | None, str]:
    values, units = np.atleast_1d(whole(item.values)), item.attribute("units")
    if values.dtype.kind in "fiu" and " since " in units:
        xarray = require("xarray", "formats", f"Reading {where}")
        calendar = item.attribute("calendar") or "standard"
        try:
            with warnings.catch_warnings(action="ignore"):
                coded = xarray.Variable("time", values, {"units": units, "calendar": calendar})
                return xarray.coders.CFDatetimeCoder(use_cftime=False).decode(coded).values, ""
        except (ValueError, OverflowError):
            log.info(f"{where} ({units}, {calendar} calendar) does not decode to dates, so it stays in numbers.")
    if values.dtype.kind == "O" and values.size and hasattr(values[0], "calendar"):
        return require("cftime", "formats", f"Reading {where}").date2num(values, _SINCE_1970).astype(float), "s"
    if values.dtype.kind in "SUOT":
        return with_dates(values, where), ""
    if values.dtype.kind == "f" and "%Y%m%d" in units:  # CDO's absolute axis: 20210131.5 is noon
        days = with_dates(np.array([f"{day:08.0f}" for day in np.floor(values)]), where)
        if days is not None:
            return days + np.round(values % 1 * 86400).astype("timedelta64[s]"), ""
    return (values, units) if values.dtype.kind in "fiumM" else (None, "")
