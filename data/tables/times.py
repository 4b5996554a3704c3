"""Dates and times of day, however they are spelled."""

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np
from dateutil import parser

from data.support.errors import InputError
from data.tables import zones

ORDERS = ("dmy", "mdy", "ymd")
_NUMERIC_DATE = re.compile(r"([0-9]{1,4})([-/.年]) ?([0-9]{1,2})[-/.月] ?([0-9]{1,4})[.日]?")
_PLAIN = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?")
_CLOCK = re.compile(
    r"(?<![0-9:])([0-9]{1,4}):([0-9]{2})(?::([0-9]{2}(?:[.,][0-9]+|:[0-9]{3})?))? ?(?:([ap])\.?m\.?)?"
    rf" ?(z|{zones.NAMES})? ?(?:([+-])([0-9]{{1,2}}):?([0-9]{{2}})?)?$",
    re.IGNORECASE,
)


class AmbiguousDates(InputError):
    """Dates that fit both orders of day and month."""


@dataclass
class Earlier:
    """What the earlier rows of a log have shown: the orders that their dates allow, and the last time in UTC."""

    orders: Sequence[str] = ORDERS
    time: np.datetime64 | None = None


def parse_times(
    texts: Sequence[str],
    order: str | None,
    where: Callable[[int], str],
    zone: tzinfo | None = None,
    earlier: Earlier | None = None,
) -> np.ndarray:
    """Dates as `datetime64[us]`, in UTC where they carry an offset; bare times of day as `timedelta64[us]`.

    `order` is one of `ORDERS`, or None to go by the dates. `where(i)` names text i's place in a message.
    `zone` is that of the dates that state none. `earlier` is kept up to date, for a log that is read in parts.
    """
    earlier = earlier or Earlier()
    if zone is None and len(texts) and all(map(_PLAIN.fullmatch, texts)):
        with suppress(ValueError):  # the usual case, which NumPy reads far faster
            return np.array(texts, "datetime64[us]")
    parts = [_split(text) for text in texts]
    first_use: dict[str, int] = {}
    for i, (date, _, _) in enumerate(parts):
        first_use.setdefault(date, i)
    if set(first_use) <= {""}:
        return np.array([clock for _, clock, _ in parts], dtype="timedelta64[us]")
    orders = [order] if order else earlier.orders
    choices = {each: {date: _date(date, each) for date in first_use} for each in orders}
    failures = {each: [date for date, value in days.items() if value is None] for each, days in choices.items()}
    fitting = [each for each in choices if not failures[each]]
    if not fitting:
        i = first_use[min(failures.values(), key=len)[0]]
        raise InputError(f"{where(i)}: {texts[i][:60]!r} is not a date like the others. Write it as 2024-03-25 19:00.")
    if order is None:
        fitting = _customary(fitting, next(iter(first_use)))
    days, earlier.orders = choices[fitting[0]], fitting
    for other in fitting[1:]:
        if differing := [date for date in days if days[date] != choices[other][date]]:
            i = first_use[differing[0]]
            raise AmbiguousDates(
                f"{where(i)}: the order of day and month in {texts[i]!r} is ambiguous. "
                f"Add --dates {fitting[0]} or --dates {other} (--data.dates in train), or write dates as 2024-03-25."
            )
    times = np.array([(days[date] or 0) + clock for date, clock, _ in parts], dtype="datetime64[us]")
    if zone is not None and (local := np.array([not zoned for _, _, zoned in parts])).any():
        times[local] = zones.in_utc(times[local], zone, where(0), earlier.time)
        earlier.time = times[-1]
    return times


def _customary(orders: list[str], date: str) -> list[str]:
    """Drop orders that nobody writes: dots go with the day first, and a short year leads only before dashes."""
    if "." in date and "dmy" in orders:
        return ["dmy"]
    return orders if "-" in date else [order for order in orders if order != "ymd"] or orders


def _split(text: str) -> tuple[str, int, bool]:
    """The date's text, the microseconds past its midnight in UTC, and whether it states its zone."""
    text = " ".join(text.split())
    if not (clock := _CLOCK.search(text)):
        return text or "?", 0, False
    hours, minutes, seconds, half, named, sign, zone_hours, zone_minutes = clock.groups("")
    date = re.sub(r"(?<=[0-9])[Tt_]$|,? at $|,? $", "", text[: clock.start()])
    if int(minutes) > 59 or (date and int(hours) > 24):
        return text, 0, False
    if days := re.fullmatch(r"([0-9]+) days?", date):  # a duration, as pandas writes it
        date, hours = "", str(24 * int(days[1]) + int(hours))
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    zone = (60 * int(zone_hours or 0) + int(zone_minutes or 0)) * (-1 if sign == "-" else 1)
    zone += round(60 * zones.HOURS.get(named.upper(), 0))
    past = 60 * (60 * hour + int(minutes) - zone) + float(re.sub("[,:]", ".", seconds)[:12] or 0)
    return date, round(1e6 * past), bool(named or sign)


def _date(text: str, order: str) -> int | None:
    """Microseconds since 1970, or None if the text is no date in this order."""
    try:
        if numeric := _NUMERIC_DATE.fullmatch(text):
            first, _, second, third = numeric.groups()
            part = dict(zip("ymd" if len(first) == 4 else order, (first, second, third), strict=True))
            year = int(part["y"]) if len(part["y"]) == 4 else datetime.strptime(part["y"], "%y").year
            moment = datetime(year, int(part["m"]), int(part["d"]))
        else:
            moment = _spelled(text)
        return int(np.datetime64(moment, "us").astype(np.int64))
    except (ValueError, ArithmeticError):
        return None


def _spelled(text: str) -> datetime:
    """A date with its month's name, or in a compact form. Only the day may be left out."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", parser.UnknownTimezoneWarning)
        try:
            one, other = (parser.parse(text, default=datetime(2000 + i, 1 + i, 1)) for i in (0, 1))
        except parser.UnknownTimezoneWarning as error:
            raise ValueError(text) from error
    if one != other or re.match(r"[0-9]{1,2}[-/.][0-9]{1,2}[-/.]", text):  # dateutil would guess the order
        raise ValueError(text)
    return one.replace(tzinfo=None) - offset if (offset := one.utcoffset()) else one.replace(tzinfo=None)
