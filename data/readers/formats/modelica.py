"""The result files of Dymola, OpenModelica and their kin, which are MATLAB 4 files with a matrix `Aclass`.

Such a file names every scalar by itself. Those that differ only in their indices make one array here, so `rod.T[1]` and
`rod.T[2]` are `rod.T`, and `wall.layer[1].T` is part of `wall.layer.T`.
"""

import re
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from data.readers.contents import Array, Axis, Lazy
from data.support.errors import InputError

INDICES = re.compile(r"\[([\d, ]+)\]")
_UNIT = re.compile(r"\[([^\[\]|:]*)[^\[\]]*\]\s*$")  # as in "Temperature [K|degC]", where degC is only for display


def is_result(path: Path) -> bool:
    """Whether a MATLAB file starts with the matrix `Aclass`, whose name follows a header of 20 bytes."""
    with path.open("rb") as file:
        return file.read(27)[20:] == b"Aclass\0"


def read(path: Path) -> dict[str, Array]:
    """The variables that change with time. Parameters and constants are passed over."""
    from scipy.io import loadmat

    matrices = loadmat(path, chars_as_strings=False)
    kind = _lines(matrices["Aclass"])
    if kind[0] != "Atrajectory":
        raise InputError(f"{path} holds a Modelica '{kind[0]}', and no simulation. Give a simulation's result file.")
    if "binTrans" in kind:
        matrices = {name: np.transpose(matrix) for name, matrix in matrices.items()}
    if kind[1] == "1.0":
        names, stored = _lines(matrices["names"]), matrices["data"]
        places, descriptions = [(2, i + 1) for i in range(len(names))], [""] * len(names)
    else:
        names, stored = _lines(matrices["name"]), matrices["data_2"]
        places, descriptions = matrices["dataInfo"][:, :2].astype(int).tolist(), _lines(matrices["description"])
    # A place is the number of a matrix, and of its column from 1. A negative column stands for the negated values.
    entries, units = defaultdict[tuple[str, int], dict[tuple[int, ...], tuple[int, float]]](dict), {}
    for name, (matrix, column), description in zip(names, places, descriptions, strict=True):
        index = tuple(map(int, re.findall(r"\d+", " ".join(INDICES.findall(name)))))
        base, sign = INDICES.sub("", name), np.sign(column)
        constant = matrix == 1 and sign * matrices["data_1"][0, abs(column) - 1]
        entries[base, len(index)][index or (1,)] = (0, constant) if matrix == 1 else (abs(column) - 1, sign)
        units[base] = match[1] if (match := _UNIT.search(description)) else ""
    time, arrays = Axis("time", stored[:, 0], "s", "marked", origin=f"'{names[0]}'"), {}
    notes = ("the model's parameters (they never change)",) * any(matrix == 1 for matrix, _ in places)
    for (name, _), own in entries.items():
        if any(column for column, _ in own.values()):
            arrays[name] = _array(stored, own, time, units[name], "a derivative" * name.startswith("der("), notes)
    return arrays


def _array(
    stored: np.ndarray,
    entries: dict[tuple[int, ...], tuple[int, float]],
    time: Axis,
    units: str,
    aside: str,
    notes: tuple[str, ...],
) -> Array:
    """Each axis has the model's own indices as its positions. An entry that the file lacks is NaN."""
    ticks, places = zip(*(np.unique(along, return_inverse=True) for along in zip(*entries, strict=True)), strict=True)
    shape = tuple(map(len, ticks))
    columns, factors = np.zeros(shape, int), np.full(shape, np.nan, stored.dtype)
    columns[places], factors[places] = zip(*entries.values(), strict=True)
    axes = [Axis("index" + str(i + 1) * (len(ticks) > 1), along) for i, along in enumerate(ticks)]
    values = Lazy((len(stored), *shape), stored.dtype, partial(_read, stored, columns, factors))
    return Array(values, (time, *axes), units, aside=aside, left_out=notes)


def _read(stored: np.ndarray, columns: np.ndarray, factors: np.ndarray, key: Any) -> np.ndarray:
    """An entry is its factor times its column. One at column 0, which holds the time, is constant at its factor."""
    return factors[key[1:]] * np.where(columns[key[1:]] > 0, stored[key[0]][:, columns[key[1:]]], 1)


def _lines(characters: np.ndarray) -> list[str]:
    """The rows of a matrix of characters. SciPy decodes them as Latin-1, but the tools write UTF-8."""
    rows = ("".join(row).rstrip(" \0") for row in characters.tolist())
    return [row.encode("latin-1", "replace").decode("utf-8", "replace") for row in rows]
