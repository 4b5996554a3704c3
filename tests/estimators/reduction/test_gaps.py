from dataclasses import replace

import numpy as np
import pytest

import estimators
from data import trajectories
from data.layout import Layout
from data.sensors import Sensors
from data.splits import Splits
from data.support.errors import InputError
from data.trajectories import Dataset, Trajectory
from estimators.evaluation import Conditions, evaluate
from estimators.evaluation.metrics import summarise
from estimators.evaluation.monitoring import score_monitor
from estimators.identification.pairs import pairs_of
from estimators.reduction.basis import fit_basis
from estimators.reduction.pipeline import Reduction, reduce
from estimators.reduction.projection import project
from estimators.selection.completion import complete
from estimators.zoo import BASELINES, regression
from tests import toys

LAYOUT = Layout((2, 30), ("variable", "x"), variables=("a", "b"), units=("", ""))


def record(steps, seed, noise=0.0):
    """Four patterns about a mean far from zero, in two variables of unlike size. One point is masked."""
    shapes, generator = np.random.default_rng(0).normal(size=(4, 60)), np.random.default_rng(seed)
    time = np.arange(steps)[:, None] + 17 * seed
    amplitudes = np.cos(time * [0.2, 0.2, 0.53, 0.53] + [0, 1.5, 0, 1.5]) * [4, 3, 2, 1]
    states = (30 + amplitudes @ shapes + noise * generator.normal(size=(steps, 60))).reshape(steps, 2, 30)
    states[:, :, 9] = np.nan
    return states * [[1], [20]]


def with_gaps(states, seed=0):
    """Outages of a week at every point, the first snapshot included, and three snapshots that are missing whole."""
    lost = np.random.default_rng(seed).random((len(states) // 7 + 1, *states.shape[1:])) < 0.15
    gappy = np.where(lost.repeat(7, 0)[: len(states)], np.nan, states)
    gappy[[0, 20, 21]] = np.nan
    return gappy


def dataset(states):
    return Dataset((Trajectory("record", states),), LAYOUT)


@pytest.mark.parametrize("centre", [True, False])
def test_a_field_of_few_modes_is_recovered_in_its_gaps(centre, monkeypatch):
    monkeypatch.setattr(trajectories, "BLOCK_VALUES", 60 * 50)
    truth = record(140, 1)
    gappy = with_gaps(truth)
    basis = fit_basis(dataset(gappy), 4 if centre else 5, centre, scale=True)
    (run,) = project(dataset(gappy), basis)
    misses = (basis.reconstruct(run.coordinates) - truth) / [[1], [20]]
    assert (np.isnan(misses) == np.isnan(truth)).all()
    assert np.flatnonzero(~run.known).tolist() == [0, 20, 21]
    assert np.nanmax(np.abs(misses[run.known])) < 0.01  # the field's spread is 4
    np.testing.assert_allclose(run.coordinates[20], (2 * run.coordinates[19] + run.coordinates[22]) / 3)
    np.testing.assert_allclose(basis.modes.T @ basis.modes, np.eye(basis.rank), atol=1e-12)


@pytest.mark.parametrize("centre", [True, False])
def test_scores_and_coverage_count_only_what_was_measured(centre):
    train, validation, test = (with_gaps(record(n, seed, 0.3), seed) for seed, n in enumerate((200, 80, 60)))
    splits = Splits(dataset(train), dataset(validation), dataset(test))
    problem = reduce(splits, Reduction([0, 5, 12, 41, 50], rank=5, centre=centre))
    found = complete({"fit": regression.fit(problem)}, problem)
    evaluation = evaluate(found, splits.test, Conditions(starts=2))
    metrics, truth = summarise(evaluation), test[1:]
    track = found["fit"].track(problem.sensors.measure(truth.reshape(59, -1)))
    score, squares, measured = metrics["estimators"]["fit"], (track.field - truth) ** 2, ~np.isnan(truth)
    some = measured.any((1, 2))
    assert score["rmse"] == pytest.approx(np.sqrt(np.nanmean(squares)))
    assert score["by_variable"]["a"]["rmse"] == pytest.approx(np.sqrt(np.nanmean(squares[:, 0])))
    relative = np.nansum(squares[some], (1, 2)) / np.nansum(truth[some] ** 2, (1, 2))
    assert score["error"] == pytest.approx(np.sqrt(relative).mean())
    assert (np.isnan(score["over_time"]["rmse"]) == ~some).all()
    coverage = ((track.lower <= truth) & (truth <= track.upper))[measured].mean()
    assert score_monitor(found["fit"], evaluation)["tracking"]["coverage"] == pytest.approx(coverage)
    assert 0.8 < coverage < 0.99
    share = np.isnan(np.delete(test, 9, -1)).mean()
    assert metrics["gaps"] == {"test": {"share": pytest.approx(share), "whole_snapshots": 3}}


@pytest.mark.parametrize("centre", [True, False])
def test_a_basis_that_is_cut_after_the_gaps_were_filled_is_scored_on_what_was_measured(centre):
    train, validation = (with_gaps(record(n, seed, 0.3), seed) for seed, n in enumerate((200, 80)))
    splits = Splits(dataset(train), dataset(validation), dataset(validation))
    problem = reduce(splits, Reduction([0, 5, 12, 41, 50], rank=6, centre=centre)).truncated(3)
    decoder, estimates = problem.rom.decoder, np.random.default_rng(0).normal(size=(80, 3))
    expected = np.nansum((decoder.reconstruct(estimates).reshape(validation.shape) - validation) ** 2, -1)
    found = problem.validation[0].squared_errors(decoder, slice(None), estimates)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_dynamics_are_fitted_only_to_steps_between_measured_snapshots():
    whole, validation = toys.waves((0.2, 0.3), 80), toys.waves((0.25,), 30)
    lost = (np.arange(80) % 20 > 11)[:, None]
    gappy = whole.with_trajectories(*(replace(r, states=np.where(lost, np.nan, r.states)) for r in whole.trajectories))
    choices = Reduction([0, 7], rank=6)
    expected, found = (reduce(Splits(train, validation, validation), choices) for train in (whole, gappy))
    assert len(pairs_of(found, found.train, False)) == 2 * 4 * 11
    eigenvalues = [np.sort(np.linalg.eigvals(problem.rom.dynamics.jacobians()[0])) for problem in (found, expected)]
    np.testing.assert_allclose(*eigenvalues, atol=0.03)
    errors = {name: toys.fitted(name, found).score(found.episodes) for name in BASELINES}
    assert max(errors, key=errors.get) == "mean-field"


def test_a_reading_is_missing_when_a_value_that_it_weighs_is():
    states = record(40, 1)
    basis = fit_basis(dataset(states), 4, True, True)
    states[5, 0, 2] = np.nan
    matrix = np.zeros((2, 60))
    matrix[0, :4] = matrix[1, 7:12] = 1  # the second spans the masked point
    (run,) = project(dataset(states), basis, Sensors(("left", "right"), matrix=matrix))
    assert np.argwhere(np.isnan(run.readings)).tolist() == [[5, 0]]


def test_a_point_that_training_never_measured_stays_masked_and_is_named(caplog):
    basis, later = fit_basis(dataset(record(40, 1)), 4, True, True), record(40, 2)
    (expected,) = project(dataset(later), basis)
    later[10:, 0, 9] = 1e6
    np.testing.assert_array_equal(project(dataset(later), basis)[0].energies, expected.energies)
    assert "1 point that the training data never measured" in caplog.text


@pytest.mark.parametrize("split", ["train", "validation", "test"])
def test_a_split_in_which_nothing_was_measured_is_refused(split):
    whole = dataset(record(40, 1))
    splits = replace(Splits(whole, whole, whole), **{split: dataset(np.full((40, 2, 30), np.nan))})
    with pytest.raises(InputError, match="too little was measured"):
        reduce(splits, Reduction([0, 5], rank=3))


def test_a_record_with_gaps_trains_to_a_report_that_says_how_much_was_missing(tmp_path):
    trajectories.write(tmp_path / "a.h5", dataset(with_gaps(record(300, 1, 0.3))))
    flags = ["--data.train", tmp_path / "a.h5", "--data.sensors=4", "--data.rank=4", "--report=true"]
    folder, metrics = toys.train(*toys.TINY, *flags, "--out", tmp_path / "run")
    assert set(metrics["gaps"]) == {"training", "validation", "test"}
    (note,) = (note for note in metrics["notes"] if "training data are missing, with 3 whole snapshots" in note)
    assert note in (folder / "report.html").read_text()
    assert metrics["estimators"]["rl-roe"]["fluctuation_error"] < 0.25
    assert np.isnan(estimators.load(folder).estimate(np.full((3, 8), np.nan))).sum() == 3 * 2
