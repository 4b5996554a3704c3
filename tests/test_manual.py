"""The manual's `sh` and `python` blocks, run in one folder with training cut short."""

import re
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas
import pytest

import configs
import estimators
import lightning_modules
from data.support import limits
from tests import toys

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.M | re.S)
SHORT = {"trainer.max_epochs": 2, "model.iterations": 12, "data.starts": 2, "baselines": [], "beta_q": 1e3}
QUICK = {"train": ["--config=quick"], "ablate": ["--quick", "--workers=1"]}


def run_line(line):
    words = shlex.split(line, comments=True)
    if words[0] == "roe":
        import_module(f"estimators.{words[1]}").main(words[2:] + QUICK.get(words[1], []))
    else:
        subprocess.run(line, shell=True, check=True, stdout=subprocess.DEVNULL)


@pytest.fixture(scope="module")
def manual(tmp_path_factory, few_wakes):
    """The folder in which every block has run. Other tests draw the figures, so here the reports go without."""
    folder, read = tmp_path_factory.mktemp("manual"), configs.read
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(sys, "path", [*sys.path, str(folder)])
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
        patch.setenv("WANDB_MODE", "disabled")
        patch.setitem(sys.modules, "data.systems.cylinder", few_wakes)
        patch.setattr("data.systems.cylinder", few_wakes, raising=False)
        patch.setattr(configs, "read", lambda name, *folder: SHORT if name == "quick" else read(name, *folder))
        patch.setitem(lightning_modules.fit.__kwdefaults__, "config", ["lstm", "rollout", "quick"])
        patch.setattr("estimators.report.results.run_figures", lambda *_: [])
        patch.setattr("estimators.device.report.plots.picture", toys.no_picture)
        patch.setattr("estimators.studies.figures.picture", toys.no_picture)
        for page in PAGES:
            names = {}
            for language, title, text in BLOCK.findall(page.read_text()):
                if title:
                    Path(title).write_text(text)
                elif language == "python":
                    exec(compile(text, str(page), "exec"), names)
                elif language == "sh":
                    for line in text.splitlines():
                        run_line(line)
    return folder


def error_of(folder, name="rl-roe"):
    return toys.metrics_of(folder)["estimators"][name]["error"]


def test_the_first_run_gives_the_reference_errors_and_its_report_shows_them(manual):
    run = manual / "runs/burgers"
    assert toys.metrics_of(run)["floor"]["error"] == pytest.approx(0.0237, abs=5e-5)
    assert error_of(run, "kf-roe") == pytest.approx(0.638, rel=0.03)
    assert error_of(run) < 0.19  # the linear regression's is 0.205
    assert f">{error_of(run):.3g}<" in (run / "report.html").read_text()


def test_failing_sensors_cost_accuracy(manual):
    assert 2 * error_of(manual / "runs/burgers") < error_of(manual / "runs/burgers-failing") < 0.8


def test_the_users_policy_learns_and_the_study_scores_both_its_policies(manual):
    assert toys.metrics_of(manual / "runs/leaky")["estimators"]["rl-roe"]["settings"] == {"policy": "Leaky"}
    assert error_of(manual / "runs/leaky") < 0.2
    errors = {row["policy"]: float(row["error"]) for row in toys.rows(manual / "runs/noisy/summary.csv")}
    assert errors == pytest.approx({"mlp": 0.25, "lstm": 0.25}, rel=0.15)


def test_the_tutorials_calibration_mends_the_dies_on_a_later_log_and_its_intervals_hold(manual):
    before, after = (
        toys.metrics_of(manual / name)["estimators"]["rl-roe"]["references"] for name in ("before", "after")
    )
    for die in ("die1", "die2", "die3"):
        assert after[die]["rmse"] < min(0.7, 0.4 * before[die]["rmse"])
    assert np.mean([reference["coverage"] for reference in after.values()]) > 0.8


def test_the_tutorials_fmu_gives_the_hot_spots_and_their_bounds_one_period_later(manual):
    simulated, log = (
        pandas.read_csv(manual / "simulated.csv", index_col="time").loc[1:],
        pandas.read_csv(manual / "rig/check.csv"),
    )
    track = estimators.load(manual / "runs/rig").track(log.to_numpy()[:, 1:5], controls=log.to_numpy()[:, 5:8])
    for name, output in track.outputs.items():
        for suffix, values in (("", output.value), ("_lower", output.lower), ("_upper", output.upper)):
            np.testing.assert_allclose(simulated[name + suffix], values, atol=0.05)


def test_the_exported_example_program_prints_what_python_estimates(manual):
    subprocess.run(["cc", "example.c", "roe.c", "-lm", "-o", "example"], cwd=manual / "firmware", check=True)
    readings = np.sin(0.1 * np.arange(50)[:, None] + np.arange(4))
    readings[20:23, 0] = np.nan
    lines = "".join(" ".join(map(str, row)) + "\n" for row in readings)
    printed = subprocess.check_output([manual / "firmware/example"], input=lines, text=True)
    expected = estimators.load(manual / "runs/burgers").estimate(readings)[:, [32, 96]]
    np.testing.assert_allclose(np.loadtxt(printed.splitlines(), delimiter=",")[:, :2], expected, atol=1e-3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_stated_limits_are_the_real_ones():
    page = (ROOT / "docs/training.md").read_text().lower()
    for what, most in limits.LIMITS.items():
        assert re.search(rf"\| {what}[^|]*\| {most:,} \|", page), what
