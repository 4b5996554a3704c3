from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from estimators.policies.lstm import LSTM
from estimators.policies.mlp import MLP
from estimators.reduction.folds import folds_of
from estimators.selection.completion import bare_estimator
from estimators.zoo import regression as plain
from estimators.zoo.learned import Learned
from estimators.zoo.memory import regression
from estimators.zoo.memory.blocks import blocks_of
from estimators.zoo.memory.history import SPANS, History
from estimators.zoo.memory.network import fit_networks
from estimators.zoo.memory.ridge import Design, fit_ridge
from estimators.zoo.memory.start import suit_to_checkpoint
from tests import records, toys


@pytest.fixture(scope="module")
def drifting():
    problem = records.problem_of(records.drifting())
    return problem, toys.fitted("memory", problem)


def test_the_history_holds_the_last_inputs_and_their_running_means():
    values = np.random.default_rng(0).normal(size=(30, 2))
    history, inputs = History(2, np.eye(2)), torch.tensor(values[None])
    found = history.along(inputs.new_zeros(1, history.size + 1), inputs, torch.ones_like(inputs))[0, :, :-1]
    lagged = [values[np.maximum(np.arange(30) - lag, 0)] for lag in range(3)]
    means = [lfilter([1 / span], [1, 1 / span - 1], values, axis=0) for span in SPANS]
    np.testing.assert_allclose(found, np.hstack(lagged + means), atol=1e-12)


def test_a_missing_input_gets_its_conditional_mean():
    history, seen = History(1, np.array([[2.0, 1.2], [1.2, 1.0]])), torch.tensor([[1.0, 0]]).double()
    memory = history(seen.new_zeros(1, history.size + 1), 3 * seen, seen)
    np.testing.assert_allclose(memory[0, :2], [3, 3 * 1.2 / 2])


def test_a_design_is_least_squares_on_the_features_that_it_names(drifting):
    history, (block, *_) = blocks_of(drifting[0])
    used = [0, 1, 2, 1 + history.lags]
    expected = np.linalg.lstsq(np.c_[np.ones(len(block.targets)), block.features[:, used]], block.targets)[0]
    weights = Design(2, 1, 1e-12).solve(block.moments, history)
    np.testing.assert_allclose(weights[[0, *(1 + np.array(used))]], expected, atol=1e-6)
    assert np.count_nonzero(weights.any(1)) == 5


def test_memory_finds_what_the_present_reading_cannot_tell(drifting):
    (problem, fitted), truth = drifting, records.drifting(200, seed=1)
    ours, other = (bare_estimator(step, problem).estimate(truth[:, :1]) for step in (fitted, plain.fit(problem)))
    assert (ours - truth)[3:].std() < 0.08  # two draws of the noise of 0.05 are left
    assert (other - truth).std() > 0.8


def test_an_outage_is_bridged_by_a_forecast_and_then_forgotten(drifting):
    estimator, readings = bare_estimator(drifting[1], drifting[0]), records.drifting(200, seed=1)[:, :1]
    readings[49] = 13
    whole = estimator.estimate(readings)
    readings[50:150] = np.nan
    found = estimator.estimate(readings)
    assert found[50, 0] == pytest.approx(10 + 0.5 * 3, abs=0.5)  # the signal halves in a step
    assert found[50, 1] == pytest.approx(13, abs=0.1)
    np.testing.assert_allclose(found[149], 10, atol=0.3)
    np.testing.assert_allclose(found[160:], whole[160:], atol=0.05)


def test_the_folds_part_the_data_into_blocks_of_time(drifting):
    problem = drifting[0]
    joined = np.vstack([run.readings for part in folds_of(problem) for run in part])
    np.testing.assert_array_equal(joined, records.drifting()[:480, :1])
    assert folds_of(problem)[-1] is problem.validation


def test_trajectories_too_short_to_cut_stay_one_fold(drifting):
    (run,) = drifting[0].train
    problem = replace(drifting[0], train=[run[first : first + 3] for first in range(0, 210, 30)])
    assert [len(fold.runs) for fold in toys.fitted("memory", problem).folds] == [7, 1]


def test_the_final_fit_uses_the_validation_data_and_its_score_does_not(drifting):
    problem, fitted = drifting
    (run,) = problem.validation
    moved = replace(problem, validation=[replace(run, overlaps=run.overlaps + 1)])
    other = toys.fitted("memory", moved)
    shifts = [
        (b.estimates(problem.episodes) - a.estimates(problem.episodes)).mean()
        for a, b in ((fitted, other), (fitted.folds[-1].step, other.folds[-1].step))
    ]
    assert shifts == pytest.approx([0.2, 0], abs=0.05)  # the validation data are a fifth of all
    assert other.score(moved.episodes) > 1.1 * moved.episodes.score(other.estimates(moved.episodes))


def test_networks_add_what_is_not_linear_and_their_mean_is_saved():
    states = records.drifting()
    states[:, 3] = np.abs(states[:, 0] - 10)
    problem = records.problem_of(states)
    history, blocks = blocks_of(problem)
    linear = fit_ridge(history, blocks)
    networks = fit_networks(history, blocks, linear)
    both, bare = (regression.assembled(problem, history, blocks, linear, part) for part in (networks, None))
    assert both.score(problem.episodes) < 0.6 * bare.score(problem.episodes)
    added = [
        a.estimates(problem.episodes) - b.estimates(problem.episodes)
        for a, b in [(both, bare), *((x.step, y.step) for x, y in zip(both.folds, bare.folds, strict=True))]
    ]
    np.testing.assert_allclose(added[0], np.mean(added[1:], 0), atol=1e-10)
    saved = bare_estimator(both, problem).run(problem.episodes.readings[0])[:, :4]
    np.testing.assert_allclose(saved, both.estimates(problem.episodes)[0], atol=1e-10)


@pytest.mark.parametrize("policy", [MLP, LSTM])
def test_an_old_checkpoint_s_policy_that_returns_zeros_is_the_regression_that_it_started_from(
    controlled_problem, policy
):
    problem, start = controlled_problem, toys.fitted("memory", controlled_problem)
    learned, episodes = Learned(problem, policy()), problem.short_episodes
    suit_to_checkpoint(learned, problem, {"policy.recall.gain": start.recall.gain})
    learned.policy.recall.load_state_dict(start.recall.state_dict())
    readings = np.where(np.random.default_rng(0).random(episodes.readings.shape) < 0.2, np.nan, episodes.readings)
    episodes = replace(episodes, readings=readings)
    stepped = bare_estimator(learned, problem).run(readings[0], episodes.controls[0])[:, :6]
    np.testing.assert_allclose(learned.estimates(replace(episodes, starts=0 * episodes.starts))[0], stepped, atol=0.02)
    with torch.no_grad():
        for parameter in learned.parameters():
            parameter.zero_()
    np.testing.assert_allclose(learned.estimates(episodes), start.estimates(episodes), atol=0.02)
