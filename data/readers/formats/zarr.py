"""Zarr 2 and 3 folders, written by xarray or not. The values stay on disk."""

import base64
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from data.readers.contents import TIME_NAMES, Array, Lazy, reading
from data.readers.conventions import labelled
from data.readers.conventions.packing import Packing, packing_of
from data.readers.conventions.unlabelled import label, since_epoch
from data.support.errors import InputError, require


def read(path: Path) -> dict[str, Array]:
    """The store's arrays, or its only one as `field`."""
    zarr = require("zarr", "formats", f"Reading {path}")
    location = path.resolve()
    with reading(path, "Zarr"):
        # Consolidated metadata could name other codecs than the ones checked here, so they are never used.
        root = zarr.open(location, mode="r")
        if isinstance(root, zarr.Group):
            root = zarr.open_group(location, mode="r", use_consolidated=False)
        members = _arrays(root) if isinstance(root, zarr.Group) else {"field": root}
        for name, member in members.items():
            if _unpickles({key: value for key, value in member.metadata.to_dict().items() if key != "attributes"}):
                raise InputError(
                    f"{path}: '{name}' is stored with the pickle codec, and unpickling can run code. "
                    "Save the store without it."
                )
        values = {name: _values(path, item) for name, item in members.items()}
        named = [_axes(item) is not None for item in members.values() if len(item.shape) > 1]
        if not (isinstance(root, zarr.Group) and named and all(named)):
            clocks = (name for name in members if name.rpartition("/")[2].lower() in TIME_NAMES)
            dates = {n: own for n in clocks if (own := since_epoch(values[n], members[n].attrs)) is not None}
            return label(values | dates, {name: str(item.attrs.get("units", "")) for name, item in members.items()})
        groups: dict[str, dict[str, labelled.Variable]] = {}
        for name, item in members.items():
            group, _, leaf = name.rpartition("/")
            axes = _axes(item) or (leaf,) * len(item.shape)  # a vector that names no axis is its own
            groups.setdefault(group, {})[leaf] = labelled.Variable(axes, values[name], dict(item.attrs))
        found: dict[str, Array] = {}
        for group, variables in groups.items():
            sizes = {pair for item in variables.values() for pair in zip(item.dims, item.values.shape, strict=True)}
            for parent in (key for key in sorted(groups, reverse=True) if group.startswith(f"{key}/" * bool(key))):
                # A group sees the coordinates of its parents.
                shared = {key: v for key, v in groups[parent].items() if (key, *v.values.shape) in sizes}
                variables = shared | variables
            found |= labelled.arrays(variables, str(path), group)
        return found


def _read(path: Path, array: Any, packing: Packing, key: Any) -> np.ndarray:
    with reading(path, "Zarr"):
        return packing(array[key])


def _values(path: Path, array: Any) -> Lazy:
    attributes = dict(array.attrs)
    if isinstance(fill := attributes.get("_FillValue"), str) and fill.endswith("="):
        with suppress(ValueError):  # xarray spells a float's bytes in base64, since JSON has no NaN
            attributes["_FillValue"] = np.frombuffer(base64.b64decode(fill), "<f8")
    # Zero is the library's default. Only in Zarr 2 may it be a mark too, since xarray keeps `_FillValue` there.
    may_mark = (
        array.metadata.zarr_format == 2 and _axes(array) and not {"_FillValue", "missing_value"} & set(attributes)
    )
    packing = packing_of(array.dtype, attributes, array.fill_value if may_mark or array.fill_value != 0 else None)
    return Lazy(tuple(array.shape), packing.dtype, partial(_read, path, array, packing))


def _arrays(group: Any) -> dict[str, Any]:
    members = sorted(group.members(max_depth=None, use_consolidated_for_children=False), key=lambda pair: pair[0])
    return {name: member for name, member in members if hasattr(member, "dtype")}


def _axes(array: Any) -> tuple[str, ...] | None:
    names = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None) or ()
    return tuple(map(str, names)) if len(names) == len(array.shape) and all(names) else None


def _unpickles(metadata: object) -> bool:
    if isinstance(metadata, dict):
        named = any("pickle" in str(metadata.get(key, "")).lower() for key in ("id", "name"))
        return named or any(map(_unpickles, metadata.values()))
    if isinstance(metadata, list | tuple):
        return any(map(_unpickles, metadata))
    return getattr(metadata, "codec_id", None) == "pickle"
