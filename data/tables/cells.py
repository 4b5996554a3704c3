"""What one cell says: a name, a number, a time, or nothing."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

Kind = Literal["missing", "number", "time", "text"]

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "missing"}
    | {"-", "--", "---", "–", "—", ".", "?", "\\n", "#div/0!", "#value!", "#num!", "#ref!"}
    # How loggers mark a channel that is out of range or broken.
    | {sign + word for sign in ("", "+", "-") for word in ("over", "ovld", "ovl", "ol", "overload", "overflow")}
    | {"under", "overrange", "over range", "underrange", "under range", "burnout", "burn out", "open", "open tc"}
    | {mark * count for mark in "+-*" for count in range(3, 17)}
)
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "d": "e"})
_SPACED_THOUSANDS = re.compile(r"[+-]?[0-9]{1,3}(?:[ '][0-9]{3})+(?:[.,][0-9]*)?")
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:e[+-]?[0-9]+)?"
        rf"|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+(?:[{mark}][0-9]*)?|inf|infinity)"
    )
    for mark, group in (".,", ",.")
}
_TIME = re.compile(
    r"(?:[a-z]{3,9},? )?(?:\d{1,4}([-/.]) ?\d{1,2}\1 ?\d{1,4}|\d{1,2}\w{0,2}[-/. ]*[a-z]{3,9}[-/., ]*\d{2,4}"
    r"|[a-z]{3,9}\.? \d{1,2}\w{0,2},? \d{2,4}|\d{4}年|\d{8}[t ]\d|\d{4}-\d\d$|(?:\d+ days?,? )?\d+:\d\d)",
    re.IGNORECASE,
)
_GUARDED = re.compile(r"'*[=+\-@\s]")


class AmbiguousNumber(ValueError):
    """A number such as 1,234, where nothing says which mark is the decimal one."""


def key(name: str) -> str:
    """A name without what people vary in typing it: letter case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def bare(name: str) -> str:
    """The `key` of a name without a unit in brackets at its end, as in `London (K)`."""
    return key(re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", unicodedata.normalize("NFKC", name)))


def label(name: str) -> str:
    """The `key` of what a logger's owner called a channel, as in HOBOware's `Temp, °C (LGR S/N: 1, LBL: north)`."""
    match = re.search(r"\bLBL: ?([^,;)]+)", unicodedata.normalize("NFKC", name), re.IGNORECASE)
    return key(match[1] if match else name)


def guard(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if _GUARDED.match(text) else text


def clean(cell: str) -> str:
    """A cell without its padding, and without the marks that keep it text in a spreadsheet."""
    cell = cell.strip().strip("\ufeff\u200b")
    if cell[:1] == "'" and _GUARDED.match(cell, 1):
        return cell[1:]
    return cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' else cell


def kind(cell: str) -> Kind:
    """What a cell looks like, before anything is known of its column."""
    if cell.lower() in MISSING:
        return "missing"
    return "number" if _meanings(cell) else "time" if _TIME.match(cell) else "text"


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if ("," in cell or "." in cell) and len(meanings := _meanings(cell)) == 1:
            return next(iter(meanings))
    return None


def number(cell: str, mark: str | None) -> float:
    """A cell's value, NaN if it is missing. `mark` settles cells such as 1,234. Raises ValueError for text."""
    if cell.lower() in MISSING:
        return float("nan")
    if mark != "," and _PLAIN_NUMBER.fullmatch(cell):
        return float(cell)
    meanings = _meanings(cell)
    if len(set(meanings.values())) == 1:
        return next(iter(meanings.values()))
    if not meanings:
        return float(("false", "true").index(cell.lower()))  # a switch; any other word raises
    if mark is None and "," in cell:
        raise AmbiguousNumber(cell)
    return meanings[mark or "."]


def _meanings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    cell = unicodedata.normalize("NFKC", cell).lower().translate(_SIGNS).removeprefix("'")
    cell = cell[0] + cell[1:].lstrip() if cell[:2] in ("+ ", "- ") else cell  # padded to a fixed width
    if _SPACED_THOUSANDS.fullmatch(cell):
        cell = cell.replace(" ", "").replace("'", "")
    return {
        mark: float(cell.replace(group, "").replace(mark, "."))
        for mark, group in (".,", ",.")
        if _SPELLINGS[mark].fullmatch(cell)
    }
