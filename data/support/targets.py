"""The check that a command makes before it works: what it is about to write can be written, and destroys nothing."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from data.support.errors import InputError


def refuse_overwriting(option: str, target: Path, kept: Mapping[str, Iterable[str | Path | None]]) -> None:
    """Refuse a `target` that is one of the `kept` paths under any name, or a file that stands in a kept folder.

    `kept` lists the paths by what they are, as in {"one of this command's inputs": [...]}.
    """
    real = Path(os.path.realpath(target))
    places = [real, *real.parents] if real.is_file() else [real]
    for what, paths in kept.items():
        if any(_same(place, Path(path)) for path in paths if path for place in places):
            raise InputError(f"{option} {target} would overwrite {what}. Choose another name.")


def check_writable(option: str, target: Path) -> None:
    """Refuse a `target` that cannot be made. Nothing is left behind."""
    folder = next(parent for parent in target.absolute().parents if os.path.lexists(parent))
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{option} {target} cannot be written in {folder}: {error.strerror}. Choose another folder."
        ) from error


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return one == Path(os.path.realpath(other))
