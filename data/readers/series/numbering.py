"""The order and times of a series of files or data sets, from the numbers and dates in their names."""

import os
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from data.readers.contents import RUN_NAME
from data.readers.series import dated_names
from data.support.errors import InputError, log

NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?(?:[eE][-+][0-9]+)?)")
_STEP_WORD = re.compile(r"(t|time|n)?step|snap|snapshot|frame|time|iter|iteration|cycle|dump|plt|checkpoint")
_RUN_WORD = re.compile(rf"{RUN_NAME.pattern}|mem|exp|re|mu|nu|ic|param|train|test|val")


@dataclass(frozen=True, eq=False)
class Numbered:
    """Files or data sets whose names differ only in a number or a date.

    Attributes:
        paths: Its files in order, or the names of its data sets.
        numbers: (files,), the numbers or dates in their names, if these differ.
        counts: What the name says that the numbers count.
        around: The first name before and after its number.
    """

    name: str
    paths: tuple[Any, ...]
    numbers: np.ndarray | None = None
    counts: Literal["steps", "runs"] | None = None
    around: tuple[str, str] = ("", "")


def series_of(paths: Sequence[Path], dates: str | None = None) -> list[Numbered]:
    """Sort files into series. The last date or number that varies among like names is the time; the rest name it.

    Where each step has a folder, as in `case_20/internal.vtu`, the folder's number is the time.
    """
    found = in_series([(path, (path.parent, _suffix(path)), stem(path)) for path in paths], dates)
    if all(len(series.paths) == 1 for series in found) and len({path.parent for path in paths}) > 1:
        root = Path(os.path.commonpath([path.absolute().parent for path in paths]))
        if shared := re.search(r"/(?:19|20)\d\d(/\d\d)?$", root.as_posix()):  # the year and month of 2021/01/31
            root = root.parents[bool(shared[1])]
        labels = [(path.absolute().parent.relative_to(root) / stem(path)).as_posix() for path in paths]
        return in_series([(path, _suffix(path), label) for path, label in zip(paths, labels, strict=True)], dates)
    return found


def stem(path: Path) -> str:
    """A file's name without its suffix. The digits in `plate-1.500` are no suffix."""
    return path.name.removesuffix(_suffix(path))


def _suffix(path: Path) -> str:
    return "" if re.fullmatch(r"\.\d+([eE][-+]\d+)?", path.suffix) else path.suffix


def in_series(labelled: Sequence[tuple[Any, Hashable, str]], dates: str | None = None) -> list[Numbered]:
    """Sort members into series. Each comes with a key that its series must share, and the name that numbers it."""
    alike = defaultdict(list)
    for member, shared, label in labelled:
        alike[shared, *NUMBER.split(dated_names.without_months(label))[::2]].append((member, label))
    return [series for members in alike.values() for series in _by_date(members, dates) or _by_number(members)]


def _by_date(members: list[tuple[Any, str]], order: str | None) -> list[Numbered] | None:
    if len(members) < 2 or (found := dated_names.dates_in([label for _, label in members], order)) is None:
        return None
    arounds, times = found
    runs = defaultdict(list)
    for at, (before, after) in enumerate(arounds):
        runs[("", "") if len(set(times)) == len(times) == len(set(arounds)) else (before, after)].append(at)
    if len({after for _, after in runs}) > 1:  # a number follows the date, as a forecast's lead time does
        return None
    return [_ordered(arounds[own[0]], [members[at][0] for at in own], times[own]) for own in runs.values()]


def _by_number(members: list[tuple[Any, str]]) -> list[Numbered]:
    split = [NUMBER.split(label) for _, label in members]
    varying = [i for i in range(1, min(map(len, split)), 2) if len({parts[i] for parts in split}) > 1]
    if not varying:
        return [Numbered(label.rpartition("/")[2], (member,)) for member, label in members]
    at = next((i for i in reversed(varying) if _counts(split[0][i - 1], "") == "steps"), varying[-1])
    runs = defaultdict(list)
    for (member, _), parts in zip(members, split, strict=True):
        runs["".join(parts[:at]), "".join(parts[at + 1 :])].append((member, parts[at]))
    if len(runs) == len(members):  # the step and the time are both in the name
        at = varying[-1]
        around = "".join(split[0][: varying[0]]), "".join(split[0][at + 1 :])
        runs = defaultdict(list, {around: [(m, parts[at]) for (m, _), parts in zip(members, split, strict=True)]})
    return [
        _ordered(around, [member for member, _ in run], _numbers([label for _, label in run], run[0][0]))
        for around, run in runs.items()
    ]


def _numbers(labels: list[str], first: Any) -> np.ndarray:
    numbers = np.array([float(label) for label in labels])
    wholes, _, fractions = zip(*(label.partition(".") for label in labels), strict=True)
    if len(set(wholes)) == 1 and all(map(str.isdigit, fractions)) and len(set(map(len, fractions))) > 1:
        # ParaView writes NAME0.9, NAME0.10 for steps 9 and 10, which as decimals come in the wrong order.
        counters = np.array([float(fraction) for fraction in fractions])
        padded = any(fraction.startswith("0") and fraction != "0" for fraction in fractions)
        trailing_zero = any(fraction.endswith("0") and fraction != "0" for fraction in fractions)
        if not padded and (trailing_zero or (dated_names.even(counters) and not dated_names.even(numbers))):
            log.info(f"{first} and the like: the digits after the last dot count the steps.")
            return counters
    dates = None if dated_names.even(numbers) else dated_names.packed_dates(labels)
    return numbers if dates is None else dates


def _ordered(around: tuple[str, str], members: list[Any], numbers: np.ndarray) -> Numbered:
    order = np.argsort(numbers, kind="stable")
    members, numbers = [members[i] for i in order], numbers[order]
    if (same := np.flatnonzero(numbers[1:] == numbers[:-1])).size:
        raise InputError(f"{members[same[0]]} and {members[same[0] + 1]} name the same time. Remove or rename one.")
    counts = "steps" if numbers.dtype.kind in "Mm" else _counts(*around)
    name = "".join(around).strip("._-/ ").replace("/", "-")
    return Numbered(name or "series", tuple(members), numbers, counts, around)


def _counts(before: str, after: str) -> Literal["steps", "runs"] | None:
    """Whether a number counts steps or runs, by the nearest word that says. A lone `t` must come right before it."""
    if re.search(r"(?<![A-Za-z])(t|it)[-_= ]?$", before):
        return "steps"
    words = [re.findall(r"[A-Z]?[a-z]+|[A-Z]+", text) for text in (before, after)]
    for word in map(str.lower, (*reversed(words[0]), *words[1])):
        if _STEP_WORD.fullmatch(word) or _RUN_WORD.fullmatch(word):
            return "steps" if _STEP_WORD.fullmatch(word) else "runs"
    return None
