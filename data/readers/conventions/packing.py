"""From stored numbers to values, by the CF conventions: what marks a value as missing, the scale and the offset."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from data.support.hdf5 import text

_UNWRITTEN = 9.969209968386869e36  # NetCDF's fill value for floats. It turns up in files converted from NetCDF too
_NETCDF_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}  # bytes have none that counts as missing
_RANGE = ("valid_range", "valid_min", "valid_max")


@dataclass(frozen=True, eq=False)
class Packing:
    """How to decode one variable.

    Attributes:
        stored: The type that the stored bits stand for, which `_Unsigned` may change.
        fills: Stored values that are missing.
        valid: The lowest and highest stored value that is not missing.
    """

    stored: np.dtype
    dtype: np.dtype
    fills: np.ndarray
    valid: tuple[float, float] | None = None
    scale: float | None = None
    offset: float | None = None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values)
        if values.dtype.kind not in "fiu":
            return values
        values = values.astype(self.stored, copy=False)
        missing = np.isin(values, self.fills)
        if self.valid is not None:
            missing |= (values < self.valid[0]) | (values > self.valid[1])
        if self.scale is None and self.offset is None and not missing.any():
            return values.astype(self.dtype, copy=False)
        result = values.astype(self.dtype)
        result[missing] = np.nan
        if self.scale is not None:
            result *= self.scale
        if self.offset is not None:
            result += self.offset
        return result


def packing_of(dtype: np.dtype, attributes: Mapping[str, Any], fill: Any = None, *, netcdf: bool = False) -> Packing:
    """Read a variable's attributes.

    Args:
        fill: What HDF5 or Zarr gives for values that were never written. Zero is their default, and counts as data.
        netcdf: Whether NetCDF's default fill values for integers apply.
    """
    if dtype.kind not in "fiu":
        return Packing(dtype, dtype, np.empty(0))
    dtype = stored = dtype.newbyteorder("=")
    unsigned = text(attributes.get("_Unsigned", "")).lower()
    if dtype.kind in "iu" and unsigned in ("true", "false"):
        stored = np.dtype(f"{'u' if unsigned == 'true' else 'i'}{dtype.itemsize}")
    scale, offset = (next(iter(_numbers(attributes.get(key))), None) for key in ("scale_factor", "add_offset"))
    marks = [value for key in ("_FillValue", "missing_value") for value in _numbers(attributes.get(key))]
    # An unsigned code with an offset starts at the lowest value that could ever occur, and by custom 0 is its fill.
    fills_by_custom = [value for key in ("fill_value", "FillValue") for value in _numbers(attributes.get(key))]
    marks += [value for value in (*_numbers(fill), *fills_by_custom) if value or (stored.kind == "u" and offset)]
    if dtype.kind == "f" and dtype.itemsize >= 4:
        marks.append(np.float64(_UNWRITTEN))
    elif netcdf and "_FillValue" not in attributes and dtype.str[1:] in _NETCDF_FILLS:
        marks.append(dtype.type(_NETCDF_FILLS[dtype.str[1:]]))
    fills = np.array([value for mark in marks if (value := _as_stored(mark, dtype, stored)) is not None], stored)
    valid = _valid(attributes, dtype, stored, scale, offset)
    factors = [value.dtype for value in (scale, offset) if value is not None]
    result = np.result_type(stored, np.float32, *factors) if factors or fills.size or valid else stored
    return Packing(stored, result, fills, valid, scale, offset)


def after_decoding(dtype: np.dtype, attributes: Mapping[str, Any], encoding: Mapping[str, Any]) -> Packing:
    """For a variable that xarray has unpacked. It leaves the valid range to its user, in the units of the packing."""
    if np.dtype(dtype).kind != "f":
        return packing_of(dtype, {})
    factors = {key: encoding[key] for key in ("scale_factor", "add_offset") if key in encoding}
    limits = {key: attributes[key] for key in _RANGE if key in attributes}
    packed = packing_of(np.dtype(encoding.get("dtype", dtype)), limits | factors)
    if packed.valid is None or not factors:
        return packing_of(dtype, attributes)
    slack = 0.5 * (packed.stored.kind != "f")  # half a step, since unpacking rounds
    scale, offset = float(packed.scale or 1), float(packed.offset or 0)
    ends = [(float(end) + by) * scale + offset for end, by in zip(packed.valid, (-slack, slack), strict=True)]
    return packing_of(dtype, {"valid_range": sorted(ends)})


def _numbers(value: Any) -> list[Any]:
    """An attribute's numbers, also where it spells them as text."""
    values = np.ravel([] if value is None else value)
    if values.dtype.kind in "SUO":
        with suppress(ValueError):
            return [np.float64(word) for item in values for word in text(item).replace(",", " ").split()]
    return list(values) if values.dtype.kind in "fiu" else []


def _as_stored(value: Any, dtype: np.dtype, stored: np.dtype) -> Any:
    """A mark in the stored type; None if no stored value can equal it."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return dtype.type(value)
    for kind in (stored, dtype) if np.isfinite(value) and value == int(value) else ():
        if np.iinfo(kind).min <= int(value) <= np.iinfo(kind).max:
            return np.array(int(value), kind).astype(stored)[()]
    return None


def _valid(
    attributes: Mapping[str, Any], dtype: np.dtype, stored: np.dtype, scale: Any, offset: Any
) -> tuple[float, float] | None:
    both, low, high = (_numbers(attributes.get(key)) for key in _RANGE)
    given = both if len(both) == 2 else [next(iter(low), None), next(iter(high), None)]
    if given[0] is None and given[1] is None:
        return None
    limits = []
    for end, infinite in zip(given, (-np.inf, np.inf), strict=True):
        exact = None if end is None else _as_stored(end, dtype, stored)
        limits.append(infinite if end is None else float(end if exact is None else exact))
    if dtype.kind != "f" and (scale or offset) and all(end is None or end.dtype.kind == "f" for end in given):
        # CF wants the range in the stored type. Files such as NCEP's give it in the unpacked one, and in its units.
        ends = (np.array([np.nan if end is None else end for end in given], float) - (offset or 0)) / (scale or 1)
        ends = np.where(np.isnan(ends), np.sign(scale or 1) * np.array([-np.inf, np.inf]), ends)
        too_wide = 4 * 256.0**stored.itemsize < np.ptp(ends) < np.inf  # so it is in stored units after all
        if ends.min() <= np.iinfo(stored).max and ends.max() >= np.iinfo(stored).min and not too_wide:
            limits = [ends.min() - 0.5, ends.max() + 0.5]
    return (limits[0], limits[1]) if limits[0] < limits[1] else None
