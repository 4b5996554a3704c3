"""LabVIEW's measurement files (`.lvm`): a header, then segments that each may have a header of their own."""

import re
from dataclasses import replace

import numpy as np

from data.support.errors import InputError
from data.tables import cells, text
from data.tables.exports import body
from data.tables.table import Table
from data.tables.times import parse_times

_ESCAPE = re.compile(r"\\([0-9A-F]{2})")  # a comma in a name is written \2C
_SINCE_1904 = 2e9  # seconds. A larger time is absolute, and counts from LabVIEW's epoch


def table_of(content: str, source: str) -> Table | None:
    """The channels after a column `time`, from `X_Value` or else from a segment's `X0` and `Delta_X`."""
    if not re.match(r'\s*"?labview measurement', content, re.IGNORECASE):
        return None
    delimiter = (
        match[1] if (match := re.search(r"(?i)(?:writer_version|separator|channels)\"?([\t,;|])", content)) else "\t"
    )
    content = re.sub(r"(?is)\*\*\*start_special.*?end_special\*\*\*", lambda m: "\n" * m[0].count("\n"), content)
    header: dict[str, list[str]] = {}
    names: list[str] = []
    segments: list[tuple[dict[str, list[str]], list[text.Row]]] = []
    fresh = True
    for number, line in enumerate(content.split("\n"), 1):
        if not any(row := text.split_line(line, delimiter)):
            continue
        if cells.key(row[0]) == "x value":
            if names and [name for name in row if name] != [name for name in names if name]:
                raise InputError(f"{source}, line {number}: the channels change. Save each set in a file of its own.")
            names = row
        elif cells.kind(row[0]) == "text":
            header, fresh = header | {cells.key(row[0]): row[1:]}, True
        else:
            segments += [(header, [])] * fresh
            segments[-1][1].append((number, row))
            fresh = False
    if not names or not segments:
        raise InputError(f"{source} has no row that starts X_Value with values below it. Save it with its headers.")
    clocks = [i for i, name in enumerate(names) if cells.key(name) == "x value"]
    channels = [i for i, name in enumerate(names) if i not in clocks and cells.key(name) not in ("", "comment")]
    rows = [(line, row + [""] * len(names)) for _, own in segments for line, row in own]
    if odd := [line for line, row in rows if len({row[i] for i in clocks} - {""}) > 1]:
        raise InputError(f"{source}, line {odd[0]}: the channels have different times. Resample them to one rate.")
    for own, _ in segments:
        if len({float(cell.replace(",", ".")) for cell in own.get("delta x", ()) if cells.kind(cell) == "number"}) > 1:
            raise InputError(f"{source}: the channels have different values of Delta_X. Resample them to one rate.")
    names = [_ESCAPE.sub(lambda match: chr(int(match[1], 16)), name) for name in names]
    stamps = _times(segments, source)
    cut = [(line, [stamp, *(row[i] for i in channels)]) for stamp, (line, row) in zip(stamps, rows, strict=True)]
    labels = ["", *segments[0][0].get("y unit label", ()), *[""] * len(names)]
    table = body.table(source, ["time (s)", *(names[i] for i in channels)], cut)
    return replace(table, units=["", *(labels[i] for i in channels)])


def _times(segments: list[tuple[dict[str, list[str]], list[text.Row]]], source: str) -> list[str]:
    def number(cell: str) -> float:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            raise InputError(f"{source}: {cell!r} is no time. Save it with a column of times.") from None

    def stated(header: dict[str, list[str]], key: str) -> str:
        return next(iter(header.get(key, ())), "")

    parts = [
        np.array([number(row[0]) for _, row in rows])
        if rows[0][1][0]
        else number(stated(header, "x0") or "0") + number(stated(header, "delta x")) * np.arange(len(rows))
        for header, rows in segments
    ]
    if (np.diff([part[0] for part in parts]) <= 0).any():  # each segment counts from its own date and time
        starts = parse_times([f"{stated(h, 'date')} {stated(h, 'time')}" for h, _ in segments], None, lambda _: source)
        parts = [part + shift for part, shift in zip(parts, (starts - starts[0]) / np.timedelta64(1, "s"), strict=True)]
    times = np.concatenate(parts)
    if times.min() > _SINCE_1904:
        return list(map(str, np.datetime64("1904-01-01", "us") + np.round(times * 1e6).astype("timedelta64[us]")))
    return [f"{time:.17e}" for time in times]
