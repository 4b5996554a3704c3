"""Tecplot's ASCII format: ordered and finite-element zones, packed by point or by block."""

import math
import re
from dataclasses import dataclass

import numpy as np

from data.support.errors import InputError
from data.support.limits import check_limit
from data.tables.table import Table

_RECORD = re.compile(
    r"(?im)^[ \t]*(zone\b|variables(?=\s*=)|(?:title|filetype)(?=\s*=)|(?:text|geometry|customlabels|datasetauxdata"
    r"|varauxdata)\b)"
)
_SETTING = re.compile(r'(\w+)\s*=\s*("(?:[^"\\]|\\.)*"|\([^)]*\)|[^\s,;]+(?:,\d+(?![\w=]))?)')
_CORNERS = {"lineseg": 2, "triangle": 3, "quadrilateral": 4, "tetrahedron": 4, "brick": 8}


@dataclass(frozen=True, eq=False)
class Zone:
    """One zone.

    Attributes:
        number: From 1.
        sizes: I, J and K of an ordered zone. I varies fastest.
        values: Each variable at the nodes, or at the cells if it is among `on_cells`.
        cells: (cells, corners), the nodes of a finite-element zone's cells, from 0.
        strand: The number that the zones of one part share through time, where the file gives one.
    """

    number: int
    title: str
    time: float | None
    kind: str
    sizes: tuple[int, ...]
    values: dict[str, np.ndarray]
    on_cells: frozenset[str]
    cells: np.ndarray | None
    strand: int | None = None


def is_tecplot(start: str) -> bool:
    """Whether a text begins as Tecplot's files do."""
    return bool(
        re.match(
            r"(?i)(?:\s*#.*\n)*\s*(?:(?:title|filetype)\s*=.*\s*)*(?:variables\s*=|zone\s+\w+\s*=)",
            start.lstrip("\ufeff"),
        )
    )


def table_of(content: str, source: str) -> Table | None:
    """The zones' rows one after another, as in a history of probes."""
    if not is_tecplot(content[:4096]):
        return None
    zones = zones_in(content, source)
    if any(zone.on_cells or zone.values.keys() != zones[0].values.keys() for zone in zones):
        raise InputError(f"{source} holds a mesh with values, where a table is needed. Export a table.")
    columns = [[f"{value:.17e}" for zone in zones for value in zone.values[name]] for name in zones[0].values]
    return Table(source, tuple(zones[0].values), columns, range(1, len(columns[0]) + 1), decimal=".")


def zones_in(content: str, source: str) -> list[Zone]:
    """Every zone. Text, geometries and auxiliary data are skipped."""
    names: list[str] = []
    zones: list[Zone] = []
    content = re.sub(r"(?im)^[ \t]*(?:title|variables)\s*=.*", _a_record_a_line, content)
    parts = _RECORD.split(re.sub(r"(?m)^[ \t]*#.*", "", content))
    for keyword, record in zip(map(str.lower, parts[1::2]), parts[2::2], strict=True):
        if keyword not in ("zone", "variables"):
            continue
        start = re.search(r"(?i)(?<![=\s])\s*\n[ \t]*(?=[-+]?\.?\d|[-+]?(?:nan|inf)\b)", "." + record)
        head, numbers = (record[: start.end() - 1], record[start.end() - 1 :]) if start else (record, "")
        if keyword == "variables":
            listed = re.findall(r'"([^"]*)"|\'([^\']*)\'|([^\s,;]+)', head.partition("=")[2])
            names, head = ["".join(name).strip() for name in listed], ""
        if keyword == "zone" or numbers:  # a lone zone need not be announced
            if not names:
                raise InputError(f'{source} does not name its columns. Add a line such as VARIABLES = "X" "Y" "U".')
            where = f"{source}, zone {len(zones) + 1}"
            try:
                zones.append(_zone(head, numbers, names, zones, where))
            except InputError:
                raise
            except (ValueError, LookupError) as error:
                raise InputError(
                    f"{where} does not follow Tecplot's ASCII format ({error}). Export it again."
                ) from error
    if not zones or len(set(names)) < len(names):
        raise InputError(f"{source} needs variables with names of their own, and a zone of values. Export it again.")
    return zones


def _a_record_a_line(line: re.Match[str]) -> str:
    """Line ends mean nothing in the format, and TSI's Insight puts its whole header on one line."""
    starts = r'(?i)"[^"]*"|[\s,](variables(?=\s*=)|zone(?=\s+\w+\s*=)|datasetauxdata\b)'
    return re.sub(starts, lambda match: f"\n{match[1]}" if match[1] else match[0], line[0])


def _zone(head: str, numbers: str, names: list[str], earlier: list[Zone], where: str) -> Zone:
    head = re.sub(r'(?i)auxdata\s+[\w.]+\s*=\s*"[^"]*"', "", head)
    given = {key.lower(): value.strip('"') for key, value in _SETTING.findall(head)}
    packing = given.get("datapacking", given.get("f", "")).lower()
    kind = given.get("zonetype", given.get("et", "ordered")).lower().removeprefix("fe")
    if kind != "ordered" and kind not in _CORNERS:
        raise InputError(f"{where} is of type {kind}, which is not read. Export it as VTK, or with other cells.")
    on_cells = {
        i for span in re.findall(r"(?i)\[([^\]]*)\]\s*=\s*cellc", given.get("varlocation", "")) for i in _span(span)
    }
    if "[" not in given.get("varlocation", "["):  # one word for each variable
        on_cells = {i for i, word in enumerate(re.findall(r"\w+", given["varlocation"])) if word.lower() != "nodal"}
    lists = re.findall(r"\[([^\]]*)\](?:\s*=\s*(\d+))?", given.get("varsharelist", ""))
    shared = {i: earlier[int(zone or 0) - 1] for span, zone in lists for i in _span(span)}
    shared |= {int(i) - 1: earlier[-1] for i in re.findall(r"\d+", given.get("d", ""))}
    passive = set(_span(given.get("passivevarlist", "")))
    own = [i for i in range(len(names)) if i not in shared and i not in passive]
    values = _values(numbers, where)
    if kind == "ordered":
        sizes = tuple(int(given.get(key, 1 if key != "i" else len(values) // len(own))) for key in "ijk")
        nodes, cells = math.prod(sizes), math.prod(max(size - 1, 1) for size in sizes)
    else:
        nodes, cells = (
            int(given.get(long) or given.get(long[0]) or given[old])
            for long, old in (("nodes", "i"), ("elements", "j"))
        )
        sizes = (nodes, 1, 1)
    counts = [cells if i in on_cells else nodes for i in own]
    source = given.get("connectivitysharezone") or ("0" if "feconnect" in given.get("d", "").lower() else None)
    corners = 0 if kind == "ordered" or source else cells * _CORNERS[kind]
    if len(values) != sum(counts) + corners:
        raise InputError(
            f"{where} has {len(values)} numbers, where its header calls for {sum(counts) + corners}. If the file is "
            "truncated, copy it again."
        )
    # Tecplot's default was by point and is now by block, so where the zone does not say, its rows do.
    first_row = len(_values(numbers.lstrip().partition("\n")[0], where))
    if "point" in packing or (not packing and not on_cells and first_row == len(own)):
        columns = list(values[: sum(counts)].reshape(nodes, -1).T)
    else:
        columns = np.split(values[: sum(counts)], np.cumsum(counts)[:-1])
    found = dict(zip(own, columns, strict=False)) | {i: zone.values[names[i]] for i, zone in shared.items()}
    on_cells |= {i for i, zone in shared.items() if names[i] in zone.on_cells}
    connectivity = values[sum(counts) :].astype(np.int64).reshape(cells, -1) - 1 if corners else None
    if connectivity is not None and not 0 <= connectivity.min() <= connectivity.max() < nodes:
        raise ValueError("a cell names a node that does not exist")
    return Zone(
        len(earlier) + 1,
        given.get("t", ""),
        float(_plain(given["solutiontime"]).replace(",", ".")) if "solutiontime" in given else None,
        kind,
        sizes,
        {names[i]: found[i] for i in sorted(found)},
        frozenset(names[i] for i in on_cells),
        earlier[int(source) - 1].cells if source else connectivity,
        int(given["strandid"]) if "strandid" in given else None,
    )


def _span(text: str) -> list[int]:
    """`1-3,5` as numbers from 0."""
    pairs = re.findall(r"(\d{1,5})(?:\s*-\s*(\d{1,5}))?", text)
    return [i for low, high in pairs for i in range(int(low) - 1, int(high or low))]


def _plain(text: str) -> str:
    return text.replace("D", "E").replace("d", "e")  # Fortran's exponent for doubles


def _values(text: str, where: str) -> np.ndarray:
    decimal_commas = "." not in text and re.search(r"\d,\d+(?:[eE][-+]?\d+)?[ \t;]+[-+\d]", text)
    words = _plain(text).replace(",", "." if decimal_commas else " ").replace(";", " ").split()
    if "*" not in text:
        return np.array(words, float)
    counts = np.array([word.rpartition("*")[0] or 1 for word in words], np.int64)  # 3*0.5 is three halves
    check_limit("values in a snapshot", int(counts.sum(dtype=float)), where)
    return np.repeat(np.array([word.rpartition("*")[2] for word in words], float), counts)
