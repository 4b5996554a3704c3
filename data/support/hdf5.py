"""Opening the product's own HDF5 files: their kind and version are checked, and they cannot reach other files."""

import importlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from data.support.atomic import atomic
from data.support.errors import InputError
from data.support.seal import check_seal, seal


def text(value: object) -> str:
    """An attribute as text, however the program that wrote it stores strings."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def texts(value: object) -> tuple[str, ...]:
    """An attribute that holds one string or several."""
    return tuple(text(item) for item in np.atleast_1d(np.asarray(value, dtype=object)))


def open_hdf5(path: Path, *, checked: bool = False) -> h5py.File:
    """Open any HDF5 file for reading, or say why it does not open.

    A file's checksum is checked first, unless that was `checked` already, perhaps by another process.
    """
    if not path.exists():
        raise InputError(f"{path}: no such file. Check the path.")
    if path.is_dir():
        raise InputError(f"{path} is a folder, where an HDF5 file was expected.")
    try:
        if not checked:
            check_seal(path)
        return h5py.File(path, "r")
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: permission denied.") from error
    except OSError as error:
        if "unable to lock" in str(error) or "already open for write" in str(error):
            raise InputError(
                f"{path} is locked: another program is still writing it. Let that finish, or read a copy. On a file "
                "system without locks, set HDF5_USE_FILE_LOCKING=FALSE."
            ) from error
        if "truncated" in str(error) or h5py.is_hdf5(path):
            raise InputError(f"{path} is truncated or damaged ({error}). Copy or make it again.") from error
        raise InputError(f"{path} is {'not an HDF5 file' if path.stat().st_size else 'empty'}.") from error


def read_values(item: h5py.Dataset, key: Any) -> np.ndarray:
    """`item[key]`. HDF5 reports a compression filter that it lacks as it does damage, so that is told apart here."""
    try:
        return np.asarray(item[key])
    except OSError as error:
        pipeline = item.id.get_create_plist()
        filters = [pipeline.get_filter(i)[0] for i in range(pipeline.get_nfilters())]
        if all(map(h5py.h5z.filter_avail, filters)):
            raise
        with suppress(ImportError):
            importlib.import_module("hdf5plugin")  # registers Blosc, Zstandard, LZ4, ZFP and more
        if lacking := [code for code in filters if not h5py.h5z.filter_avail(code)]:
            raise InputError(
                f"{item.file.filename}: '{item.name}' is compressed with HDF5's filter {lacking[0]}, which is not "
                "installed. Most come with: pip install hdf5plugin"
            ) from error
        return np.asarray(item[key])


@contextmanager
def open_stored(path: Path, kind: str, newest: int) -> Iterator[h5py.File]:
    """Open a file whose `format` attribute is `kind`. A part that is missing or unreadable is named as damage."""
    with open_hdf5(path) as file:
        found = text(file.attrs.get("format", "unmarked"))
        if found != kind:
            raise InputError(f"{path} is not a '{kind}' file: its format is '{found}'.")
        try:
            version = int(np.asarray(file.attrs.get("version", 1)).item())
            if version > newest:
                raise InputError(
                    f"{path} has format version {version}, newer than this rl-roe reads ({newest}). Upgrade rl-roe."
                )
            refuse_outside_references(file, path)
            yield file
        except InputError:
            raise
        except (KeyError, OSError, RuntimeError, TypeError, ValueError, IndexError) as error:
            raise InputError(f"{path} is damaged or incomplete ({error}). Copy or make it again.") from error


@contextmanager
def create_stored(path: str | Path, kind: str, version: int) -> Iterator[h5py.File]:
    """Write a marked file with its checksum, whole or not at all. A full disk raises `OSError`."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_sieve_buf_size(0)  # else small writes wait in a buffer, and fail in a finaliser that cannot raise
    with atomic(path) as draft:
        file = h5py.File(h5py.h5f.create(os.fsencode(draft), h5py.h5f.ACC_TRUNC, fapl=access))
        try:
            file.attrs.update(format=kind, version=version)
            yield file
            file.flush()
        except (OSError, RuntimeError) as error:
            if number := re.search(r"errno = (\d+)", str(error)):
                raise OSError(int(number[1]), os.strerror(int(number[1])), str(path)) from error
            raise
        finally:
            with suppress(OSError, RuntimeError):  # after a flush it cannot fail, and after a failure it adds nothing
                file.close()
        seal(draft)


def refuse_outside_references(file: h5py.File, path: Path) -> None:
    """Refuse external links, external storage and virtual data sets, which HDF5 would follow to any file."""

    def reaches_outside(name: str, link: object) -> str | None:
        if isinstance(link, h5py.ExternalLink):
            return name
        item = file[name] if isinstance(link, h5py.HardLink) else None
        return name if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual) else None

    if name := file.visititems_links(reaches_outside):
        raise InputError(f"{path}: '{name}' refers to another file. Store the values in the file itself.")
