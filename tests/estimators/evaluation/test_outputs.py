"""A run's scores are what a user gets from `estimate` and `track` on the same data."""

import numpy as np
import pytest

import estimators
from data.support import progress
from estimators.report import results
from estimators.report.wandb_log import _results_row
from tests import toys

SIZES = np.linspace(1, 4, 24)
FIELDS = np.stack([run.states for run in toys.waves((0.22, 0.3), 40).trajectories])
TRUE = {"peak": FIELDS[..., 3:9].max(-1), "level": FIELDS[..., :12] @ SIZES[:12] / SIZES[:12].sum()}


@pytest.fixture(scope="module")
def weighted(tmp_path_factory, wave_flags):
    folder = tmp_path_factory.mktemp("weighted")
    np.save(folder / "sizes.npy", SIZES)
    outputs = f"{{peak: {{max: {list(range(3, 9))}}}, level: {{mean: {list(range(12))}}}}}"
    flags = ["--data.starts=null", "--report=true", f"--data.outputs={outputs}"]
    with pytest.MonkeyPatch.context() as patch:
        for module in ("curves", "fields", "tracking"):
            patch.setattr(f"estimators.report.{module}.picture", toys.no_picture)
        return toys.train(
            *wave_flags, *toys.TINY, *flags, "--data.weights", folder / "sizes.npy", "--out", folder / "r"
        )


def test_the_score_is_that_of_estimate_in_the_weighted_norm(weighted):
    folder, metrics = weighted
    assert (metrics["conditions"]["protocol"], metrics["problem"]["weighted"]) == ("estimate", True)
    for name, score in metrics["estimators"].items():
        estimator = estimators.load(folder, name)
        squares = (estimator.estimate(FIELDS[..., [0, 7]]) - FIELDS) ** 2 @ SIZES
        assert score["error"] == pytest.approx(np.sqrt(squares / (FIELDS**2 @ SIZES)).mean())
        assert score["rmse"] == pytest.approx(np.sqrt(squares.mean() / SIZES.sum()))
        np.testing.assert_array_equal(estimator.rom.decoder.sizes, SIZES)


@pytest.mark.parametrize("name", TRUE)
def test_an_outputs_scores_are_those_of_its_track(weighted, name):
    folder, metrics = weighted
    output, true = estimators.load(folder).track(FIELDS[..., [0, 7]]).outputs[name], TRUE[name]
    score, interval = metrics["estimators"]["rl-roe"]["outputs"][name], metrics["tracking"]["outputs"][name]
    assert score["rmse"] == pytest.approx(np.sqrt(((output.value - true) ** 2).mean()))
    assert score["bias"] == pytest.approx((output.value - true).mean())
    assert interval["coverage"] == pytest.approx(((output.lower <= true) & (true <= output.upper)).mean())
    assert interval["below_upper"] == pytest.approx((true <= output.upper).mean())
    assert interval["width"] == pytest.approx((output.upper - output.lower).mean(), rel=1e-5)
    assert f"<tr><td>{name} (m)</td>" in (folder / "report.html").read_text()


def test_the_terminal_gives_costs_and_outputs_and_says_that_the_modes_limit_the_error(weighted, capsys):
    folder, metrics = weighted
    results.show(folder, metrics | {"floor": metrics["estimators"]["rl-roe"]})
    said = capsys.readouterr().out
    assert f"{metrics['estimators']['regression']['operations']:,}" in said
    for words in (" KB", "peak (m)", "The modes limit the error", "`roe calibrate`"):
        assert words in said


def test_only_a_long_stage_shows_its_progress(monkeypatch, caplog):
    clock = iter([0, 1, 4, 5, 9, 30])
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    stage = progress.Progress("Scoring", 5)
    with caplog.at_level("INFO", "roe"):
        for _ in range(5):
            stage.advance()
    assert caplog.messages == ["Scoring: 40% after 4 s.", "Scoring: 80% after 9 s."]


def test_outputs_costs_and_the_stress_table_reach_wandb(weighted, tmp_path):
    metrics = weighted[1]
    row, score = _results_row(metrics, [], tmp_path), metrics["estimators"]["rl-roe"]
    assert row["test/rl-roe/outputs/peak/rmse"] == score["outputs"]["peak"]["rmse"]
    assert row["tracking/outputs/peak/coverage"] == metrics["tracking"]["outputs"]["peak"]["coverage"]
    assert row["cost/rl-roe/flash"] == score["flash"]
    assert ["slow", "rl-roe", metrics["stress"]["slow"]["error"]] in [line[:3] for line in row["tables/stress"].data]
