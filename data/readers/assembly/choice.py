"""Which arrays make the state. What the metadata leave open, the user is asked."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from data.readers.contents import Array, Contents, flag, some, whole
from data.readers.formats.modelica import INDICES
from data.support.errors import InputError
from data.trajectories import natural_order


def variables(contents: Contents, variable: str | None) -> dict[str, dict[str, Array]]:
    """The state's arrays by name, for each group of the file that holds them all; "" is the file itself."""
    names = split_names(variable) if variable else _default(contents)
    if list(contents.arrays) == ["field"] and len(names) == 1:  # a nameless array may stand beside named ones
        return {"": contents.arrays}
    members: dict[str, list[str]] = {"": list(contents.arrays)}
    for name in contents.arrays:
        for group in list(PurePosixPath(name).parents)[:-1]:
            members.setdefault(str(group), []).append(name)
    for groups in ([""], sorted(members.keys() - {""}, key=natural_order)):
        found = {group: chosen for group in groups if (chosen := _in_group(contents, group, members[group], names))}
        if found:
            return found
    missing = [name for name in names if not matching(name, contents.arrays)] or names
    raise InputError(
        f"{contents.source} has no variable {', '.join(map(repr, missing))}. "
        f"Choose with {flag('variable')} from: {_choices(contents, contents.arrays) or 'nothing numeric'}."
    )


def columns(contents: Contents, variable: str | None) -> Array | None:
    """Of a table with a column for each point, the columns that `variable` names; None if it does not name any.

    As in Modelica, `rod.T` names `rod.T[1]`, `rod.T[2]` and so on.
    """
    table = contents.arrays.get("field")
    if not variable or table is None or len(contents.arrays) > 1 or table.axes[-1].name != "column":
        return None
    labels = table.axes[-1].labels
    found = [
        [i for i, own in enumerate(labels) if name in (own, INDICES.sub("", own))] for name in split_names(variable)
    ]
    if not all(found):
        return None
    kept = list(dict.fromkeys(i for own in found for i in own))
    rest = [label for i, label in enumerate(labels) if i not in kept]
    axes = (*table.axes[:-1], replace(table.axes[-1], labels=tuple(labels[i] for i in kept)))
    notes = (f"{some(rest, 8)} (not chosen)",) * bool(rest)
    return replace(table, values=whole(table.values)[..., kept], axes=axes, left_out=notes + table.left_out)


def split_names(variable: str) -> list[str]:
    """The names in `NAME[,NAME]`."""
    if not (names := [name.strip().strip("/") for name in variable.split(",") if name.strip()]):
        raise InputError(f"{flag('variable')} names no variable. Give NAME or NAME,NAME.")
    return names


def matching(name: str, names: Iterable[str]) -> list[str]:
    """`name` itself, else the components of that vector, else the one name that differs only by a unit or in case."""
    names = list(names)
    if name in names:
        return [name]
    parts = [other for other in names if re.fullmatch(re.escape(name) + r"(:\d+|_[0-2XYZxyz])", other)]
    alike = [other for other in names if name == re.sub(r"\s*[(\[].*", "", other)]
    alike = alike or [other for other in names if len(name) > 1 and other.casefold() == name.casefold()]  # T is not t
    return parts or (alike if len(alike) == 1 else [])


def _default(contents: Contents) -> list[str]:
    arrays = {name: array for name, array in contents.arrays.items() if not array.aside}
    if contents.one_state and arrays:
        first = next(iter(arrays.values()))
        return [name for name, array in arrays.items() if _on_same_points(array, first)]
    fields = [name for name, array in arrays.items() if len(array.long_axes) > 1]
    fields = fields or [name for name, array in arrays.items() if len(arrays) == 1 and len(array.shape) > 1]
    fields = [name for name in fields if any(axis.time == "marked" for axis in arrays[name].axes)] or fields
    if not fields:
        left_out = [note for array in contents.arrays.values() for note in array.left_out]
        raise InputError(
            f"{contents.source} holds no array of numbers with an axis of time and one of space. "
            f"It has: {some([*_shapes(contents, contents.arrays), *dict.fromkeys(left_out)]) or 'nothing numeric'}."
        )
    bases = list(dict.fromkeys(name.rpartition("/")[2] for name in fields))
    if len({re.sub(r":\d+$", "", base) for base in bases}) > 1:
        raise InputError(
            f"{contents.source} holds several fields. "
            f"Choose one or more with {flag('variable')} from: {_choices(contents, fields)}."
        )
    return fields if len(fields) == 1 else bases


def _on_same_points(array: Array, first: Array) -> bool:
    same = array.shape == first.shape and array.points.keys() == first.points.keys()
    return same and all(np.array_equal(p, first.points[name], equal_nan=True) for name, p in array.points.items())


def _in_group(contents: Contents, group: str, members: list[str], names: list[str]) -> dict[str, Array]:
    prefix = f"{group}/" if group else ""
    matches = [matching(prefix + name, members) for name in names]
    return {m.removeprefix(prefix): contents.arrays[m] for match in matches for m in match} if all(matches) else {}


def _choices(contents: Contents, names: Iterable[str]) -> str:
    return some(_shapes(contents, names))


def _shapes(contents: Contents, names: Iterable[str]) -> list[str]:
    return [f"{name} {contents.arrays[name].shape}" for name in names]
