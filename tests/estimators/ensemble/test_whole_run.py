"""A run of `best` on a field that modes cannot hold, and all that its ensemble filter offers."""

import shutil
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from PIL import Image

import estimators
from data import trajectories
from data.sensors.faults import FaultSizes
from data.support.errors import InputError
from estimators.cli import estimate, export
from estimators.identification.local.fit import LocalFit
from estimators.runs.fitted import remembered
from estimators.zoo import CANDIDATES
from estimators.zoo.candidate import Request, Standings
from estimators.zoo.ensemble.candidate import Ensemble
from lightning_modules.data_module import TrajectoryData
from tests import grids, toys

LATE = slice(40, None)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return grids.files(tmp_path_factory.mktemp("oscillators"))


@pytest.fixture(scope="module")
def flags(data):
    outputs = "--data.outputs={hottest: {max: [0, 1, 2, 30]}}"
    return [*(f"--data.{key}={value}" for key, value in data.items()), outputs, "--report=false", "--baselines=[]"]


@pytest.fixture(scope="module")
def folder(flags, tmp_path_factory):
    cheap = [each for each in CANDIDATES if each.name in ("regression", "kalman", "kf-roe", "policy")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("estimators.selection.search.CANDIDATES", [*cheap, Ensemble(grids.QUICK)])
        patch.setattr("estimators.evaluation.stress.CASES", {"none": FaultSizes()})
        out = tmp_path_factory.mktemp("ensemble") / "run"
        return toys.train("--config=best", *flags, "--beta_q=10", "--wandb.mode=disabled", "--out", out)[0]


@pytest.fixture(scope="module")
def estimator(folder):
    return estimators.load(folder)


@pytest.fixture(scope="module")
def case(data, estimator):
    """The test trajectory, and its noisy readings."""
    (run,) = trajectories.read(data["test"]).trajectories
    truth = run.states[:]
    readings = estimator.sensors.measure(truth.reshape(len(truth), -1))
    return run, truth, readings + grids.NOISE * np.random.default_rng(3).standard_normal(readings.shape)


@pytest.fixture(scope="module")
def track(estimator, case):
    return estimator.track(case[2], controls=case[0].controls)


def test_best_keeps_the_ensemble_trains_no_policy_and_says_what_it_took(folder):
    metrics = toys.metrics_of(folder)
    settings = metrics["estimators"]["rl-roe"]["settings"]
    assert settings["dynamics"] == "local" and "policy" not in metrics["estimators"]
    assert (settings["operators"], settings["boundaries"]) == ("stencil", "x periodic, y walls")


def test_it_follows_a_variable_that_no_sensor_reads_and_leaves_masks_empty(folder, case, track):
    run, truth, readings = case
    regression = estimators.load(folder, "regression").estimate(readings, run.controls)
    assert grids.relative_errors(track.field, truth)[LATE].mean() < 0.25
    assert grids.relative_errors(regression, truth)[LATE].mean() > 0.5
    assert np.array_equal(np.isnan(track.field), np.isnan(truth))
    assert track.parameters["twist"][-1] == pytest.approx(2.2, abs=0.1)


def test_the_intervals_hold_their_level_for_the_field_and_the_outputs(case, track):
    run, truth, _ = case
    held = ((track.lower <= truth) & (truth <= track.upper))[LATE][:, :, ~grids.HOLE]
    assert 0.8 < held.mean() < 0.98 and not track.alarm.any()
    for name, true in (("energy", run.outputs[:, 0]), ("hottest", truth.reshape(80, -1)[:, [0, 1, 2, 30]].max(1))):
        output = track.outputs[name]
        assert np.abs(output.value - true)[LATE].mean() < 0.3 * true.std()
        assert ((output.lower <= true) & (true <= output.upper))[LATE].mean() > 0.6
        assert (output.upper - output.lower)[LATE].mean() < true.std()


def test_a_forecast_runs_on_and_later_readings_sharpen_an_estimate(estimator, case, track):
    run, truth, readings = case
    state = estimator.run(readings[:70], run.controls[:70])[-1]
    ahead = np.concatenate([truth[:70], estimator.forecast(state, 10, run.controls[70:])])
    assert grids.relative_errors(ahead, truth)[-1] < 0.4 < 0.5 * grids.relative_errors(truth[[69] * 80], truth)[-1]
    smoothed = estimator.smooth(readings, run.controls)
    assert (
        grids.relative_errors(smoothed, truth)[LATE].mean()
        < 0.95 * grids.relative_errors(track.field, truth)[LATE].mean()
    )


def test_missing_and_wild_readings_are_bridged(estimator, case):
    run, truth, readings = case
    spoilt = np.where(np.random.default_rng(0).random(readings.shape) < 0.2, np.nan, readings)
    spoilt[50:53], spoilt[60, 3], spoilt[61, 4], spoilt[62, 5] = np.nan, 1e300, np.inf, 30
    track = estimator.track(spoilt, controls=run.controls)
    assert grids.relative_errors(track.field, truth)[LATE].max() < 0.3
    assert track.suspect[62].tolist() == [index == 5 for index in range(48)]


def test_a_lost_filter_says_so_and_does_no_worse_than_the_regression(folder, estimator, case):
    run, truth, readings = case
    order = np.random.default_rng(0).integers(80, size=110)  # true snapshots, in an order that obeys no law
    track = estimator.track(readings[order], controls=run.controls[order])
    regression = estimators.load(folder, "regression").estimate(readings[order], run.controls[order])
    errors = [grids.relative_errors(fields, truth[order]).mean() for fields in (track.field, regression)]
    assert errors[0] < 1.01 * errors[1] and track.alarm[-5:].all()
    assert ((track.lower <= truth[order]) & (truth[order] <= track.upper))[:, :, ~grids.HOLE].mean() > 0.8


def test_a_state_or_a_control_that_is_far_out_gives_no_nan(estimator, case):
    run, _, readings = case
    state = estimator.run(readings[:3], run.controls[:3])[-1]
    broken = state.copy()
    broken[estimator.ensemble.blocks["members"]] = np.nan
    for start, control in ((broken, 0.0), (state, 1e200)):
        for _ in range(2):
            start = estimator.step(start, readings[3], control)
            assert np.isfinite(start).all()


def test_a_saved_state_goes_on_exactly_in_a_process_without_pytorch(folder, estimator, case, track, tmp_path):
    run, _, readings = case
    estimator.save_state(tmp_path / "state.h5", estimator.run(readings[:5], run.controls[:5])[-1])
    rows = [",".join(map(str, row)) for row in np.hstack([readings, run.controls])[5:8]]
    script = "import sys; sys.modules['torch'] = None; from estimators.cli.estimate import main; main(sys.argv[1:])"
    command = [sys.executable, "-c", script, folder, "-", "--points=7", "--load-state", tmp_path / "state.h5"]
    printed = subprocess.run(command, input="\n".join(rows), capture_output=True, text=True, check=True).stdout
    values = [float(line.split(",")[0]) for line in printed.splitlines()]
    assert values == pytest.approx(track.field.reshape(80, -1)[5:8, 7], rel=1e-5)


def test_an_estimate_is_written_as_an_animation(folder, case, tmp_path):
    np.savetxt(tmp_path / "log.csv", np.hstack([case[2], case[0].controls])[:4], delimiter=",")
    estimate.main([str(folder), str(tmp_path / "log.csv"), "--out", str(tmp_path / "field.gif")])
    with Image.open(tmp_path / "field.gif") as animation:
        assert animation.n_frames == 4


def test_an_export_is_refused_with_the_best_estimator_that_has_one(folder, tmp_path):
    scores = toys.metrics_of(folder)["estimators"]
    best = min(set(scores) - {"rl-roe"}, key=lambda name: scores[name]["validation_error"])
    with pytest.raises(InputError, match=f"ensemble of whole fields.*--estimator {best}"):
        export.main([str(folder), "--format=c", "--out", str(tmp_path / "c")])


def _standings(problem, folder, tmp_path, **request):
    """As in a run that was stopped after its fits."""
    shutil.copytree(folder / "checkpoints", tmp_path / "checkpoints")
    return Standings(problem, Request("ensemble", "local", **request), partial(remembered, tmp_path), None)


def test_moving_sensors_are_followed_with_the_law_that_a_stopped_run_kept(data, folder, case, tmp_path, monkeypatch):
    monkeypatch.delattr(LocalFit, "fit")
    module = TrajectoryData(**data | {"sensors": 24, "moving": True})
    module.setup()
    fitted = Ensemble(grids.QUICK).fit(_standings(module.problem, folder, tmp_path))
    run, truth, _ = case
    x, y = np.random.default_rng(0).integers([[[19]], [[12]]], size=(2, 80, 24))
    steps = np.arange(80)[:, None]
    readings = 0.75 * truth[steps, 0, x, y] + 0.25 * truth[steps, 0, x + 1, y]  # NaN at the hole
    fields = fitted.finished(module.problem).estimate(readings, run.controls, np.stack([x + 0.25, 11 - y], -1))
    assert grids.relative_errors(fields, truth)[LATE].mean() < 0.1
