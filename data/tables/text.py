"""From bytes to rows of cells: the encoding and the delimiter."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Sequence

import charset_normalizer

from data.support.errors import InputError, log
from data.tables import cells

Row = tuple[int, list[str]]  # the line's number and its cells

DELIMITERS = "\t;|,"  # on a tie the comma loses, since it may be the decimal mark
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "big5", "mac_roman", "cp850")
_CYRILLIC_WORD = re.compile(rb"(?<![\x80-\xff])[\xc0-\xdf][\xe0-\xff]{3,}(?![\x80-\xff])")  # capitalised, in cp1251
_SAMPLE_LINES = 120
_BLANKS_AND_COMMAS = re.compile(r"\s*(?:[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?(?:\s+|$)){3,}")  # decimal commas


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes show: a byte-order mark, or the zeros of UTF-16."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    if 2 * odd.count(0) > len(odd) > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) > odd.count(0) else None


def decode(raw: bytes, source: str, expected: Collection[str] = ()) -> str:
    """A file's text. A legacy code page is chosen by the `expected` names that it spells, or guessed aloud."""
    encoding = marked_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or b"\0" in raw:
            raise InputError(f"{source} is not text in any usual encoding ({error}). Save it as CSV UTF-8.") from error
    foreign = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:_SAMPLE_LINES])
    lenient = foreign.decode("utf-8", "replace")
    # Two bytes of an East Asian code page often pass for UTF-8, but seldom for an accent or a three-byte character.
    if len(re.findall(r"[\xa0-\u017f\u0800-\ufffc]", lenient)) > 2 * lenient.count("\ufffd"):
        log.warning(f"{source} is UTF-8 with some stray bytes, which were replaced by U+FFFD.")
        return raw.decode("utf-8", "replace")
    spellings = {page: foreign.decode(page, "replace") for page in _CODE_PAGES}
    names = [cells.key(name) for name in expected if not name.isascii()]
    found = {page: sum(map(cells.key(text).__contains__, names)) for page, text in spellings.items()}
    page = max(found, key=found.__getitem__)
    if not found[page]:
        # Statistics cannot tell Latin code pages apart on a few words, but they do tell other scripts.
        guess = charset_normalizer.from_bytes(foreign, cp_isolation=list(_CODE_PAGES)).best()
        page = guess.encoding if guess and re.search(rb"[\x80-\xff]{3}", foreign) else page
        page = "cp1251" if _CYRILLIC_WORD.search(foreign) else page
        example = foreign.splitlines()[0].decode(page, "replace")[:80]
        log.warning(f"{source} is not UTF-8 and was read as {page}. If {example!r} is wrong, save it as CSV UTF-8.")
    return raw.decode(page, "replace")


def split_line(line: str, delimiter: str) -> list[str]:
    """One line's cells. A space as the delimiter stands for any run of blanks."""
    line = " ".join(line.split()) if delimiter == " " else line
    try:
        return [cells.clean(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def find_delimiter(lines: Sequence[str]) -> str:
    """The delimiter that cuts the most values out of these lines."""

    def score(delimiter: str) -> tuple[int, int]:
        rows = [row for line in lines if delimiter in line and len(row := split_line(line, delimiter)) > 1]
        return sum(cells.kind(cell) in ("number", "time") for row in rows for cell in row[:20]), len(rows)

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if 2 * scores[best][1] < len(lines) and score(" ")[0] > max(scores[best][0], len(lines) // 2):
        return " "
    if best == "," and score(" ")[0] > scores[best][0]:
        named = "," not in lines[0] and len({len(split_line(line, " ")) for line in lines}) == 1
        if named or all(map(_BLANKS_AND_COMMAS.fullmatch, lines[-2:])):
            return " "  # and the commas are decimal marks
    named_column = len(lines) > 1 and "," not in lines[0] and cells.kind(lines[0].strip()) == "text"
    if named_column and all(cells.kind(line.strip()) in ("number", "missing") for line in lines[1:]):
        return ";"  # a single column, whose commas are decimal marks
    return best if scores[best][1] else ","


def line_ends(text: str) -> str:
    """A text with one kind of line end."""
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def plain(text: str, source: str) -> str:
    """A text with one kind of line end, and without the marks that some programs put around it."""
    text = line_ends(text).rstrip("\x1a\0").lstrip("\ufeff")
    if "\0" in text:
        raise InputError(f"{source} is not a text table. Save it as CSV or xlsx.")
    return re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text  # the fence of a pasted block


def split(text: str, source: str, delimiter: str = "", first_line: int = 1) -> tuple[list[Row], str]:
    """Every row of a `plain` text, and the delimiter, which is found unless it is given."""
    if declared := re.match(r'"?sep=([^"\n])"?.*', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    elif not delimiter:
        delimiter = find_delimiter([line for line in text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES] if line.strip()])
    if delimiter == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    clean = cells.clean if any(mark in text for mark in "'=\ufeff\u200b") else str.strip
    rows: list[Row] = []
    line = first_line
    try:
        for row in reader:
            rows.append((line, list(map(clean, row))))
            line = reader.line_num + first_line
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: {error}. Look for a quotation mark that is not closed.") from error
    if rows and text.count('"') % 2 and any("\n" in cell for cell in rows[-1][1]):
        raise InputError(f"{source}, line {rows[-1][0]}: a quotation mark is not closed. Close or remove it.")
    return rows, delimiter
