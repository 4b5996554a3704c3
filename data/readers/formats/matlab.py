"""MATLAB files: up to v7 through SciPy, read whole, and v7.3, which is HDF5 and stays on disk.

Axes come in MATLAB's order in both. A structure's fields are named `structure/field`, and the entries of
a cell array `cells/1`, `cells/2` and so on.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from data.readers.contents import Array, Lazy, reading
from data.readers.conventions.unlabelled import label
from data.readers.formats import hdf5, modelica
from data.support.hdf5 import open_hdf5, text
from data.support.limits import check_limit


def read(path: Path) -> dict[str, Array]:
    """The file's numeric arrays. MATLAB has no custom for where time goes, so none is assumed."""
    with reading(path, "a MATLAB file"):
        if modelica.is_result(path):
            return modelica.read(path)
        if not h5py.is_hdf5(path):
            from scipy.io import loadmat

            variables = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
            return label(dict(pair for item in variables.items() for pair in _numeric(*item)), time_first=False)
        with open_hdf5(path) as file:
            values = {
                name: item
                for name, item in hdf5.datasets(path, file, transposed=True).items()
                if not name.startswith("#") and _is_numeric(file[name])
            }
            values |= _cells(path, file)
        return label(values, time_first=False)


def _numeric(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if hasattr(value, "toarray"):  # a sparse matrix
        check_limit("values in a snapshot", math.prod(value.shape), name)
        value = value.toarray()
    if type(value) is not np.ndarray:  # SciPy's subclasses hold objects, such as tables and dates, as raw bytes
        return
    if value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            yield from _numeric(f"{name}/{key}", value[key].item())
    elif value.dtype.names or value.dtype.kind == "O":  # an array of structures, or a cell array
        for i, item in enumerate(value.ravel("F"), 1):
            yield from _numeric(f"{name}/{i}", np.array([item]) if value.dtype.names else item)
    elif value.dtype.kind in "fiubc":
        yield name, value


def _cells(path: Path, file: h5py.File) -> dict[str, Lazy]:
    """In v7.3 a cell array holds references to data sets that lie in a hidden group."""
    stored, found = hdf5.datasets(path, file, transposed=True), {}

    def visit(name: str, item: object) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.external or item.is_virtual:
            return
        if h5py.check_ref_dtype(item.dtype) is h5py.Reference:
            for i, reference in enumerate(np.ravel(file[name][()]), 1):
                if reference and (key := file[reference].name[1:]) in stored and _is_numeric(file[key]):
                    found[f"{name}/{i}"] = stored[key]

    file.visititems(visit)
    return found


def _is_numeric(item: h5py.Dataset) -> bool:
    """Text, objects and empty arrays are stored as integers too."""
    marks = {"MATLAB_empty", "MATLAB_object_decode"}
    sparse = "MATLAB_sparse" in item.parent.attrs  # a group of values and indices
    return text(item.attrs.get("MATLAB_class", "")) != "char" and not sparse and not marks & set(item.attrs)
