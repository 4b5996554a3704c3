import json
import math
import re

import markdown
import pytest

from data.support.errors import InputError
from estimators.studies import load_study
from estimators.studies.plan import Job, Study
from estimators.studies.report import write_report
from estimators.studies.summary import run_folder
from tests import toys

AWKWARD = r"=50% of a_b & <i>c</i> | *d* \e"


def finished(folder, job, errors, kept="rl-roe", steps=()):
    """A run with these errors, by estimator."""
    metrics = {
        "floor": {"error": 0.01},
        "estimators": {name: dict.fromkeys(("error", "rmse", "validation_error"), e) for name, e in errors.items()},
        "cost": {"training_seconds": 2.0, "step_seconds": dict.fromkeys(errors, 1e-5)},
        "training": {"kept": kept, "weights": 5, "curve": {"steps": steps, "validation_error": [0.5] * len(steps)}},
    }
    run_folder(folder, job).mkdir(parents=True)
    (run_folder(folder, job) / "metrics.json").write_text(json.dumps(metrics))


@pytest.fixture
def results(tmp_path, monkeypatch):
    monkeypatch.setattr("estimators.studies.figures.picture", toys.no_picture)
    jobs = [Job({"policy": AWKWARD, "p": "2"}, seed, {"seed_everything": seed}) for seed in (0, 1)]
    for job, error in zip(jobs, (0.8, 0.9), strict=True):
        finished(tmp_path, job, {"rl-roe": 0.2, "policy": error, "regression": 0.2}, "regression", [0, 10])
    jobs += [Job({"policy": "NA", "p": "4"}, 0, {"method": "auto"}), Job({"policy": "none", "p": "8"}, 0, {})]
    finished(tmp_path, jobs[2], {"rl-roe": 0.3, "regression": 0.3, "Nearest": None}, "regression")
    write_report(Study("s", "s", jobs), tmp_path)
    return load_study(tmp_path)


def test_a_policy_that_lost_is_reported_with_its_own_error(results):
    assert results.runs["error"][:3].tolist() == [0.8, 0.9, 0.3]
    assert results.runs["scored"].tolist() == ["policy", "policy", "rl-roe", ""]
    assert results.summary["kept_error"].tolist() == [0.2, 0.3]
    assert results.summary["error_ci95"][0] == pytest.approx(12.7062 * 0.05, rel=1e-4)  # Student's t for two seeds


def test_labels_come_back_as_they_were_written(results):
    assert results.axes == ["policy", "p"]
    assert results.runs["policy"].tolist() == [AWKWARD, AWKWARD, "NA", "none"]
    assert results.runs["p"].tolist() == [2, 2, 4, 8] and math.isnan(results.runs["error"][3])


def test_markdown_renders_every_label_as_text(results):
    page = markdown.markdown(results.markdown(), extensions=["tables"])
    first, second = (re.findall(r"<td[^>]*>(.*)</td>", row) for row in page.split("<tr>")[2:])
    assert first == [
        r"=50% of a_b &amp; &lt;i&gt;c&lt;/i&gt; | *d* \e",
        "2",
        "2",
        "0.85 ± 0.64",
        "0.2",
        "0.2",
        "–",
        "0.01",
    ]
    assert second == ["NA", "4", "1", "0.3 *", "0.3", "0.3", "blew up", "0.01"]


def test_latex_escapes_every_label(results):
    lines = results.latex(["error"]).splitlines()
    assert lines[0] == r"\begin{tabular}{llrr}"
    assert lines[4] == (
        r"=50\% of a\_b \& \textless{}i\textgreater{}c\textless{}/i\textgreater{} \textbar{} {*}d{*} \textbackslash{}e"
        r" & 2 & 2 & 0.85 $\pm$ 0.64 \\"
    )
    with pytest.raises(InputError, match="no column 'eror'"):
        results.latex(["eror"])


@pytest.mark.parametrize("some", [True, False])
def test_a_study_that_trained_no_policy_or_finished_nothing_still_has_a_report(tmp_path, some, capsys):
    job = Job({"p": "2"}, 0, {"method": "filter"})
    if some:
        finished(tmp_path, job, {"rl-roe": 0.1, "regression": 0.2})
    write_report(Study("s", "s", [job]), tmp_path, "markdown")
    assert "Learning curves" not in (tmp_path / "report.html").read_text()
    assert capsys.readouterr().out == (tmp_path / "summary.md").read_text()
    assert ("| 2 | 1 | 0.1 | 0.2 | 0.01 |" in (tmp_path / "summary.md").read_text()) == some


def test_a_folder_that_is_no_study_is_named(tmp_path):
    with pytest.raises(InputError, match="roe ablate"):
        load_study(tmp_path)
