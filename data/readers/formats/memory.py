"""Arrays and xarray objects that a Python program hands over."""

from dataclasses import replace
from typing import Any

import numpy as np

from data.readers.contents import Array, Axis, Contents
from data.readers.conventions import labelled
from data.support.errors import InputError


def read(item: Any, name: str, source: str) -> Contents:
    """An xarray object by its labels; anything else as an array with time first."""
    if hasattr(item, "dims") and hasattr(item, "coords"):
        dataset = item if hasattr(item, "data_vars") else item.to_dataset(name=_name(item))
        arrays = labelled.arrays(labelled.of_xarray(dataset), source)
        for key, array in arrays.items():
            if array.axes[0].name == "dim_0" and not any(axis.time for axis in array.axes):  # xarray's default name
                arrays[key] = replace(array, axes=(replace(array.axes[0], time="assumed"), *array.axes[1:]))
        return Contents(name, source, arrays)
    try:
        values = np.asarray(item)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{source} does not convert to an array ({error}).") from error
    if values.dtype.kind not in "fiubc" or values.ndim < 2:
        raise InputError(
            f"{source} must be numbers of shape (time, *field_shape), an xarray object or a path, but it is "
            f"{type(item).__name__} of shape {values.shape} and type {values.dtype}. A list is several trajectories."
        )
    if np.ma.is_masked(item):
        values = np.where(item.mask, np.nan, values)
    return Contents(name, source, {"field": Array(values, (Axis(time="marked"), *[Axis()] * (values.ndim - 1)))})


def _name(item: Any) -> str:
    return "field" if item.name is None or item.name in item.coords else str(item.name)
