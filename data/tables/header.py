"""Telling a table's header and body from the titles, units and notes around them."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise

from data.support.errors import InputError, log
from data.tables import cells
from data.tables.text import Row

_PREAMBLE_ROWS = 100
# Enough to tell a row of units from one of names. What a unit means is left to pint.
_USUAL_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°%].{0,3}|(?i:deg(rees?)?[ _]?[cfk]?|sec|volts?|kelvin|celsius|psi|rpm)|min|[mµu]s|[sh]"
    r"|[mkMh]?(?:Pa|bar|Hz|[KVWN])|m?A|[CF]|[mck]?m|\w{1,3}/(?:[sh]|min|m\^?[23²³])"
)


def arrange(
    rows: Sequence[Row], source: str, expected: Collection[str]
) -> tuple[list[str] | None, list[str], list[Row]]:
    """The column names and their units, if any, and the body's rows, all of one width. `rows` holds no blank ones."""
    sample = [row for _, row in rows[: 2 * _PREAMBLE_ROWS]]
    kinds = [[cells.kind(cell) for cell in row] for row in sample]
    at = _find_header(sample, kinds, {cells.key(name) for name in expected})
    names = None if at is None else sample[at]
    start = 0 if at is None else at + 1
    first = next(
        (
            i
            for i in range(start, len(sample))
            if _has_value(sample[i]) and not (names and i == start and is_units(sample[i]))
        ),
        start,
    )
    first = next((i for i in range(start, first) if _is_unfilled(sample[i], sample[first])), first)
    notes = list(rows[start:first])
    below = [row for _, row in notes]
    if (
        names
        and below
        and (index := below[-1])[0]
        and len(index) == len(names) > 1
        and not any(index[1:])
        and len(below) > 1
    ):
        names = [index[0], *names[1:]]  # below a header of several rows, pandas names the index
    body = body_of(rows[first:], [*sample[start - 1 : start], *sample[start:first]], source)
    _report([(line, row) for line, row in notes if not (names and is_units(row))], source)
    if names:
        names = (
            [re.sub(r"^[#%] |^[#%](?=[A-Za-z])", "", names[0]), *names[1:]]
            if names[0] not in ("#", "%") or _is_label(names, body)
            else names[1:]
        )
    if names and names[0].lower() == "nan":
        names[0] = ""
    units = units_among(below, len(names)) if names else []
    if not any(units):
        names, body = square(names, body, source)
        return names, [], body
    names, body = square(names, [(0, units), *body], source)  # so that the units lose the columns that the names do
    return names, body[0][1], body[1:]


def body_of(rows: Sequence[Row], header: Sequence[list[str]], source: str) -> list[Row]:
    """The rows without comments, closing notes, and the `header`'s rows, which logs that were joined repeat."""
    body = [
        (line, row)
        for line, row in rows
        if row not in header
        and not (row[0][:1] == "#" and row[0].lower() not in cells.MISSING and not _has_value(row[1:]))
    ]
    notes = []
    while len(body) > 1 and len(body[0][1]) > 1 and _is_note(body[-1][1], body[0][1]):
        notes.append(body.pop())
    _report(notes, source)
    return body


def is_units(row: Sequence[str]) -> bool:
    """Whether a row looks like one of units. A 1 is that of a pure number."""
    usual, filled = (
        sum(bool(_USUAL_UNIT.fullmatch(cell)) for cell in row),
        sum(cell not in ("", "-", "1") for cell in row),
    )
    return 3 * usual > filled and not _has_value([cell for cell in row if cell != "1"])


def units_among(rows: Sequence[list[str]], width: int) -> list[str]:
    """Each column's unit, from the rows below a header: the one that looks like units, or else the first."""
    rows = [row for row in rows if any(row[1:] or row) and abs(len(row) - width) <= 1]
    row = next(filter(is_units, rows), rows[0] if rows else [])
    row = [
        re.sub(r"^\(([^()]*)\)$|^\[(.*)\]$", r"\1\2", cell.lstrip("# ")).strip()
        for cell in row[len(row) > width and row[0] == "#" :]
    ]
    units = ["" if cell.lower() in cells.MISSING or cell.startswith("Unnamed: ") else cell for cell in row]
    return (units + [""] * width)[:width] if units else []


def _report(notes: Sequence[Row], source: str) -> None:
    for line, row in notes:
        log.info(f"{source}, line {line}: skipped {' '.join(row).strip()[:60]!r}, which holds no values.")


def _has_value(row: Sequence[str]) -> bool:
    return any(cells.kind(cell) in ("number", "time") for cell in row)


def _is_unfilled(row: Sequence[str], model: Sequence[str]) -> bool:
    """Whether a row without values is one like `model` whose values are missing, and so no title, units or note."""
    if len(row) != len(model) or (not row[0] and set(row) == {"", "-"}):  # a dash is the unit of a pure number
        return False
    return all(cells.kind(cell) != "text" or not _has_value([usual]) for cell, usual in zip(row, model, strict=True))


def _is_note(row: Sequence[str], model: Sequence[str]) -> bool:
    lone_words = not any(row[1:]) and cells.kind(row[0]) == "text" and not row[0][0].isdigit()
    return lone_words and not _is_unfilled(row, model)


def _is_label(names: Sequence[str], body: Sequence[Row]) -> bool:
    """Whether a lone `#` heads a column of its own, and does not just mark the line as a comment."""
    return not body or len(body[0][1]) == len(names)


def _find_header(rows: Sequence[list[str]], kinds: Sequence[list[cells.Kind]], expected: set[str]) -> int | None:
    votes: dict[int, Counter[str]] = {}
    for row_kinds in kinds[len(kinds) // 2 :]:
        for column, kind in enumerate(row_kinds):
            if kind != "missing":
                votes.setdefault(column, Counter())[kind] += 1
    usual = {c: max(("number", "time"), key=count.__getitem__) for c, count in votes.items()}
    usual = {c: kind for c, kind in usual.items() if 2 * votes[c][kind] >= votes[c].total()}
    if not usual:
        widths = [sum(map(bool, row)) for row in rows]
        return widths.index(max(widths)) if any("text" in row for row in kinds) else None
    best: tuple[int, int, int] | None = None
    for at, (row, row_kinds) in enumerate(zip(rows[:_PREAMBLE_ROWS], kinds, strict=False)):
        found = {c: row_kinds[c] for c in usual if c < len(row)}
        words = sum(kind == "text" for kind in found.values())
        values = sum(kind == usual[c] for c, kind in found.items())
        known = len({cells.bare(cell) for cell in row} & expected)
        filled = 2 * sum(map(bool, row)) > len(usual) + 1 or len(usual) == 1
        numbered = at == 0 and _is_numbered(row, rows[1:], known)
        if numbered or 2 * words > len(usual) or (words and (known or (found.get(0) == "text" and filled))):
            units = all(cell[0] in "([" for cell in row if cell)
            if (
                best
                and not {cells.bare(cell) for cell in row} & (expected - {"time"})
                and _is_below(rows[best[-1] : at + 1])
            ):
                continue
            known = -1 if any(cell.endswith("=") for cell in row) else known  # a setting, such as time = 0.25
            score = (known, 0 if units else min(len(set(row) - {""}), max(votes) + 1), at)
            best = max(best or score, score)
        elif 2 * values > len(usual):
            break
    return best and best[-1]


def _is_below(rows: Sequence[list[str]]) -> bool:
    """Whether the last row belongs to a header that starts with the first: as its units, or as the name of its index.

    Names such as `K` and `V` look like units too, but then no full row of names stands above them.
    """
    names, *below = rows
    full = sum(map(bool, names)) >= sum(map(bool, below[0])) and not (is_units(names) or _has_value(names))
    return full and is_units(below[0]) and not any(cell for row in below[1:] for cell in row[1:])


def _is_numbered(row: list[str], body: Sequence[list[str]], known: int) -> bool:
    """Whether whole numbers above fractional ones are names: the expected ones, or the 0, 1, 2 that pandas writes."""
    if row[0].lower() in ("", "nan") and len(row) > 3 and _rises(row[1:]) and _rises([below[0] for below in body[:20]]):
        return True  # a matrix with its positions along the top and its times down the side
    labels = [cell for cell in row if cell]
    if not all(map(str.isdigit, labels)) or all(cell.isdigit() for values in body[:5] for cell in values):
        return False
    return known == len(labels) or (len(labels) > 1 and labels == [str(i) for i in range(len(labels))])


def _rises(texts: Sequence[str]) -> bool:
    try:
        values = [float(text.replace(",", ".")) for text in texts]
    except ValueError:
        return len(texts) > 2 and all(cells.kind(text) == "time" for text in texts)
    return len(values) > 2 and all(a < b for a, b in pairwise(values))


def square(names: list[str] | None, body: list[Row], source: str) -> tuple[list[str] | None, list[Row]]:
    """Give every row one width, without the empty columns that spreadsheets leave at the edges."""
    width = len(names) if names else Counter(len(row) for _, row in body).most_common(1)[0][0] if body else 0
    short = []
    for line, row in body:
        if len(row) == width:
            continue
        if any(row[width:]):
            raise InputError(
                f"{source}, line {line} has {len(row)} cells where the table has {width}: {row[width:][:3]} is left "
                "over. Quote cells that hold the delimiter, and use semicolons between numbers with decimal commas."
            )
        if len(row) < width and (not names or any(names[len(row) :])):
            short.append(line)
        row[:] = (row + [""] * width)[:width]
    if short:
        log.warning(
            f"{source}: {len(short)} rows are short, first on line {short[0]}. Their last cells count as empty."
        )
    if names:
        kept = [c for c in range(width) if names[c] or any(row[c] for _, row in body)]
        if len(kept) < width:
            names, body = [names[c] for c in kept], [(line, [row[c] for c in kept]) for line, row in body]
    return names, body
