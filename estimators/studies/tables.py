"""A finished study's results as DataFrames, and as a table for a paper or a page."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from data.support.errors import InputError
from data.tables import cells

if TYPE_CHECKING:
    from pandas import DataFrame

RUNS, SUMMARY = "results.csv", "summary.csv"
KEPT_ERROR, POLICY_ERROR = "kept_error", "policy_error"
CAPTION = "Relative errors on the test data: means over the seeds, with Student's 95% interval."
STAND_IN = "* In some seed the run kept a baseline, and this is that baseline's error."

_TITLES = {
    KEPT_ERROR: "kept",
    POLICY_ERROR: "policy alone",
    "training_seconds": "training (s)",
    "step_microseconds": "step (µs)",
}
_COUNTS = ("seeds", "weights", "stand_ins")
_OTHER_MEASURES = (
    *_COUNTS,
    "error_ci95",
    "rmse",
    "validation_error",
    "learned",
    "training_seconds",
    "step_microseconds",
)
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "±": r"$\pm$", "µ": r"$\mu$", "–": "--"},
    **{"[": "{[}", "*": "{*}"},  # at the start of a row, these would be arguments of the line break
}


@dataclass(frozen=True, eq=False)
class StudyResults:
    """What a study measured. Its axes are the first columns of both DataFrames.

    Attributes:
        runs: A row for each run, with its seed, its scores, its status and the name of its folder.
        summary: A row for each place of the grid, with the means over its seeds. `error_ci95` is the half-width of
            Student's 95% interval for `error`.
    """

    runs: "DataFrame"
    summary: "DataFrame"

    @property
    def axes(self) -> list[str]:
        """The names of the study's axes."""
        columns = list(self.summary.columns)
        return columns[: columns.index("seeds")]

    @property
    def error_columns(self) -> list[str]:
        """The summary's columns that hold an estimator's error, without those that only repeat `error`."""
        errors = [name for name in self.summary.columns[len(self.axes) :] if name not in _OTHER_MEASURES]
        repeats = [name for name in (KEPT_ERROR, POLICY_ERROR) if name in errors and self._repeats_error(name)]
        return sorted((name for name in errors if name not in repeats), key="floor".__eq__)

    @property
    def has_stand_ins(self) -> bool:
        """Whether some `error` is that of a baseline. The tables mark it with a star."""
        return "stand_ins" in self.summary and bool(self.summary["stand_ins"].any())

    def cells(self, columns: Sequence[str] | None = None) -> list[list[str]]:
        """The summary as text, its header first: the axes, the number of seeds, and `columns` or else every error."""
        columns = list(self.error_columns if columns is None else columns)
        if unknown := [name for name in columns if name not in self.summary]:
            raise InputError(f"The study has no column '{unknown[0]}'. Choose from: {', '.join(self.summary.columns)}.")
        shown = ["seeds", *(name for name in columns if name not in (*self.axes, "seeds"))]
        rows = [[*self.axes, *(_TITLES.get(name, name) for name in shown)]]
        for row in self.summary.to_dict("records"):
            texts = {name: _number(row[name], whole=name in _COUNTS) for name in shown}
            if "error" in texts:
                texts["error"] += f" ± {row['error_ci95']:.2g}" if math.isfinite(row["error_ci95"]) else ""
                texts["error"] += " *" if row.get("stand_ins") else ""
            rows.append([*(_label(row[axis]) for axis in self.axes), *texts.values()])
        return rows

    def markdown(self, columns: Sequence[str] | None = None) -> str:
        """The summary as a Markdown table, with these of its `columns` or else with every error."""
        header, *rows = _escaped(self.cells(columns), lambda text: re.sub(r"[\\`*_\[\]<>|&~$]", _markdown, text))
        rule = [":--"] * len(self.axes) + ["--:"] * (len(header) - len(self.axes))
        lines = [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
        return "\n".join([*lines, *["", f"\\{STAND_IN}"] * self.has_stand_ins, ""])

    def latex(self, columns: Sequence[str] | None = None) -> str:
        """The summary as a LaTeX `tabular` with the rules of the package booktabs. `columns` is as for `markdown`."""
        table = _escaped(self.cells(columns), lambda text: text.translate(str.maketrans(_LATEX)))
        header, *rows = (" & ".join(row) + r" \\" for row in table)
        alignment = "l" * len(self.axes) + "r" * (len(table[0]) - len(self.axes))
        lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
        lines += [rf"\multicolumn{{{len(alignment)}}}{{l}}{{{STAND_IN}}} \\"] * self.has_stand_ins
        return "\n".join([*lines, r"\end{tabular}", ""])

    def _repr_markdown_(self) -> str:
        return self.markdown()

    def _repeats_error(self, column: str) -> bool:
        return bool((self.summary[column].isna() | (self.summary[column] == self.summary["error"])).all())


def load_study(folder: str | Path) -> StudyResults:
    """The results that `roe ablate` wrote into this folder."""
    paths = [Path(folder, name) for name in (RUNS, SUMMARY)]
    if not all(path.is_file() for path in paths):
        raise InputError(f"{folder} holds no {RUNS} and {SUMMARY}. Give the folder that `roe ablate` wrote to.")
    return StudyResults(*map(_read, paths))


def _read(path: Path) -> "DataFrame":
    """A table whose columns are numbers where they can be. A label such as `none` or `NA` stays text."""
    import pandas

    frame = pandas.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    frame = frame.map(cells.clean).rename(columns=cells.clean)
    for name, texts in frame.items():
        try:
            numbers = texts.map(lambda text: float(text or "nan")).astype(float)
        except ValueError:
            continue
        frame[name] = numbers.astype(int) if all(re.fullmatch(r"-?[0-9]{1,15}", text) for text in texts) else numbers
    return frame


def _label(value: str | float) -> str:
    return value if isinstance(value, str) else "" if math.isnan(value) else f"{value:.15g}"


def _number(value: float, whole: bool) -> str:
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "blew up"
    return f"{value:.0f}" if whole or 100 <= value < 1e7 else f"{value:.3g}"


def _escaped(rows: list[list[str]], escape: Callable[[str], str]) -> list[list[str]]:
    """Every cell on one line, and with its special characters escaped."""
    return [[escape(" ".join(cell.split())) for cell in row] for row in rows]


def _markdown(match: re.Match[str]) -> str:
    """Not every Markdown honours a backslash before every character, but all know HTML's entities."""
    return {"<": "&lt;", ">": "&gt;", "&": "&amp;", "~": "&#126;", "$": "&#36;"}.get(match[0], f"\\{match[0]}")
