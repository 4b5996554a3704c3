"""Dates in the names of files, such as `soil_2021-01-31.csv` and `wrfout_d01_2021-06-14_12:00:00`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from data.support.errors import InputError
from data.tables.times import ORDERS, AmbiguousDates, parse_times

_YEAR = r"(?:19|20)\d\d"
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?"
    r"|nov(?:ember)?|dec(?:ember)?)"
)
_WITH_MONTH = (
    rf"\d\d?[-_ .]?{_MONTH}[-_ .]?{_YEAR}|{_MONTH}[-_ .]?\d\d?[-_ ,.]+{_YEAR}|{_YEAR}[-_ .]?{_MONTH}[-_ .]?\d\d?"
    rf"|{_MONTH}[-_ .]?{_YEAR}|\d\d[-_ .]?{_MONTH}[-_ .]?\d\d(?!\d)"
)
_CLOCK = r"(?:[-_ ./]?[th]?(\d\d)(?:[-_:.h]?(\d\d)(?:[-_:.m]?(\d\d(?:\.\d+)?))?)?)?"
_SPELLINGS = [
    re.compile(rf"(?<!\d)({date}){clock}(?!\d)", re.IGNORECASE)
    for date, clock in (
        (rf"{_YEAR}[-_./]\d\d?[-_./]\d\d?", _CLOCK),
        (rf"\d\d?[-_.]\d\d?[-_.]{_YEAR}", _CLOCK),
        (_WITH_MONTH, _CLOCK),
        (rf"{_YEAR}_?m\d\d_?d\d\d", _CLOCK),
        (rf"{_YEAR}\d{{4}}", _CLOCK),
        (r"\d\d[-.]\d\d[-.]\d\d", _CLOCK),
        (rf"(?<![a-z]){_YEAR}[-_]\d\d", "()()()"),
    )
]
_PACKED = {6: ("%y%m%d", "%d%m%y", "%m%d%y", "%Y%m", "%H%M%S"), 7: ("%Y%j",), 8: ("%d%m%Y", "%m%d%Y")}


def without_months(label: str) -> str:
    """A name in which a date with its month's name has become one number, so that it is like the others."""
    return re.sub(_WITH_MONTH, "0", label, flags=re.IGNORECASE)


def dates_in(labels: Sequence[str], order: str | None) -> tuple[list[tuple[str, str]], np.ndarray] | None:
    """The text before and after each name's date, and the dates; None unless all hold one and they vary."""
    for spelling in _SPELLINGS:
        every = [list(spelling.finditer(label)) for label in labels]
        for at in reversed(range(min(map(len, every)))):
            matches = [found[at] for found in every]
            if len({match[0] for match in matches}) > 1 and (times := _times(matches, order)) is not None:
                return [(match.string[: match.start()], match.string[match.end() :]) for match in matches], times
    return None


def packed_dates(labels: Sequence[str]) -> np.ndarray | None:
    """Digits such as 210131, if they are evenly spaced as dates or times of day in exactly one way."""
    readings = []
    for spelling in _PACKED.get(len(labels[0]), ()) if len(set(map(len, labels))) == 1 else ():
        with suppress(ValueError):
            times = np.array([datetime.strptime(label, spelling) for label in labels], "datetime64[us]")
            if even(times.astype("datetime64[M]") if spelling == "%Y%m" else times):
                readings.append(times - np.datetime64("1900-01-01") if spelling == "%H%M%S" else times)
    return readings[0] if len(readings) == 1 else None


def even(values: np.ndarray) -> bool:
    """Whether values, once sorted, are evenly spaced."""
    steps = np.diff(np.unique(values)).astype(float)
    return bool(np.allclose(steps, steps[:1]))


def _times(matches: list[re.Match[str]], order: str | None) -> np.ndarray | None:
    texts = [_spelled(match) for match in matches]

    def parsed(order: str | None) -> np.ndarray | None:
        try:
            return parse_times(texts, order, lambda at: matches[at].string)
        except AmbiguousDates:
            raise
        except InputError:
            return None

    if order is None and re.fullmatch(r"\d\d.\d\d.\d\d", matches[0][1]):
        # Three pairs of digits fit several orders, or are a time of day. Even steps tell which.
        readings = [parsed(each) for each in ORDERS]
        with suppress(InputError):
            readings.append(parse_times([re.sub(r"\D", ":", match[1]) for match in matches], None, str))
        if len(fitting := [times for times in readings if times is not None and even(times)]) == 1:
            return fitting[0]
    return parsed(order)


def _spelled(match: re.Match[str]) -> str:
    date, hours, minutes, seconds = (part or "00" for part in match.groups())
    if date.isdigit():
        date = f"{date[:4]}-{date[4:6]}-{date[6:]}"
    elif marked := re.fullmatch(r"(\d+)_?m(\d+)_?d(\d+)", date, re.IGNORECASE):
        date = "-".join(marked.groups())
    elif re.search("[a-z]", date, re.IGNORECASE):
        date = " ".join(re.findall(r"\d+|[a-z]+", date, re.IGNORECASE))
    else:
        date = date.replace("_", "-") + "-01" * (len(re.findall(r"\d+", date)) == 2)
    return f"{date} {hours}:{minutes}:{seconds}"
