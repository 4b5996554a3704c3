"""NumPy's `.npy`, which stays on disk, and `.npz`, which is read whole. Neither is ever unpickled."""

import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from data.readers.contents import Array, Lazy, reading
from data.readers.conventions.unlabelled import label
from data.support.errors import InputError, log

NO_PICKLES = "Python objects, which only unpickling could read, and that can run code"


def read(path: Path) -> dict[str, Array]:
    """The arrays of a `.npz` by name, or the one array of a `.npy` as `field`."""
    with reading(path, "NumPy's format"):
        if zipfile.is_zipfile(path) and path.suffix.lower() != ".npy":
            return label(_members(path))
        with path.open("rb") as file:
            if _holds_objects(file):
                raise InputError(f"{path} holds {NO_PICKLES}. Save an array of numbers.")
        values = np.load(path, mmap_mode="r", allow_pickle=False)
        if values.dtype.names:  # a record for each step, as `genfromtxt` gives
            return label({name: np.array(values[name]) for name in values.dtype.names})
        return label({"field": Lazy(values.shape, values.dtype, partial(_read, path.resolve()))})


def _read(path: Path, key: Any) -> np.ndarray:
    with reading(path, "a NumPy array"):
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False)[key])


def _members(path: Path) -> dict[str, np.ndarray]:
    members = {}
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as file:
                if _holds_objects(file):
                    log.warning(f"{path}: '{name[:-4]}' is left out. It holds {NO_PICKLES}.")
                    continue
                file.seek(0)
                members[name[:-4]] = np.lib.format.read_array(file, allow_pickle=False)
    return members


def _holds_objects(file: Any) -> bool:
    old = np.lib.format.read_magic(file) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)[2].hasobject
