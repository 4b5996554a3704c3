"""A page's tables and answers, for the terminal."""

from collections.abc import Sequence
from pathlib import Path

from estimators.report.page import Answer, Sheet
from estimators.report.results import print_table
from estimators.runs.files import ESTIMATOR, METRICS, REPORT


def show(sheets: Sequence[Sheet], answers: Sequence[Answer], notes: Sequence[str], folder: Path) -> None:
    """Print the tables that have rows, the answers, the notes and where the results are."""
    *first, last = (sheet.rows for sheet in sheets if len(sheet.rows) > 1)
    for rows in first:
        print_table(rows, [])
    lines = [" ".join([answer.question, answer.headline + ".", *answer.sentences]) for answer in answers]
    files = ", ".join(name for name in (ESTIMATOR, METRICS, REPORT) if (folder / name).exists())
    print_table(last, [*lines, *notes, f"Results are in {folder}: {files}"])
