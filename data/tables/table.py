"""A table's cells, and their meaning as numbers, text or times."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from data.support.errors import InputError
from data.tables import cells
from data.tables.times import parse_times
from data.units import split_title


class Typed(Sequence[str]):
    """A column whose `values` are numbers, dates or durations already. Its cells are spelled only when asked for."""

    def __init__(self, values: np.ndarray) -> None:
        kind = values.dtype.kind
        self.values = values.astype(
            f"{kind}8[us]" if kind in "Mm" else values.dtype if kind in "iu" else float, copy=False
        )

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return Typed(self.values[key])
        value = self.values[key]
        if value.dtype.kind == "m" and not np.isnat(value):
            minutes, seconds = divmod(value / np.timedelta64(1, "s"), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
        return f"{value:.17e}" if value.dtype.kind == "f" else str(value)

    def __iter__(self) -> Iterator[str]:
        return map(self.__getitem__, range(len(self)))


@dataclass(frozen=True, eq=False)
class Table:
    """The body of a table: its cells as text, or `Typed` columns.

    Attributes:
        source: The file's name, for messages.
        names: One for each column; None if there is no header.
        columns: Each column's cells.
        lines: Each row's line in the file.
        empty_lines: Lines within the body that hold only delimiters. They are not rows.
        decimal: The decimal mark that the format suggests, for numbers that could have either.
        preamble: The lines above the header, which may state a time zone.
        places: (probes, 3), where the file says where its probes lie. Their columns follow the time's.
        units: One for each column, from a row of units or a format that stores them; none if there are none.
    """

    source: str
    names: tuple[str, ...] | None
    columns: Sequence[Sequence[str]]
    lines: Sequence[int]
    empty_lines: Sequence[int] = ()
    decimal: str | None = None
    preamble: Sequence[str] = ()
    places: np.ndarray | None = None
    units: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int, column: int) -> str:
        """A cell's place, for a message."""
        name = repr(self.names[column]) if self.names and self.names[column] else column + 1
        return f"{self.source}, line {self.lines[row]}, column {name}"

    def name(self, column: int) -> str:
        """A column's name; empty if it has none."""
        return self.names[column] if self.names else ""

    def unit(self, column: int) -> str:
        """What is stated as a column's unit, below its name or else after it; empty if nothing is."""
        return (self.units[column] if self.units else "") or split_title(self.name(column))[1]

    def rows(self, chosen: Sequence[int]) -> "Table":
        """The table with only some of its rows."""
        if isinstance(chosen, range) and chosen.step == 1:
            span = slice(chosen.start, chosen.stop)
            return replace(self, columns=[column[span] for column in self.columns], lines=self.lines[span])
        columns = [
            Typed(c.values[chosen]) if isinstance(c, Typed) else [c[row] for row in chosen] for c in self.columns
        ]
        return replace(self, columns=columns, lines=[self.lines[row] for row in chosen])

    def holds_numbers(self, column: int) -> bool:
        """A column of remarks does not. One stray word among numbers is a mistake, which `numbers` reports."""
        return any(cells.kind(cell) == "number" for cell in self.columns[column]) or self.kind(column) == "missing"

    def kind(self, column: int) -> cells.Kind:
        """What the first cell of a column that is not missing looks like."""
        return next((kind for kind in map(cells.kind, self.columns[column]) if kind != "missing"), "missing")

    def numbers(self, columns: Iterable[int] | None = None) -> np.ndarray:
        """(rows, columns) floats, of every column or of the chosen ones. Missing cells are NaN."""
        chosen = list(range(len(self.columns)) if columns is None else columns)
        values = np.empty((len(self), len(chosen)))
        for at, column in enumerate(chosen):
            values[:, at] = self._numbers(column)
        return values

    def times(self, column: int, order: str | None = None) -> np.ndarray:
        """(rows,) dates or times of day: see `parse_times`."""
        return parse_times(self.columns[column], order, lambda row: self.where(row, column))

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark that the first rows show, or else the one that the format suggests."""
        texts = (column[:1000] for column in self.columns if not isinstance(column, Typed))
        return cells.decimal_mark(chain.from_iterable(texts)) or self.decimal

    def _numbers(self, column: int) -> list[float] | np.ndarray:
        texts = self.columns[column]
        if isinstance(texts, Typed) and texts.values.dtype.kind not in "Mm":
            return texts.values
        mark = cells.decimal_mark(texts[:1000]) or self.mark
        values = []
        for row, text in enumerate(texts):
            if "_" not in text and (mark != "," or "." not in text):
                try:
                    values.append(float(text.replace(",", ".") if mark == "," else text))
                    continue
                except ValueError:
                    pass
            try:
                values.append(cells.number(text, mark))
            except cells.AmbiguousNumber:
                raise InputError(
                    f"{self.where(row, column)}: the comma in {text!r} may mark decimals or thousands. "
                    "Save the numbers with decimal points and without thousands separators."
                ) from None
            except ValueError:
                raise InputError(
                    f"{self.where(row, column)}: {text[:60]!r} is not a number. "
                    "Correct it, or leave the cell empty if the value is missing."
                ) from None
        return values
