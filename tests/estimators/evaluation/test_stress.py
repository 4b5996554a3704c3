import numpy as np
import pytest
from scipy import signal

import estimators
from estimators.cli import evaluate
from tests import toys

FIELDS = np.stack([run.states[:] for run in toys.waves((0.22, 0.3), 120).trajectories])
TRUE = FIELDS[..., [0, 7]]
LAGGED = signal.lfilter([0.7], [1, -0.3], TRUE - TRUE[:, :1], axis=1) + TRUE[:, :1]
SLOW = np.where(np.arange(120)[:, None] % 4, np.nan, TRUE)


@pytest.mark.parametrize(("case", "readings"), [("none", TRUE), ("lag", LAGGED), ("slow", SLOW)])
def test_the_table_holds_what_tracking_whole_fields_gives(run, case, readings):
    track, row = estimators.load(run).track(readings), toys.metrics_of(run)["stress"][case]
    misses = track.field - FIELDS
    assert row["error"] == pytest.approx((np.linalg.norm(misses, axis=-1) / np.linalg.norm(FIELDS, axis=-1)).mean())
    assert row["rmse"] == pytest.approx(np.sqrt((misses**2).mean()))
    assert row["coverage"] == pytest.approx(((track.lower <= FIELDS) & (track.upper >= FIELDS)).mean(), abs=0.04)
    assert row["alarm_share"] == pytest.approx(track.alarm.mean())
    misses = estimators.load(run, "kalman").estimate(readings) - FIELDS
    assert row["others"]["kalman"]["rmse"] == pytest.approx(np.sqrt((misses**2).mean()))


def test_the_report_shows_a_row_for_each_fault(run):
    page = (run / "report.html").read_text()
    faults = ("noise", "offset", "gain", "lag", "spikes", "outage", "long outage", "missing", "slow", "drift", "stuck")
    for name in ("none", *faults, "together"):
        assert f"<tr><td>{name}</td>" in page


def test_evaluate_applies_the_faults_and_records_them(run, tmp_path, monkeypatch):
    monkeypatch.setattr("estimators.report.results.run_figures", lambda *_: [])
    evaluate.main([str(run), "--faults", "{lag: 0.3}", "--out", str(tmp_path / "out"), "--wandb", "disabled"])
    metrics, misses = toys.metrics_of(tmp_path / "out"), estimators.load(run, "regression").estimate(LAGGED) - FIELDS
    assert metrics["conditions"]["faults"] == {"lag": 0.3}
    assert metrics["estimators"]["regression"]["rmse"] == pytest.approx(np.sqrt((misses**2).mean()))


def test_training_for_a_fault_puts_it_into_the_windows_and_the_validation(tmp_path):
    import torch

    from envs import Windows

    problem = toys.problem_of(folder=tmp_path, faults={"offset": 0.5})
    batch = Windows(problem).draw(200, 5, torch.Generator().manual_seed(0))
    for part in (batch, problem.episodes):
        shifts = (np.asarray(part.readings) - problem.rom.observation.predict(np.asarray(part.coordinates))).mean(1)
        assert 0.4 < np.abs(shifts / problem.reading_deviations).max() < 0.65
