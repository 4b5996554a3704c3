"""The entries of `--baselines`: the names of built-in estimators, and users' own classes."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from data.support.errors import InputError


@dataclass(frozen=True)
class OwnClass:
    """A user's estimator as the settings name it. It is scored under `name`."""

    name: str
    class_path: str
    init_args: dict[str, Any] = field(default_factory=dict)


def built_in(entries: Any) -> list[str] | None:
    """The entries that name built-in estimators. None, which stands for all of them, stays None."""
    return None if entries is None else [entry for entry in entries if not _is_own(entry)]


def own_classes(entries: Any) -> list[OwnClass]:
    """The entries that name users' classes. A class that is listed several times is numbered, as in `Nearest-2`."""
    classes, counts = [], Counter[str]()
    for own in map(_own_class, filter(_is_own, entries if isinstance(entries, list | tuple) else ())):
        counts[own.name] += 1
        classes.append(own if counts[own.name] == 1 else replace(own, name=f"{own.name}-{counts[own.name]}"))
    return classes


def _is_own(entry: Any) -> bool:
    return not isinstance(entry, str) or "." in entry


def _own_class(entry: Any) -> OwnClass:
    given = dict(entry) if isinstance(entry, Mapping) else {"class_path": entry}
    path, arguments = given.pop("class_path", None), given.pop("init_args", None) or {}
    if not (isinstance(path, str) and "." in path.strip(".") and isinstance(arguments, Mapping)):
        raise InputError(
            f"--baselines: {entry!r} names no class. Give its module and its name, as in mine.Nearest, or with "
            "arguments as in {class_path: mine.Nearest, init_args: {count: 3}}."
        )
    name = path.rpartition(".")[2]  # in lower case it could be taken for a built-in estimator's, so the path is used
    return OwnClass(path if name.islower() else name, path, {**arguments, **given})
