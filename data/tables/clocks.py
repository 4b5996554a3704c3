"""Which columns of a table give the time: a date, a date and a clock, the parts of a date, or a number."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from data.support.errors import InputError
from data.tables import cells, roles, zones
from data.tables.table import Table, Typed
from data.tables.times import Earlier, parse_times
from data.time import later

_PARTS = {
    "year": "year|years|yr|yy|yyyy|jahr|année|annee|año|ano|anno|jaar",
    "month": "month|mon|mo|mm|monat|mois|mes|mese|maand",
    "day": "day|dy|dd|da|day of month|tag|jour|día|dia|giorno|dag",
    "day of year": "doy|day of year|dayofyear|yday|jday|julian day",
    "hour": "hour|hours|hr|hh|stunde|heure|hora|ora|uur",
    "minute": "minute|minutes|min|mn|mi|minuto|minuut",
    "second": "second|seconds|sec|ss|sekunde|seconde|segundo",
}
_UNIT = r"s|secs?|seconds?|ms|msec|millis|milliseconds?|[uµn]s|min|minutes?|h|hrs?|hours?|d|days?"
_TIME = re.compile(
    r"(?:(?:(?:flow|solution|physical|simulation|sim|elapsed|valid|unix|epoch|utc|local|rel|relative|date)[- ]?)?"
    r"(?:time|times|timestamps?|time stamp|timevalue)|dates?|datum|zeit|temps|tiempo|epoch|elapsed|tt|tspan|(t|ts))"
    rf"(?:(?: in | ?/ ?| |, ?)(?:{_UNIT}|utc))?"
)
_FRACTIONS = {"ms|msecs?|milli ?sec(ond)?s?|millis|millitm": 1e-3, "[uμ]s|usecs?|micro ?sec(ond)?s?|micros": 1e-6}
_STEP = re.compile(r"time ?step|step|iteration|iter|frame|snapshot")
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(\d\d)?(\d\d)?(\d\d)?")


@dataclass(frozen=True, eq=False)
class Clock:
    """The time columns of a table.

    Attributes:
        columns: All that have to do with time, and so hold no values.
        parts: Those that are read, by what they give: "number", "date", "clock", "zone", "year" and so on.
        doubtful: The name, such as `t`, may as well be a temperature's.
        counts_steps: It gives the step's number, and no time.
        fraction: A column of milliseconds or microseconds that are added to the time, and the seconds in one.
    """

    table: Table
    columns: tuple[int, ...]
    parts: dict[str, int] = field(default_factory=dict)
    units: str = ""
    doubtful: bool = False
    counts_steps: bool = False
    fraction: tuple[int, float] | None = None

    @property
    def origin(self) -> str:
        """Where the times come from, for a message."""
        names = ", ".join(repr(self.table.name(c) or c + 1) for c in self.parts.values())
        return f"the column{'s' * (len(self.parts) > 1)} {names}"

    def times(self, order: str | None, earlier: Earlier | None = None) -> np.ndarray:
        """(rows,) numbers, dates in UTC, or times of day. `order` is that of ambiguous dates: see `parse_times`."""
        for column in self.parts.values():
            texts = self.table.columns[column]
            missing = (
                np.isnan(texts.values) if isinstance(texts, Typed) else [t.lower() in cells.MISSING for t in texts]
            )
            if np.any(missing):
                where = self.table.where(int(np.argmax(missing)), column)
                raise InputError(f"{where}: the time is missing. Fill it in, or remove the row.")
        times = self._whole(order, earlier)
        if self.fraction is None:
            return times
        return later(times, np.nan_to_num(self.table.numbers(self.fraction[:1])[:, 0]) * self.fraction[1])

    def _whole(self, order: str | None, earlier: Earlier | None) -> np.ndarray:
        table, first = self.table, next(iter(self.parts.values()))
        if "number" in self.parts:
            if np.isinf(numbers := table.numbers([first])[:, 0]).any():
                raise InputError(f"{table.where(int(np.isinf(numbers).argmax()), first)}: the time is not finite.")
            return numbers
        titles = [
            line
            for line in table.preamble
            if re.search(r"time ?zone|zeitzone|utc ?offset|times? (are )?in|^\W*(utc|gmt) ?[-+]", line, re.I)
        ]
        titles = [text for c in self.parts.values() for text in (table.name(c), table.unit(c))] + titles
        zone = next(filter(None, (zones.stated_in(text, table.source) for text in titles if text)), None)
        if (
            isinstance(own := table.columns[first], Typed)
            and own.values.dtype.kind in "Mm"
            and len(self.parts) == 1
            and not zone
        ):
            return own.values
        return parse_times(self._texts(), order, lambda row: table.where(row, first), zone, earlier)

    def _texts(self) -> list[str]:
        table, parts = self.table, self.parts
        if set(parts) == {"date"} and ":" in table.columns[parts["date"]][0]:
            return [text if ":" in text else _spelled_out(text) for text in table.columns[parts["date"]]]
        given = {part: table.columns[column] for part, column in parts.items()}
        dates = [_spelled_out(text) for text in given["date"]] if "date" in parts else [""] * len(table)
        if "date" not in parts and parts.keys() - {"clock", "zone"}:
            years = [
                f"{year:.0f}" if year > 99 else f"{year + (1900 if year > 68 else 2000):.0f}" for year in self._years()
            ]
            if "month" in parts:
                months = (
                    given["month"]
                    if table.kind(parts["month"]) == "text"
                    else [f"{m:.0f}" for m in self._numbers("month")]
                )
                days = [f"{day:g}" for day in self._numbers("day")] if "day" in parts else ["1"] * len(table)
                dates = ["-".join(date) for date in zip(years, months, days, strict=True)]
            else:
                starts = np.array(years, "datetime64[Y]").astype("datetime64[D]")
                dates = list(map(str, starts + (self._numbers("day of year") - 1).astype("timedelta64[D]")))
        clocks = given.get("clock", [""] * len(table))
        if "hour" in parts:
            hours = self._numbers("hour")
            if hours.max() > 24:  # 1330 for half past one
                hours = hours // 100 + hours % 100 / 60
            seconds = np.round(3600 * hours + 60 * self._numbers("minute") + self._numbers("second"), 6)
            clocks = [f"{s // 3600:.0f}:{s // 60 % 60:02.0f}:{s % 60:09.6f}" for s in seconds]
        return [
            " ".join(words).strip() for words in zip(dates, clocks, given.get("zone", [""] * len(table)), strict=True)
        ]

    def _years(self) -> np.ndarray:
        """A record without years, as of a typical year's weather, is put in 2001, or in 2000 if it has a leap day."""
        if "year" in self.parts:
            return self._numbers("year")
        leap = (self._numbers("day of year") > 365) | ((self._numbers("month") == 2) & (self._numbers("day") == 29))
        return np.full(len(self.table), 2001 - leap.any())

    def _numbers(self, part: str) -> np.ndarray:
        return self.table.numbers([self.parts[part]])[:, 0] if part in self.parts else np.zeros(len(self.table))


def find_clock(table: Table, taken: Collection[int] = ()) -> Clock | None:
    """The time columns among those that are not `taken`, if there are any."""
    free = [column for column in range(len(table.columns)) if column not in taken]
    names = {c: cells.bare(table.name(c)).lstrip("#") for c in free}
    kinds = {c: table.kind(c) for c in free}
    named = [c for c in free if kinds[c] == "number" and _is_time_name(table, c, names[c])]
    sure = [c for c in named if not re.fullmatch(r"ts?", names[c])]
    steps = [c for c in free if kinds[c] == "number" and _STEP.fullmatch(names[c])]
    stamps = [c for c in free if kinds[c] == "time"]
    dated = [c for c in free if kinds[c] == "number" and (c in sure or re.search("dat[eu]|time|yymmdd", names[c]))]
    stamps += [c for c in dated if all(map(_COMPACT.fullmatch, table.columns[c]))]
    stamps.sort(key=lambda c: len(set(table.columns[c])) == 1)  # the bounds of a query are the same in every row
    clocks = [c for c in stamps if re.match(r"\d+:", _example(table, c))]
    dates = [c for c in stamps if c not in clocks]
    split = _split_date(table, names, kinds)
    fractions = [
        (c, unit)
        for c in free
        for words, unit in _FRACTIONS.items()
        if re.fullmatch(words, names[c]) and kinds[c] == "number"
    ]
    within = next(((c, unit) for c, unit in fractions if not (table.numbers([c]) * unit >= 1).any()), None)
    parts: dict[str, int] = {}
    if whole := [c for c in dates if ":" in _example(table, c) and not (clocks and _all_midnight(table, c))]:
        parts = {"date": next((c for c in whole if re.search(r"(utc|gmt)\W*$", table.name(c), re.I)), whole[0])}
    elif dates or _make_a_date(split):
        days = {part: c for part, c in split.items() if part in ("year", "month", "day", "day of year")}
        hours = {part: c for part, c in split.items() if part not in days} if "hour" in split else {}
        if (
            not clocks
            and not hours
            and dates
            and (numbered := [c for c in sure if c not in dates and _is_hour(table, c)])
        ):
            hours = {"hour": numbered[0]}
        parts = ({"date": dates[0]} if dates else days) | ({"clock": clocks[0]} if clocks else hours)
    elif clocks and not sure:
        parts = {"clock": clocks[0]}
    if parts:
        offsets = [c for c in free if re.fullmatch(r"tz( cd)?|time ?zone", names[c]) and kinds[c] == "text"]
        parts |= {"zone": offsets[0]} if offsets else {}
        spare = [c for part, c in split.items() if part not in ("minute", "second") or "hour" in split]
        columns = tuple(dict.fromkeys([*parts.values(), *stamps, *spare, *sure, *steps, *dict(fractions)]))
        exact = any(
            re.search(r":\d\d[.,]0*[1-9]|:\d\d:\d\d:\d", text) for c in parts.values() for text in table.columns[c][:50]
        )
        return Clock(table, columns, parts, fraction=None if exact else within)
    lone = [
        c
        for part, c in split.items()
        if kinds[c] == "number" and (c == free[0] or roles.counts_up(table.numbers([c])[:, 0]))
    ]
    lone = (lone if len(split) == 1 else []) + [c for c, _ in fractions if c == free[0]]
    if (
        table.names
        and free[:1] == [0]
        and not table.name(0)
        and kinds[0] == "number"
        and not roles.is_counter(table, 0)
    ):
        lone += [0] * bool((np.diff(table.numbers([0])[:, 0]) > 0).all())  # the index of a data frame
    if not (numbers := sure or [c for c in named if not table.name(c).startswith("T")] or named or lone or steps):
        return None
    column = numbers[0]
    units = units_in(table.name(column)) or units_in(table.unit(column))
    in_seconds = within and column in sure and units[:1] in ("", "s") and not (table.numbers([column]) % 1).any()
    fraction = within if in_seconds else None
    columns = tuple(dict.fromkeys([column, *clocks, *steps, *(fraction or ())[:1]]))
    doubtful = column not in sure and column not in steps
    return Clock(table, columns, {"number": column}, units, doubtful, column in steps, fraction)


def units_in(name: str) -> str:
    """The unit of time at the end of a column's name, as in `time (s)` or `t_min`; empty if there is none."""
    unit = re.search(rf"(?:^|[ (\[/_])({_UNIT})[ )\]]*$", name, re.IGNORECASE)
    return unit[1].lower() if unit else ""


def _spelled_out(text: str) -> str:
    if not (match := _COMPACT.fullmatch(text)):
        return re.sub(r"[ T]00:00(:00)?$", "", text)  # a spreadsheet's date, beside which a clock may stand
    return "{}-{}-{}".format(*match.groups()) + (" {3}:{4}:{5}".format(*match.groups("00")) if match[4] else "")


def _example(table: Table, column: int) -> str:
    return next((cell for cell in table.columns[column][:50] if ":" in cell), table.columns[column][0])


def _all_midnight(table: Table, column: int) -> bool:
    return all(re.search(r"[ T]00:00(:00)?$", cell) for cell in table.columns[column])


def _is_hour(table: Table, column: int) -> bool:
    return all(re.fullmatch(r"\d\d?|[0-2]?\d[0-5]\d", cell) for cell in table.columns[column])


def _is_time_name(table: Table, column: int, name: str) -> bool:
    if not (match := _TIME.fullmatch(name)):
        return False
    title = table.name(column)
    if not match[1] or re.search(rf"[ (\[/_]({_UNIT})[ )\]]*$", title, re.IGNORECASE):
        return True
    if re.search(r"[(\[]\s*(k|°|deg|c\b|f\b)", title, re.IGNORECASE):
        return False
    if table.units and table.units[column]:
        return bool(units_in(table.units[column]))
    if title.startswith("t"):
        return True
    # T is a temperature, unless it rises evenly, or takes each of its values about equally often, as in a long table.
    values = table.numbers([column])[:, 0]
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > 2 and len(distinct) > 1 and counts.min() >= 0.75 * counts.max():
        return True
    steps = np.diff(distinct)
    in_order = (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all() or counts.min() == counts.max() > 1
    return len(steps) > 1 and bool(in_order and np.allclose(steps, steps[0], rtol=0.02))


def _make_a_date(parts: Collection[str]) -> bool:
    pairs = ({"year", "month"}, {"month", "day"}, {"year", "day of year"}, {"day of year", "hour"})
    return any(pair <= set(parts) for pair in pairs)


def _split_date(table: Table, names: dict[int, str], kinds: dict[int, cells.Kind]) -> dict[str, int]:
    found: dict[str, int] = {}
    for column, name in names.items():
        part = next((part for part, words in _PARTS.items() if re.fullmatch(words, name)), None)
        part = "minute" if name == "mm" and "hour" in found else part  # as in NOAA's YY MM DD hh mm
        if part and (kinds[column] == "number" or (part, kinds[column]) == ("month", "text")):
            found.setdefault(part, column)
    if "day" in found and found.keys() & {"year", "hour"} and "month" not in found:
        found["day of year"] = found.pop("day")
    if "minute" in found and not all(cell.isdigit() for cell in table.columns[found["minute"]]):
        del found["minute"]  # a minimum
    return found
