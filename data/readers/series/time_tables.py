"""A table beside a series of numbered files that gives their times, as MOOSE's `out_line_time.csv` does."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from data.readers.contents import Axis
from data.readers.series.numbering import stem
from data.support.errors import InputError, log
from data.tables import cells, read_table
from data.tables.clocks import find_clock

_TABLE = re.compile(r"(?:(.*)[-_.])?(?:times?|time_?steps?)\.(?:csv|tsv|txt|dat)", re.IGNORECASE)
_LINK = re.compile(r"(.*)_(?:LATEST|FINAL)\.csv")  # MOOSE's other names for its last file
_NUMBERED = re.compile(r"(.*?)[-_.]?\d+")
_COUNTER = re.compile(r"time ?step|step|frame|snapshot|index|iter(ation)?|cycle|number|file|n")


def without_companions(paths: Sequence[Path]) -> list[Path]:
    """The files without those that only accompany a numbered series among them."""
    counts = Counter((path.parent, match[1]) for path in paths if (match := _NUMBERED.fullmatch(stem(path))))
    series = {(folder, name) for (folder, own), count in counts.items() if count > 1 for name in (own, "")}

    def accompanies(path: Path) -> bool:
        if match := _TABLE.fullmatch(path.name) or _LINK.fullmatch(path.name):
            return (path.parent, match[1] or "") in series
        # MOOSE writes a file for step 0 even if it has not sampled anything yet.
        first = (path.parent, path.name.removesuffix("_0000.csv")) in series and path.stat().st_size < 1000
        if empty := first and len(path.read_bytes().strip().splitlines()) < 2:
            log.info(f"{path} has no rows, and is left out.")
        return empty

    return [path for path in paths if not accompanies(path)]


def times_beside(paths: Sequence[Path], numbers: np.ndarray, dates: str | None) -> Axis | None:
    """The files' times, if a table in their folder is named as theirs: `NAME_time.csv`, or plainly `times.txt`.

    Rows match files by a column that counts steps, such as `timestep`, or else one by one.
    """
    if numbers.dtype.kind != "f" or not (own := _NUMBERED.fullmatch(stem(paths[0]))):
        return None
    tables = {m[1] or "": path for path in sorted(paths[0].parent.iterdir()) if (m := _TABLE.fullmatch(path.name))}
    if own[1] in tables:
        return _times(tables[own[1]], paths, numbers, dates)
    try:
        return _times(tables[""], paths, numbers, dates) if "" in tables else None
    except InputError as error:  # its name does not tie it to these files
        log.warning(f"{error} It is not used.")
        return None


def _times(path: Path, files: Sequence[Path], numbers: np.ndarray, dates: str | None) -> Axis:
    table = read_table(path, expected=("time",))
    numeric = (column for column in range(len(table.columns)) if table.kind(column) == "number")
    counters = [column for column in numeric if _COUNTER.fullmatch(cells.bare(table.name(column)))]
    clock = find_clock(table, counters) if len(table) else None
    if clock is None and len(table.columns) > 1:
        raise InputError(f"{path} lies beside {files[0].name} as its times. Call its column of times 'time'.")
    times, units = (clock.times(dates), clock.units) if clock else (table.numbers()[:, 0], "")
    rows = {number: row for column in counters[:1] for row, number in enumerate(table.numbers([column])[:, 0])}
    if clock and rows.keys() >= set(numbers):
        times = times[[rows[number] for number in numbers]]
    elif len(times) != len(files):
        raise InputError(
            f"{path} has {len(times)} times, which do not match the {len(files)} files from {files[0].name} on. "
            "Give it a row for each file, with the file's number in a column 'step'."
        )
    return Axis("time", times, units, "marked", origin=path.name)
