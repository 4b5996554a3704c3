"""A run with moving sensors and a control input, from training to its exports."""

import io
import logging

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter as PeerFilter

import estimators
from data.readings.stream import ReadingStream
from estimators.cli import estimate
from estimators.exports import c_library, fmu, onnx_model
from estimators.exports.contents import Contents
from estimators.report.paths import paths_plate
from estimators.selection.completion import bare_estimator
from estimators.zoo.kalman import KalmanFilter
from estimators.zoo.kalman.noise import model_of
from estimators.zoo.regression import Interpolation
from estimators.zoo.wrappers.located import Located
from tests import toys

STEPS = 30
PLACES = (np.array([0.3, 3.1]) + np.array([0.21, -0.13]) * np.arange(STEPS)[:, None]) % toys.X[-1]
FIELDS = toys.wave(0.25, STEPS)
READINGS = np.array([np.interp(places, toys.X, field) for places, field in zip(PLACES, FIELDS, strict=True)])
CONTROLS = np.zeros((STEPS, 1))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("moving")
    flags = [*toys.wave_files(folder, 40, controlled=True), "--data.sensors=2", "--data.moving=true"]
    return toys.train(*toys.LSTM, *flags, *toys.TINY, "--model.iterations=40", "--out", folder / "run")[0]


def test_filters_follow_the_positions_as_filterpy_does(tmp_path):
    problem = toys.problem_of(folder=tmp_path, sensors=2, moving=True)
    noise, basis = model_of(problem), problem.rom.decoder
    peer, expected = PeerFilter(6, 2), []
    peer.x, peer.P, peer.F, peer.Q = np.zeros(6), noise.initial, problem.rom.dynamics.transition, noise.process
    for places, reading in zip(PLACES, READINGS, strict=True):
        rows = np.array([np.interp(places, toys.X, mode) for mode in (basis.modes * basis.scale[:, None]).T]).T
        peer.predict()
        measurement = noise.measurement * np.outer(noise.reading_scale, noise.reading_scale)
        peer.update(reading - np.interp(places, toys.X, basis.origin), measurement, rows)
        expected.append(peer.x)
    found = bare_estimator(KalmanFilter(noise), problem).run(READINGS, positions=PLACES)
    np.testing.assert_allclose(found[:, :6], expected, atol=1e-8)


def test_the_monitor_is_offered_the_predicted_field_at_the_present_positions(tmp_path):
    problem = toys.problem_of(folder=tmp_path, sensors=2, moving=True)
    step = Located(Interpolation(problem, model_of(problem), 1e-3), problem)
    estimator = bare_estimator(step, problem)
    states = estimator.run(READINGS, positions=PLACES)
    ahead = estimator.field(states[:-1, :6] @ problem.rom.dynamics.transition.T)
    expected = [np.interp(places, toys.X, field) for places, field in zip(PLACES[1:], ahead, strict=True)]
    np.testing.assert_allclose(states[1:, step.blocks["expected"]], expected, atol=1e-8)


def test_the_policy_learns_and_needs_the_right_positions(run):
    metrics, estimator = toys.metrics_of(run), estimators.load(run)
    assert metrics["training"]["kept"] == "rl-roe"
    right, swapped = (estimator.estimate(READINGS, CONTROLS, at[..., None]) for at in (PLACES, PLACES[:, ::-1]))
    assert np.abs(right - FIELDS).mean() < 0.5 * np.abs(swapped - FIELDS).mean()
    state = estimator.init()
    for reading, places in zip(READINGS, PLACES, strict=True):
        state = estimator.step(state, reading, [0.0], positions=places[:, None])
    np.testing.assert_allclose(estimator.field(state), right[-1])
    assert np.abs(estimator.smooth(READINGS, CONTROLS, PLACES) - FIELDS).mean() < 1.2 * np.abs(right - FIELDS).mean()
    assert estimator.forecast(state, 3, CONTROLS[:3]).shape == (3, 24)


def test_a_position_outside_is_a_missing_reading_with_one_warning(run, caplog):
    estimator, places, readings = estimators.load(run), PLACES.copy(), READINGS.copy()
    places[[5, 20], 1], readings[[5, 20], 1] = (7.0, np.nan), np.nan
    with caplog.at_level(logging.WARNING, "roe"):
        outside = estimator.track(READINGS, controls=CONTROLS, positions=places)
        estimator.estimate(READINGS, CONTROLS, places)
    missing = estimator.track(readings, controls=CONTROLS, positions=PLACES)
    for part in ("field", "upper", "alarm", "suspect"):
        np.testing.assert_allclose(getattr(outside, part), getattr(missing, part))
    assert caplog.text.count("Sensor 's2' is at x = 7") == len(caplog.records) == 1


def test_absent_misshapen_and_needless_positions_are_refused(run, problem):
    estimator = estimators.load(run)
    for positions, message in ((None, r"shape \(30, 2, 1\)"), (PLACES[:5], "have shape"), (np.ones((30, 2, 2)), "'x'")):
        with pytest.raises(estimators.InputError, match=message):
            estimator.estimate(READINGS, CONTROLS, positions)
    fixed = bare_estimator(KalmanFilter(model_of(problem)), problem)
    with pytest.raises(estimators.InputError, match=r"--data\.moving"):
        fixed.estimate(READINGS, positions=PLACES)


def test_a_table_and_a_stream_carry_positions_by_name(run, tmp_path):
    estimator, places = estimators.load(run), PLACES.copy()
    places[3, 0] = np.nan
    table = np.column_stack([0.5 * np.arange(STEPS), places[:, 1], READINGS, CONTROLS, places[:, 0]])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="time,X_s2 (m),s1,s2,push,s1:x", comments="")
    estimate.main([str(run), str(tmp_path / "a.csv"), "--out", str(tmp_path / "a.npy")])
    np.testing.assert_allclose(np.load(tmp_path / "a.npy"), estimator.estimate(READINGS, CONTROLS, places), atol=1e-6)
    names = {"controls": ["push"], "positions": estimator.setup.position_names}
    _, *rows = ReadingStream(io.BytesIO((tmp_path / "a.csv").read_bytes()), ["s1", "s2"], estimator.layout, **names)
    np.testing.assert_allclose([row.steps[-1].values[-1, 2:] for row in rows], np.hstack([CONTROLS, places]))
    np.savetxt(tmp_path / "b.csv", table[:, :-1], delimiter=",", header="time,s2_x,s1,s2,push", comments="")
    with pytest.raises(estimators.InputError, match="position 's1:x'"):
        estimate.main([str(run), str(tmp_path / "b.csv"), "--out", str(tmp_path / "b.npy")])


def test_the_exports_take_positions_and_track(run, tmp_path):
    estimator, places = estimators.load(run), PLACES.copy()
    places[[4, 9], 0] = -1, np.nan
    contents, rows = Contents.tracked(estimator, np.array([2, 9])), np.hstack([READINGS, CONTROLS, places])
    track = estimator.track(READINGS, controls=CONTROLS, positions=places)
    fields = [part[:, [2, 9]] for part in (track.field, track.lower, track.upper)]
    expected = np.column_stack([*fields, track.alarm, track.suspect, track.parameters["speed"]])
    fmu.export_fmu(contents, tmp_path / "a.fmu")  # which holds the C
    np.testing.assert_allclose(fmu.run(tmp_path / "a.fmu", rows), expected, atol=1e-4)
    np.testing.assert_allclose(onnx_model.run(onnx_model.build(contents), rows), expected, atol=1e-4)
    c_library.export_c(contents, tmp_path, check=False)
    assert "const float *controls, const float *positions);" in (tmp_path / "roe.h").read_text()


def test_the_report_draws_the_paths(run):
    from estimators.evaluation import Conditions, evaluate

    estimator = estimators.load(run, "regression")
    (trial,) = evaluate({"regression": estimator}, toys.waves((0.22,), 20, True), Conditions(1)).trials
    assert paths_plate(estimator, trial).frames[0].startswith(b"\x89PNG")
