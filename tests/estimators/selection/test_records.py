"""`best` on records that are driven by noise, on which learning adds little."""

from functools import partial

import numpy as np
import pytest
from scipy.signal import lfilter

import estimators
from estimators.policies.mlp import MLP
from estimators.runs.fitted import remembered
from estimators.selection.completion import complete
from estimators.selection.lineup import line_up
from estimators.selection.search import Search
from estimators.zoo.candidate import Request
from estimators.zoo.learned import Learned
from tests import records, toys


def best_for(problem):
    """An untrained policy stands in for one that has learned nothing."""
    search = Search(problem, Request(dynamics="linear", free_rank=True), partial(remembered, None), ["kalman"])
    return search, line_up(search, search.finish(Learned(problem, MLP()).eval()))


def test_a_field_that_follows_its_sensor_nonlinearly_gets_networks_on_top_of_the_regression():
    signal = np.random.default_rng(0).normal(size=(600, 1))
    assert (
        best_for(records.problem_of(np.hstack([signal, np.abs(signal), np.cos(signal)])))[1].kept == "memory-networks"
    )


def test_the_decoder_grows_past_the_problem_s_modes_where_the_readings_tell_more():
    generator = np.random.default_rng(0)
    signals, shapes = generator.normal(size=(700, 12)), generator.normal(size=(12, 200))
    _, lineup = best_for(records.problem_of(signals[:500] @ shapes, range(14), rank=3))
    unseen = signals[500:] @ shapes
    assert (lineup.kept, lineup.estimators["rl-roe"].rom.rank) == ("memory-wide", 12)
    assert (lineup.estimators["rl-roe"].estimate(unseen[:, :14]) - unseen).std() < 0.01 * unseen.std()


def test_a_network_of_stations_with_gaps_gets_a_filter_whose_smoother_fills_them_better():
    generator, places = np.random.default_rng(0), np.arange(10)
    shocks = generator.multivariate_normal(0 * places, np.exp(-np.abs(places - places[:, None]) / 3), 700)
    truth = lfilter([1], [1, -0.85], shocks, axis=0)
    record = np.where(generator.random(truth.shape) < 0.15, np.nan, truth)
    record[100:103] = np.nan
    _, lineup = best_for(records.problem_of(record[:500], places, rank=6))
    hidden, estimator = np.isnan(record[500:]), lineup.estimators["rl-roe"]
    filtered, smoothed, usual = (
        np.abs(method(record[500:]) - truth[500:])[hidden].mean()
        for method in (estimator.estimate, estimator.smooth, lineup.estimators["kalman"].smooth)
    )
    assert lineup.kept == "kalman-full"
    assert smoothed < 0.85 * min(filtered, usual)


def test_no_policy_is_trained_on_fewer_snapshots_than_it_would_have_inputs():
    problem = records.problem_of(np.random.default_rng(0).normal(size=(100, 60)), range(40), rank=5)
    search = Search(problem, Request(dynamics="linear"), partial(remembered, None))
    assert (search.needs_policy, "more inputs than there are snapshots" in search.skipped["policy"]) == (False, True)


def test_intervals_rest_on_the_errors_of_every_fold_and_not_of_the_final_fit():
    problem, truth = records.problem_of(records.drifting(300)), records.drifting(200, seed=1)
    steps = {name: toys.fitted("memory", problem) for name in ("honest", "spoiled")}
    steps["spoiled"].folds[0].step.recall.mean += 5
    honest, spoiled = (found.track(truth[:, :1]) for found in complete(steps, problem).values())
    np.testing.assert_array_equal(honest.field, spoiled.field)
    assert 0.85 < ((honest.lower <= truth) & (truth <= honest.upper)).mean() < 0.97
    assert np.median(spoiled.upper - spoiled.lower) > 2 * np.median(honest.upper - honest.lower)


@pytest.fixture
def flags(tmp_path):
    np.save(tmp_path / "record.npy", records.drifting(300))
    return [*toys.TINY, f"--data.train={tmp_path / 'record.npy'}", "--data.sensors=[0]", f"--out={tmp_path / 'run'}"]


def test_best_soon_gives_up_a_policy_that_trails_the_regression_and_still_reports_it(flags):
    folder, metrics = toys.train("--config=best", *flags, "--trainer.max_epochs=40", "--model.iterations=1")
    curve = metrics["training"]["curve"]["validation_error"]
    assert len(curve) - 1 == 3
    assert metrics["estimators"]["policy"]["error"] > metrics["estimators"]["rl-roe"]["error"]
    truth = records.drifting(50, seed=1)
    assert (estimators.load(folder).estimate(truth[:, :1]) - truth)[3:].std() < 0.1


@pytest.mark.usefixtures("uncalibrated")
def test_only_the_baselines_that_are_asked_for_are_fitted(flags):
    metrics = toys.train(*flags)[1]
    assert set(metrics["training"]["candidates"]) == {"policy", "kf-roe", "regression"}
    assert list(metrics["estimators"]) == ["rl-roe", "policy", "kf-roe", "regression"]
