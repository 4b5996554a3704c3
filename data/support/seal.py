"""A checksum of a whole HDF5 file, which is checked before HDF5 reads a byte of it.

HDF5's own checksums leave out its heap of strings, where one wrong bit can hang the library. The seal stands after the
file's end, where readers do not look. HDF5 cuts it off when a program opens the file for writing, so a file that a user
edits is simply one without a seal, as are those of earlier releases.
"""

import os
import sys
import time
import zlib
from pathlib import Path
from typing import BinaryIO

from data.support.errors import InputError

_MARK = b"rl-roe crc32"
_SIZE = len(_MARK) + 4
_SETTLED = 2.0  # seconds, the coarsest tick of a file system's clock: a younger file could change and keep its time
_checked: set[tuple[int, ...]] = set()


def seal(path: Path) -> None:
    """Append the checksum to a finished file."""
    with path.open("rb+") as file:
        file.write(_MARK + _checksum(file, path.stat().st_size))


def check_seal(path: Path) -> None:
    """Refuse a file that has a seal and has changed since. A file is read once, however often it is opened."""
    with path.open("rb") as file:
        status = os.fstat(file.fileno())
        identity = (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if identity in _checked or status.st_size < _SIZE:
            return
        settled = abs(time.time() - max(status.st_mtime, status.st_ctime)) > _SETTLED
        file.seek(-_SIZE, os.SEEK_END)
        if (end := file.read()).startswith(_MARK) and end != _MARK + _checksum(file, status.st_size - _SIZE):
            if _is_being_written(file):
                return  # HDF5 will say so
            raise InputError(f"{path} is damaged: its contents do not match its checksum. Copy or make it again.")
    if settled:
        _checked.add(identity)


def _checksum(file: BinaryIO, size: int) -> bytes:
    file.seek(0)
    total = 0
    for start in range(0, size, 2**20):
        total = zlib.crc32(file.read(min(2**20, size - start)), total)
    return total.to_bytes(4, "little")


def _is_being_written(file: BinaryIO) -> bool:
    """Whether a program holds HDF5's lock for writing. Windows does not let such a file be read at all."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
