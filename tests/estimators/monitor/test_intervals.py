from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.signal import lfilter

from estimators.monitor.adaptive import LEVELS
from estimators.monitor.calibration.intervals import IntervalFit, Misses, Weight, independent_steps
from estimators.monitor.calibration.offsets import OffsetFit
from estimators.monitor.calibration.trials import Trials
from estimators.monitor.past import EpisodePast
from estimators.monitor.smoothing import BackwardSmoother
from estimators.program.runner import ProgramEstimator
from estimators.selection.completion import Completion, Traced, complete, setup_of
from tests import records, toys

KINDS = ["kalman", "memory", "regression"]


def slow_field(steps, seed):
    """Three slow signals in eight points. A filter forgets them only after some thirty steps without readings."""
    draws = np.random.default_rng(seed)
    signals = lfilter([0.37], [1, -0.93], draws.normal(size=(steps + 100, 3)), axis=0)[100:]
    return 5 + signals @ np.cos(np.outer([1, 2, 3], np.arange(8) / 2.5)) + 0.02 * draws.normal(size=(steps, 8))


SENSORS, TRUTH = [0, 2, 5, 7], np.stack([slow_field(400, seed) for seed in range(1, 25)])


@pytest.fixture(scope="module")
def slow_problem():
    return records.problem_of(slow_field(4000, 0), SENSORS, rank=3)


@pytest.fixture(scope="module")
def estimators(slow_problem):
    return complete({name: toys.fitted(name, slow_problem) for name in KINDS}, slow_problem)


def held(estimator, missing):
    track = estimator.track(np.where(missing, np.nan, TRUTH[..., SENSORS]))
    return ((track.lower <= TRUTH) & (track.upper >= TRUTH)).mean((0, 2)), (track.upper - track.field).mean((0, 2))


def test_quantile_regression_finds_the_weights_of_a_known_variance():
    draws = np.random.default_rng(0)
    terms = np.column_stack([np.ones(40_000), draws.random((40_000, 2)) ** 6])
    sizes = np.abs(draws.normal(size=40_000)) * np.sqrt(terms @ [0.01, 4, 0])
    found = IntervalFit().weights([Misses(sizes, terms)], [Weight(1, 1e-6, 1e3)] * 3, 100)
    np.testing.assert_allclose(found, [0.01, 4, 0], rtol=0.12, atol=0.004)


def test_the_multiples_are_gaussian_for_long_data_and_larger_for_short():
    ratios = np.abs(np.random.default_rng(0).normal(size=100_000))
    long, short = (np.interp(0.9, LEVELS, IntervalFit().quantiles(ratios, count)) for count in (1e5, 30))
    assert long == pytest.approx(stats.norm.ppf(0.95), rel=0.01)
    assert 1.05 * long < short < stats.norm.ppf(0.975)


def test_correlated_steps_count_as_fewer():
    series = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(20, 2000)))
    assert independent_steps(series, np.ones(series.shape, bool)) == pytest.approx(series.size * 0.2 / 1.8, rel=0.15)


@pytest.mark.parametrize("name", KINDS)
def test_intervals_hold_their_level_on_clean_readings_and_from_slow_sensors(estimators, name):
    time = np.arange(400)[:, None]
    assert 0.85 < held(estimators[name], False)[0].mean() < 0.95
    # The monitor knows how many readings are missing, but not which, so only a filter's covariance tells that.
    some = [(time % 10 > 0) & (np.arange(4) < 2)] * (name == "kalman")
    for missing in (time % 2 > 0, time % 7 > 0, *some):
        assert 0.8 < held(estimators[name], missing)[0].mean() < 0.99


@pytest.mark.parametrize("name", KINDS)
def test_intervals_grow_in_an_outage_until_they_match_the_field(estimators, name):
    shares, widths = held(estimators[name], np.arange(400)[:, None] >= 50)
    assert min(shares[50:90].mean(), shares[90:150].mean(), shares[350:].mean()) > 0.8
    assert 0.9 < widths[-1] / (stats.norm.ppf(0.95) * TRUTH.std((0, 1)).mean()) < 1.7


def test_an_outage_far_longer_than_any_trial_is_still_covered(slow_problem):
    step = Traced.of(toys.fitted("kalman", slow_problem), slow_problem)
    brief = Completion(trials=replace(Trials(), outages=(12, 12), gaps=(18, 12)))
    estimator = ProgramEstimator(setup_of(slow_problem), step.program, brief.companions(step, slow_problem)[0])
    assert held(estimator, np.arange(400)[:, None] >= 50)[0][350:].mean() > 0.8


def test_a_linear_filter_gets_its_backward_pass(estimators):
    readings = np.where(np.arange(400)[:, None] % 12 < 5, np.nan, TRUTH[0][:, SENSORS])
    before, after = (
        np.std(call(readings) - TRUTH[0]) for call in (estimators["kalman"].estimate, estimators["kalman"].smooth)
    )
    assert isinstance(estimators["kalman"].companions.smoother, BackwardSmoother)
    assert after < 0.8 * before


def test_a_long_record_is_tracked_in_stretches_with_the_same_result(estimators, monkeypatch):
    estimator, readings = estimators["kalman"], TRUTH[:2, :50][..., SENSORS]
    whole = estimator.track(readings)
    monkeypatch.setattr("estimators.base.SMOOTHING_VALUES", 1500)
    parts = estimator.track(readings)
    for name in ("field", "upper", "alarm", "suspect"):
        np.testing.assert_allclose(getattr(parts, name), getattr(whole, name))
    np.testing.assert_allclose(estimator.estimate(readings), whole.field)


def test_among_many_sensors_the_one_with_an_offset_is_measured():
    draws = np.random.default_rng(0)
    values = draws.normal(size=(1, 400, 5)) @ draws.normal(size=(5, 300)) / 5**0.5
    detector = OffsetFit().fit(values[:, :300], values[:, :300, :0], np.ones((1, 300), bool))
    offsets, unused = 0.4 * (np.arange(300) == 17), torch.empty(0)
    found = detector.offsets(EpisodePast(), torch.tensor(values[:, 300:] + offsets), unused, unused, unused)
    np.testing.assert_allclose(found[0], np.broadcast_to(offsets, (100, 300)), atol=0.03)
