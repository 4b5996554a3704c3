"""Reading and writing table files."""

import io
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import TextIO

from data.support.atomic import write_text
from data.support.errors import InputError, log, require
from data.tables import binary, cells, exports, text
from data.tables.header import arrange, body_of, square
from data.tables.table import Table, Typed

PART = 2**22  # characters of a long text that are held at once


def read_text(path: str | Path, expected: Collection[str] = ()) -> str:
    """A text file in any usual encoding, with plain line ends."""
    return text.plain(text.decode(_bytes(path), str(path), expected), str(path))


def _bytes(path: str | Path, size: int = -1) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error


def read_table(path: str | Path, *, expected: Collection[str] = ()) -> Table:
    """Read a CSV, TSV, xlsx, TDMS, MDF or Parquet file or a program's text export, by its content.

    `expected` holds names that the header is likely to have. They settle the code page and the header's line.
    """
    source = str(path)
    if Path(path).is_file() and (kind := binary.format_of(_bytes(path, 8))):
        return next(binary.read(Path(path), kind, expected))
    raw = _bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        return _arranged(_workbook_rows(raw, source), ".", source, expected)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or password-protected Excel file. Save it as plain xlsx or as CSV.")
    return _from_text(raw, source, expected)[0]


def read_in_parts(path: str | Path, *, expected: Collection[str] = ()) -> Iterator[Table]:
    """`read_table`, a stretch of rows at a time, so that a long log needs little memory. All have the same columns."""
    source, start = str(path), _bytes(path, 400) if Path(path).is_file() else b""
    if kind := binary.format_of(start):
        yield from binary.read(Path(path), kind, expected, PART // 64)
        return
    if not start or start.startswith((b"PK\x03\x04", b"\xd0\xcf")) or Path(path).stat().st_size < PART // 4:
        yield read_table(path, expected=expected)
        return
    with Path(path).open(encoding=text.marked_encoding(start) or "utf-8", errors="surrogateescape", newline="") as file:
        head = _whole_rows(file, PART // 16)
        first, delimiter = _from_text(head.encode("utf-8", "surrogateescape"), source, expected)
        lines = text.line_ends(head).split("\n")
        row = text.split_line(lines[first.lines[0] - 1], delimiter) if len(first) and delimiter else []
        if not row or row[: len(first.columns)] != [column[0] for column in first.columns]:
            yield read_table(path, expected=expected)  # a program's export, or a table with empty columns in front
            return
        yield first
        header, line = [text.split_line(above, delimiter) for above in lines[: first.lines[0] - 1]], len(lines)
        while block := text.plain(_whole_rows(file, PART), source):
            if part := _parsed_quickly(block, line, delimiter, first) or _parsed(block, line, delimiter, first, header):
                yield part
            line += block.count("\n")


def _whole_rows(file: TextIO, size: int) -> str:
    block = file.read(size) + file.readline()
    while block.count('"') % 2 and len(block) < 2 * size and (more := file.read(size // 16) + file.readline()):
        block += more  # a quoted cell goes on
    return block


def _parsed_quickly(block: str, line: int, delimiter: str, first: Table) -> Table | None:
    """Rows that continue the table `first` from `line`, by pandas; None unless they are all just as its rows are."""
    import pandas

    # A date such as 2019032519 stays text.
    numeric = [
        first.kind(column) in ("number", "missing") and not re.fullmatch(r"(19|20)\d{6,12}", first.columns[column][0])
        for column in range(len(first.columns))
    ]
    try:
        frame = pandas.read_csv(
            io.StringIO(block),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            dtype={column: float if number else object for column, number in enumerate(numeric)},
            decimal=first.mark or ".",
            skipinitialspace=True,
            skip_blank_lines=False,
        )
    except ValueError:
        return None
    width, count = len(numeric), len(frame)
    if frame.shape[1] < width or frame.iloc[:, width:].notna().any(axis=None) or frame.isna().all(axis=1).any():
        return None
    columns = [
        Typed(frame[c].to_numpy()) if numeric[c] else list(map(cells.clean, frame[c].fillna("").tolist()))
        for c in range(width)
    ]
    return replace(first, columns=columns, lines=range(line, line + count), empty_lines=(), decimal=first.mark)


def _parsed(block: str, line: int, delimiter: str, first: Table, header: Sequence[list[str]]) -> Table:
    rows = text.split(block, first.source, delimiter, line)[0]
    body = body_of([(number, row) for number, row in rows if any(row)], header, first.source)
    body = square(["column"] * len(first.columns), body, first.source)[1]
    columns = list(zip(*(row for _, row in body), strict=True))
    empty = [number for number, row in rows if row and not any(row)]
    return replace(first, columns=columns, lines=[number for number, _ in body], empty_lines=empty, decimal=first.mark)


def _from_text(raw: bytes, source: str, expected: Collection[str]) -> tuple[Table, str]:
    """The table and its delimiter, which is empty for a program's export."""
    content = text.plain(text.decode(raw, source, expected), source)
    if (table := exports.table_of(content, source)) is not None:
        return table, ""
    rows, delimiter = text.split(content, source)
    decimal = "," if delimiter == ";" and not re.search(rb"[0-9]\0?\.\0?[0-9]{3}", raw) else None
    return _arranged(rows, decimal, source, expected), delimiter


def _arranged(rows: Sequence[text.Row], decimal: str | None, source: str, expected: Collection[str]) -> Table:
    filled = [(line, row) for line, row in rows if any(row)]
    if not filled:
        raise InputError(f"{source} is empty. It needs at least one row.")
    names, units, body = arrange(filled, source, expected)
    lines = [line for line, _ in body]
    empty = [line for line, row in rows if lines and lines[0] < line < lines[-1] and row and not any(row)]
    columns = list(zip(*(row for _, row in body), strict=True)) or [() for _ in names or ()]
    preamble = [" ".join(row) for line, row in filled[:100] if lines and line < lines[0] and row != names]
    return Table(source, tuple(names) if names else None, columns, lines, empty, decimal, preamble, units=units)


def write_table(path: str | Path, names: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a CSV file, whole or not at all. Text stays text in a spreadsheet, and None is an empty cell."""
    content = "".join(format_row(row) + "\n" for row in (names, *rows))
    write_text(path, content if content.isascii() else "\ufeff" + content)  # Excel needs the mark to see UTF-8


def format_row(row: Iterable[object]) -> str:
    """One line of CSV, without its end."""
    return ",".join(map(_format_cell, row))


def _format_cell(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    value = cells.guard(value)
    # Every usual delimiter is quoted, since a spreadsheet splits at its own locale's.
    return '"' + value.replace('"', '""') + '"' if re.search(r'[,;|"\t\r\n]', value) else value


def _workbook_rows(raw: bytes, source: str) -> list[text.Row]:
    """The rows of the first visible sheet that holds numbers, or else of the first that holds anything."""
    openpyxl = require("openpyxl", "formats", f"Reading {source}")
    sheets = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some programs store a wrong extent
                    sheets[sheet.title] = [list(map(_cell_text, row)) for row in sheet.iter_rows(values_only=True)]
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{source} is damaged or not an xlsx workbook ({error}). Save it as xlsx or CSV.") from error
    used = [title for title, rows in sheets.items() if any(map(any, rows))]
    if not used:
        return []
    numeric = (t for t in used if any(cells.kind(cell) == "number" for row in sheets[t][:200] for cell in row))
    title = next(numeric, used[0])
    if len(used) > 1:
        log.warning(f"{source} has several sheets; '{title}' was read. To read another, move it to the front.")
    width = max(map(len, sheets[title]))
    return [(line, row + [""] * (width - len(row))) for line, row in enumerate(sheets[title], 1)]


def _cell_text(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        return f"{value:.17e}" if re.fullmatch(r"-?[0-9]+\.[0-9]{3}", str(value)) else str(value)  # never thousands
    return "" if value is None else cells.clean(str(value))
