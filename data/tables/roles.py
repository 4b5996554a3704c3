"""What a column is for, by its name: a position, a counter, a sensor's name or a value."""

import re
from collections.abc import Collection

import numpy as np

from data.tables import cells
from data.tables.table import Table

COUNTER = re.compile(
    r"|#|no\.|nr\.?|index|idx|unnamed: ?0|level 0|row( ?(id|no\.?|number|index))?|rec(ord|no)( ?(no\.?|number|#))?"
    r"|scan( ?(no\.?|number|#))?|sample ?(no\.?|number|index|#)|(node|cell|point|element|face) ?(id|no\.?|number|index)"
    r"|time ?step|iteration|cell type|block name|points magnitude|structured coordinates.*"
)
_MAYBE_COUNTER = re.compile(
    r"id|no|n|[ijk]|i[xyz]|number|count(er)?|sample|step|iter|frame|node|cell|point|element|line"
)
_OWNER = re.compile(r"(stations?|site|sensor|logger|device) ?id|stn|serial( ?(no\.?|number))?")
QUANTITY = re.compile(r"variable|var|parameter|param|quantity|metric|measurement|field|component")
KEY = re.compile(
    r"(sensor|station|site|channel|tag|probe|device|location|signal|logger|entity|series|point|node|cell|key"
    rf"|{QUANTITY.pattern}) ?(id|name|no|number|code)?|name|id|label"
)
VALUE = re.compile(r"value|values|val|reading|result|measured value|wert|messwert|valeur|valor|state")
STATUS = re.compile(r"(.*\b)?(alarms?|alm|status|flags?|quality|qc)(\b.*|\d.*|out)?")
_DIRECTION = re.compile(
    r"(?:points|coordinates|cellcenters)[: ]([012])"
    r"|(?:(?:points|coordinates?|coords?|pos|position|centroid|face|node)[: .]?)?([xyz])"
    r"(?:[- ]?(?:coordinates?|coords?|pos|position)|[ /](?:[mcku]?m|px|pix|pixels?|d|c|h|l))?"
)
_GLOBE = {"lat": "lat", "latitude": "latitude", "lon": "lon", "long": "lon", "lng": "lon", "longitude": "longitude"}


def direction(name: str) -> str | None:
    """The coordinate that a column of this name holds: `x`, `y`, `z`, a latitude or a longitude."""
    match = _DIRECTION.fullmatch(cells.bare(name))
    return _GLOBE.get(cells.bare(name)) if match is None else "xyz"[int(match[1])] if match[1] else match[2]


def positions(table: Table) -> dict[str, int]:
    """The columns of positions, by coordinate. COMSOL calls a radius `r`, which counts if `z` is the only other."""
    found = {way: c for c in reversed(range(len(table.columns))) if (way := direction(table.name(c)))}
    if set(found) == {"z"} and cells.bare(table.name(0)) == "r":
        found["r"] = 0
    return {way: column for way, column in sorted(found.items()) if table.holds_numbers(column)}


def is_counter(table: Table, column: int) -> bool:
    """Whether a column numbers the rows. A short name such as `k` or `no` may be a quantity, so its cells decide."""
    if table.names is None:
        return False
    name, texts = cells.key(table.name(column)), table.columns[column]
    whole = all(text.lstrip("-").isdigit() for text in texts)
    if COUNTER.fullmatch(name):
        return whole or bool(name)
    if whole and _OWNER.fullmatch(name):
        return True
    if not (whole and _MAYBE_COUNTER.fullmatch(name)):
        return False
    numbers = np.unique(table.numbers([column]))
    return len(numbers) > 1 and (name == "id" or bool((np.diff(numbers, 2) == 0).all()))


def counters(table: Table, taken: Collection[int]) -> list[int]:
    """The columns of a table with times that only number its rows, among those that are not `taken`."""
    free = (column for column in range(len(table.columns)) if column not in taken)
    return [column for column in free if is_counter(table, column) or (column == 0 and numbers_the_rows(table))]


def numbers_the_rows(table: Table) -> bool:
    """Whether the first column counts 1, 2, 3. Under any name it is then a counter, if the time stands after it."""
    texts = table.columns[0]
    return bool(table.names) and all(map(str.isdecimal, texts)) and counts_up(np.array(texts, float))


def counts_up(values: np.ndarray) -> bool:
    """Whether values rise by equal steps, as times and counters do and measurements do not."""
    steps = np.diff(values)
    return len(values) > 3 and bool(steps[0] > 0) and bool(np.allclose(steps, steps[0], rtol=1e-4, atol=0))
