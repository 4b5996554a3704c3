"""The choice among policy and filters on a chaotic field that is not of the fitted form, and what the result offers."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import estimators
from estimators.cli import estimate, export
from estimators.model.state_space import Tuning
from estimators.numerics.comparison import mean_error
from estimators.policies.lstm import LSTM
from estimators.runs import store
from estimators.runs.fitted import remembered
from estimators.selection import models
from estimators.selection.completion import bare_estimator, complete
from estimators.selection.lineup import line_up
from estimators.selection.search import Search
from estimators.zoo.candidate import Request
from estimators.zoo.kalman import KalmanFilter, nonlinear
from estimators.zoo.kalman.design import rebuilt
from estimators.zoo.kalman.tuning import FilterSearch, TuningSettings
from estimators.zoo.learned import Learned
from estimators.zoo.wrappers.backed import needs_backup
from tests import chaos

BEND = 3
RUN = chaos.lorenz([28], 400, 3, BEND).trajectories[0]
READINGS = RUN.states[:, :1] + chaos.NOISE * np.random.default_rng(0).normal(size=(400, 1))
TIME = np.arange(400)[:, None]


def search(problem, method, dynamics="auto"):
    return Search(problem, Request(method, dynamics), partial(remembered, None), ["kalman"])


def rmse(fields, truth=RUN.states):
    return np.sqrt(((fields - truth)[100:] ** 2).mean())


@pytest.fixture(scope="module")
def policy():
    """Untrained, so it is the linear regression, which cannot tell z from x."""
    torch.manual_seed(0)
    return Learned(chaos.problem(bend=BEND), LSTM(8, 4, [8])).eval()


@pytest.fixture(scope="module")
def auto(policy):
    found = search(chaos.problem(bend=BEND), "auto")
    assert found.needs_policy
    with found.meanwhile():
        return found, line_up(found, found.finish(policy))


@pytest.fixture(scope="module")
def saved(auto, tmp_path_factory):
    store.save((folder := tmp_path_factory.mktemp("chaos")) / "estimator.h5", auto[1].estimators)
    return folder


def test_auto_keeps_a_filter_where_the_policy_cannot_see_the_state_and_the_policy_beside_it(auto):
    errors = auto[1].validation_errors
    assert auto[1].kept in ("filter", "guided")
    assert errors["rl-roe"] < 0.25 * errors["policy"]
    assert "filter: no other estimator did clearly better" in auto[1].notes[0]


def test_the_guide_is_whichever_of_the_policy_and_the_regression_does_better(auto):
    assert auto[0].standings.entries["guided"].fitted.settings["guide"] == "memory"


def test_no_policy_is_trained_where_a_filter_on_exact_dynamics_errs_no_more_than_it_claims():
    assert search(chaos.problem((0, 1, 2), bend=30), "auto").needs_policy
    found = search(chaos.problem((0, 1, 2)), "auto", "quadratic")
    assert not found.needs_policy
    entries = found.standings.entries
    assert found.rival == mean_error(entries["memory"].errors)  # a policy that trails the filter may still guide it
    entries["filter"] = replace(entries["filter"], errors=3 * entries["filter"].errors)
    assert mean_error(nonlinear.attainable_errors(found.standings)) < 0.6 * mean_error(entries["filter"].errors)


def test_tuning_mends_a_filter_that_is_too_sure_unless_it_has_no_hope_of_winning(auto):
    problem, dynamics = auto[0].problem, auto[0].standings.dynamics("quadratic")[-1:]
    start = replace(TuningSettings.alone, process=1e-3, inflation=1.0)
    settings = TuningSettings({"measurement": (1.0,), "process": (1.0, 1e-3)}, start, fewest_steps=300)
    tuner, rival = FilterSearch(problem, settings=settings), SimpleNamespace(errors=lambda *_: 1e-6)
    assert [tuner.tuned(dynamics, each).tuning.process for each in (None, rival)] == [1.0, 1e-3]


def test_a_short_validation_record_is_topped_up_with_long_training_episodes():
    problem = chaos.problem()
    assert (FilterSearch(problem).episodes.weights > 0).sum(1).max() > 3 * len(problem.validation[0])


GAPS = {
    "slow": TIME % 7 > 0,
    "very slow": TIME % 40 > 0,
    "bursts": TIME // 45 % 2 > 0,
    "outage": TIME >= 80,
    "scattered": np.random.default_rng(0).random((400, 1)) < 0.9,
}


@pytest.mark.parametrize("lost", GAPS.values(), ids=GAPS)
def test_whatever_is_missing_the_kept_estimator_is_not_much_worse_than_the_linear_filter(saved, lost):
    readings = np.where(lost, np.nan, READINGS)
    ours, linear = (rmse(estimators.load(saved, name).estimate(readings, RUN.controls)) for name in (None, "kalman"))
    assert ours < 1.2 * linear


def test_only_a_filter_that_nothing_steers_and_that_keeps_up_in_gaps_goes_without_a_backup(auto):
    steps = {name: entry.step for name, entry in auto[0].standings.entries.items()}
    stubborn = KalmanFilter(steps["filter"].state_space, Tuning(measurement=1e12))
    pairs = (steps["filter"], steps["filter"]), (stubborn, steps["kalman"]), (steps["guided"], steps["guided"])
    assert [needs_backup(*pair, auto[0].problem) for pair in pairs] == [False, True, True]


def test_a_guide_that_goes_astray_in_a_gap_does_not_steer_the_filter(auto):
    step, problem = auto[0].standings.entries["guided"].step, auto[0].problem
    state = torch.tensor(bare_estimator(step, problem).run(READINGS[:100], RUN.controls[:100])[-1:])
    state[:, step.blocks["missing"]], guide = 1, state[:, step.blocks["guide"]]
    gap, push = torch.full((1, 1), torch.nan).double(), torch.zeros(1, 1).double()

    def pull(state, readings):
        return float(
            (step.follow(state, guide + 1, readings, push) - step.follow(state, guide, readings, push))[0, :3].norm()
        )

    calm = state.clone()
    calm[:, step.blocks["missing"]] = 0
    assert pull(state, gap) < 0.5 * pull(calm, torch.tensor(READINGS[100:101]))


def test_the_stored_design_builds_the_same_filter_again(saved):
    estimator = estimators.load(saved)
    readings, again = np.where(TIME % 50 > 30, np.nan, READINGS), rebuilt(estimator.companions.design)
    expected = estimator.run(readings, RUN.controls)
    np.testing.assert_allclose(
        bare_estimator(again, chaos.problem(bend=BEND)).run(readings, RUN.controls), expected, atol=1e-5
    )


@pytest.mark.parametrize("method", ["filter", "guided"])
def test_too_many_modes_for_a_nonlinear_filter_are_refused_before_any_work(method, monkeypatch):
    monkeypatch.setattr(nonlinear, "LARGEST", 2)
    with pytest.raises(
        estimators.InputError, match=f"--method {method} does not apply, since it takes at most 2 modes"
    ):
        search(chaos.problem(), method)
    assert search(chaos.problem(), method, "linear").needs_policy == (method == "guided")


@pytest.mark.parametrize(("bend", "steps", "tried"), [(30, 100, True), (0, 100, False), (30, 5000, False)])
def test_neural_dynamics_are_tried_where_quadratic_ones_miss_and_the_data_suffice(bend, steps, tried):
    settings = models.ModelSettings(fewest_steps=steps)
    offered = models.Models(chaos.problem(bend=bend), True, 0, lambda *_: "neural", settings).of_kind("auto")
    assert ("neural" in offered) == tried


@pytest.mark.parametrize("measured", [slice(12, None), slice(6)], ids=["gap first", "gap last"])
def test_a_long_gap_in_the_validation_data_leaves_the_guide_and_the_intervals_finite(policy, measured, monkeypatch):
    whole = chaos.problem(bend=BEND)
    problem, kept = (
        replace(whole, validation=[whole.validation[0][:60]]),
        np.isin(np.arange(60), np.arange(60)[measured]),
    )
    weights = type(problem).weights
    monkeypatch.setattr(type(problem), "weights", lambda own, run: weights(own, run) * (kept if len(run) == 60 else 1))
    assert np.isfinite(FilterSearch(problem, policy)._guide_errors.covariances).all()
    assert np.isfinite(complete({"": policy}, problem)[""].track(READINGS, controls=RUN.controls).upper).all()


def test_the_guided_filter_holds_the_field_below_the_noise_and_smoothing_sharpens_it(saved):
    estimator = estimators.load(saved)
    filtered = rmse(estimator.estimate(READINGS, RUN.controls))
    assert filtered < 0.6 * chaos.NOISE
    assert rmse(estimator.smooth(READINGS, RUN.controls)) < 0.67 * filtered


def test_its_forecast_follows_the_model_and_its_intervals_hold(saved):
    estimator = estimators.load(saved)
    states, origins = estimator.run(READINGS, RUN.controls), np.arange(100, 380, 10)
    planned = RUN.controls[origins[:, None] + 1 + np.arange(20)]
    ahead, truth = estimator.forecast(states[origins], 20, planned)[:, -1], RUN.states[origins + 20]
    assert np.abs(ahead - truth).mean() < 0.1 * np.abs(estimator.field(states[origins]) - truth).mean()
    track = estimator.track(READINGS, controls=RUN.controls)
    assert 0.8 < ((track.lower <= RUN.states) & (RUN.states <= track.upper)).mean() < 0.99


def test_it_survives_absurd_readings_and_a_long_gap_and_finds_the_state_again(saved):
    readings = READINGS.copy()
    readings[5:10], readings[10:15], readings[15:20], readings[20:90] = 1e300, -np.inf, 60.0, np.nan
    fields = estimators.load(saved).estimate(readings, RUN.controls)
    assert np.isfinite(fields).all()
    assert np.abs(fields - RUN.states)[250:].mean() < chaos.NOISE


@pytest.mark.parametrize("more", [["c"], ["onnx", "--track"], ["fmu", "--track"], ["onnx", "--single"]], ids=" ".join)
def test_it_exports(saved, tmp_path, more, capsys):
    export.main([str(saved), "--out", str(tmp_path / "exported"), "--format", *more])
    assert "agrees with Python" in capsys.readouterr().out


def write_table(path, estimator, rows=slice(None)):
    table = np.hstack([READINGS, RUN.controls])[rows]
    np.savetxt(path, table, delimiter=",", header=f"{estimator.sensors.names[0]},push", comments="")
    return path


def test_a_stream_that_goes_on_from_its_saved_state_gives_the_track_of_the_whole(saved, tmp_path, monkeypatch, capsys):
    estimator, printed = estimators.load(saved), []
    for rows, option in ((slice(30), "--save-state"), (slice(30, 60), "--load-state")):
        with write_table(tmp_path / "in.csv", estimator, rows).open() as stream:
            monkeypatch.setattr("sys.stdin", stream)
            estimate.main([str(saved), "-", "--track", "--points=2", option, str(tmp_path / "state.h5")])
        printed += capsys.readouterr().out.splitlines()[1:]
    track = estimator.track(READINGS[:60], controls=RUN.controls[:60])
    ends = [part[:, 2] for part in (track.field, track.lower, track.upper)]
    expected = np.column_stack([*ends, track.alarm, track.parameters["rho"], track.suspect])
    np.testing.assert_allclose(np.loadtxt(printed, delimiter=","), expected, rtol=1e-8)


def test_the_command_smooths_and_refuses_to_smooth_a_stream(saved, tmp_path):
    estimator = estimators.load(saved)
    write_table(tmp_path / "in.csv", estimator)
    estimate.main([str(saved), str(tmp_path / "in.csv"), "--smooth", "--out", str(tmp_path / "out.npy")])
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), estimator.smooth(READINGS, RUN.controls), atol=1e-4)
    with pytest.raises(estimators.InputError, match="whole record"):
        estimate.main([str(saved), "-", "--smooth"])


def test_dynamics_that_were_kept_are_not_fitted_again(tmp_path):
    dynamics = search(chaos.problem(), "policy", "quadratic").policy_problem.rom.dynamics
    remembered(tmp_path, "kept", lambda: dynamics)
    np.testing.assert_array_equal(remembered(tmp_path, "kept", pytest.fail).operator, dynamics.operator)


def test_a_policy_s_rollout_on_nonlinear_dynamics_is_its_steps_and_leans_on_the_model():
    problem = search(chaos.problem(), "policy", "quadratic").policy_problem
    learned, episodes = Learned(problem, LSTM(8, 4, [8]), damping=0.1).double(), problem.episodes
    stepped = super(Learned, learned).estimates(episodes)
    np.testing.assert_allclose(learned.estimates(episodes), stepped, atol=1e-6)
    learned.dynamics.operator.zero_()
    assert np.abs(learned.estimates(episodes) - stepped).mean() > 0.2 * problem.mode_deviations.mean()
