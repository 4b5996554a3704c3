"""A study's results: its tables, its page, and what is printed."""

from pathlib import Path

from data.support.atomic import write_text
from data.support.errors import hushed
from estimators.report.page import Sheet, write_page
from estimators.report.results import print_table
from estimators.report.style import Plate, styled
from estimators.runs.files import REPORT
from estimators.studies import figures
from estimators.studies.plan import Study
from estimators.studies.summary import Outcome, collect
from estimators.studies.tables import CAPTION, RUNS, STAND_IN, SUMMARY, load_study


def write_report(study: Study, out: Path, table: str | None = None) -> list[Outcome]:
    """Write and print the results of the runs that finished, and return those that did not.

    With `table`, which is "latex" or "markdown", only the table is printed, in that form.
    """
    outcomes, groups = collect(study, out)
    failed, results = [outcome for outcome in outcomes if not outcome.metrics], load_study(out)
    texts = {"latex": results.latex(), "markdown": results.markdown()}
    write_text(out / "summary.tex", texts["latex"])
    write_text(out / "summary.md", texts["markdown"])
    rows = results.cells([*results.error_columns, "training_seconds", "step_microseconds"] if groups else None)
    footnotes = [STAND_IN] * results.has_stand_ins
    parts: list[Sheet | Plate] = [Sheet("Results", rows, " ".join([CAPTION, *footnotes]))]
    with styled(), hushed():
        if groups and study.figures == "paper":
            from estimators.studies.paper import paper_plates  # slow to import, and for this study alone

            parts += paper_plates(groups)
        elif groups:
            varied = figures.varied(groups)
            along = [
                axis for axis in varied if all(figures.is_number(g.labels.get(axis, "")) for g in groups)
            ] or varied[:1]
            parts += [figures.error_plate(groups, axis) for axis in along]
            parts += [figures.learning_plate(groups)] if any(group.curves for group in groups) else []
        parts += [figures.cost_plate(groups)] if groups else []
    notes = [f"{outcome.job.name} {outcome.status}" for outcome in failed]
    for outcome in outcomes:
        unscored = (outcome.metrics or {}).get("failed", {})
        notes += [f"{outcome.job.name}: {name} could not be scored: {reason}" for name, reason in unscored.items()]
    write_page(
        out / REPORT, study.title, f"{len(outcomes) - len(failed)} of {len(outcomes)} runs finished.", notes, parts
    )
    if table:
        print(texts[table], end="")
    else:
        files = f"Results are in {out}: {RUNS}, {SUMMARY}, summary.tex, summary.md, {REPORT}"
        print_table(rows, [*footnotes, files])
    return failed
