from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch

from envs import Windows
from estimators.identification import simulation
from estimators.identification.pairs import pairs_of
from estimators.identification.quadratic import fit_quadratic
from estimators.runs.fitted import remembered
from estimators.selection import models
from estimators.selection.search import Search
from estimators.zoo.candidate import Request
from tests import chaos


@pytest.fixture(autouse=True)
def few_snapshots(monkeypatch):
    monkeypatch.setattr(simulation, "SNAPSHOTS", 6000)
    monkeypatch.setattr(
        "estimators.selection.search.Models", partial(models.Models, settings=models.ModelSettings(100))
    )


@pytest.fixture(scope="module")
def dynamics():
    problem = chaos.problem()
    return fit_quadratic(pairs_of(problem, problem.train, True), problem.mode_scale, [1e-12])[1e-12]


def simulated(problem):
    return Search(problem, Request("guided"), partial(remembered, None)).with_simulations().simulated


def test_simulated_runs_obey_the_true_equations_with_their_own_parameter_and_input():
    basis, runs = chaos.problem().rom.decoder, simulated(chaos.problem())
    assert len({run.parameters["rho"] for run in runs}) > 1
    for run in runs:
        fields = basis.reconstruct(run.coordinates[40:42])
        before = np.linalg.lstsq(chaos.SHAPES, fields[0])[0]
        after = chaos.advance(before, run.parameters["rho"], run.controls[41, 0])
        np.testing.assert_allclose(fields[1], chaos.SHAPES @ after, atol=0.05)
        np.testing.assert_allclose(run.readings[40:42], fields[:, :1], atol=1e-4)


def test_dynamics_that_settle_or_run_into_their_bounds_give_no_runs(dynamics):
    problem, decay = chaos.problem(), np.zeros_like(dynamics.operator)
    decay[range(3), range(3), -1] = -0.05
    assert simulation.simulated_runs(problem, dynamics, 0)
    assert not simulation.simulated_runs(problem, replace(dynamics, operator=decay), 0)
    assert not simulation.simulated_runs(problem, replace(dynamics, bounds=0.6 * dynamics.bounds), 0)


@pytest.mark.parametrize(("split", "name"), [("train", "readings"), ("validation", "overlaps")])
def test_nothing_is_simulated_where_the_model_misses_the_readings_or_the_validation_data(split, name, monkeypatch):
    monkeypatch.setattr(models.Models, "_neural_may_win", lambda _: False)
    problem, generator = chaos.problem(), np.random.default_rng(0)
    runs = [replace(run, **{name: generator.normal(getattr(run, name), 1.0)}) for run in getattr(problem, split)]
    assert not simulated(replace(problem, **{split: runs}))


def test_episodes_come_from_simulated_runs_too_but_only_recorded_ones_give_a_start():
    problem = chaos.problem()
    marked = tuple(replace(run, overlaps=np.full_like(run.overlaps, 1e3)) for run in problem.train)
    batch = Windows(replace(problem, simulated=marked), from_start=0.5).draw(400, 4, torch.Generator().manual_seed(0))
    from_simulated = (batch.coordinates[:, 0, 0] == 1e3).numpy()
    assert not from_simulated[:200].any()
    assert from_simulated[200:].mean() == pytest.approx(0.5, abs=0.1)
