"""ParaView's lists of files and their times: `.pvd` in XML, and `.series` in JSON."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from data.readers.contents import listed_file, reading
from data.readers.series.snapshots import by_time
from data.support.errors import InputError
from data.tables.files import read_text


def read(path: Path) -> tuple[list[tuple[Path, ...]], list[float] | None]:
    """The files of each step in the list's order, and the steps' times if the list states them."""
    entries: list[tuple[Any, str, str | None]]
    with reading(path, "a list of files for ParaView"):
        if path.suffix.lower() == ".series":
            # ParaView allows a comma after the last entry, and solvers that append to the list leave one.
            files = json.loads(re.sub(r",(?=\s*[\]}]\s*(?:[\]},]|$))", "", read_text(path)))["files"]
            entries = [(entry.get("time"), entry["name"], None) for entry in files]
        else:
            sets = ElementTree.parse(path).getroot().iter("DataSet")
            entries = [(entry.get("timestep"), entry.attrib["file"], entry.get("part")) for entry in sets]
        if not entries:
            raise InputError(f"{path} lists no files.")
        timed = all(time is not None for time, _, _ in entries)
        seen, parts = Counter[str | None](), []
        for time, name, part in reversed(dict.fromkeys(reversed(entries))):  # of an entry that repeats, the last
            seen[part] += 1
            parts.append((float(str(time).replace(",", ".")) if timed else seen[part], part, listed_file(path, name)))
    steps = by_time(parts)
    first = min(steps)
    if odd := [time for time in steps if len(steps[time]) != len(steps[first])]:
        raise InputError(
            f"{path} lists {len(steps[odd[0]])} files for the time {odd[0]:g}, but {len(steps[first])} for {first:g}. "
            "List the same parts for every time."
        )
    return [tuple(own) for own in steps.values()], list(steps) if timed else None
