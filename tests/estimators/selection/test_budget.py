"""`--budget`: how it is read, and what is kept within it."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch

import estimators
from data import trajectories
from data.support.errors import InputError
from estimators.cli import export
from estimators.model.budget import KB, Budget, Footprint
from estimators.monitor.outputs import exported_footprint
from estimators.numerics.comparison import mean_error
from estimators.policies.lstm import LSTM
from estimators.selection.budget import Chip
from estimators.selection.completion import complete
from estimators.selection.search import Search
from estimators.selection.sizing import CompactMemory, sized_policy
from estimators.zoo.candidate import Request, Standings
from estimators.zoo.kalman.filter import KalmanFilter
from estimators.zoo.kalman.noise import model_of
from estimators.zoo.learned import Learned
from estimators.zoo.memory.candidates import Memory
from estimators.zoo.memory.compact import LayerFit
from estimators.zoo.regression import fit as fit_regression
from lightning_modules.data_module import TrajectoryData
from tests import toys


@pytest.fixture(autouse=True)
def short_fits(monkeypatch):
    monkeypatch.setattr("estimators.selection.sizing.LayerFit", partial(LayerFit, updates=200, batch=64))


def unremembered(name, fit):
    return fit()


@pytest.mark.parametrize(
    ("sizes", "flash", "ram"),
    [
        ({"flash": "32KB", "ram": "8 kB"}, 32768, 8192),
        ({"Flash": "1.5MiB"}, 1572864, math.inf),
        ({"RAM": 2048.0}, math.inf, 2048),
        ({"flash": "64K", "ram": "512 B"}, 65536, 512),
    ],
)
def test_sizes_are_read_as_data_sheets_give_them(sizes, flash, ram):
    assert Budget.parse(sizes) == Budget(flash, ram)


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [
        ("32KB", "is a mapping"),
        ({}, "is a mapping"),
        ({"rom": "32KB"}, "no key 'rom'"),
        ({"flash:32KB": None}, "space after each colon"),
        ({"flash": "-1KB"}, "no size for flash"),
        ({"ram": 0}, "no size for ram"),
        ({"ram": "8 kbit"}, "no size for ram"),
    ],
)
def test_a_budget_that_makes_no_sense_is_refused(sizes, cause):
    with pytest.raises(InputError, match=cause):
        Budget.parse(sizes)


def test_both_limits_must_hold():
    sizes = [Footprint(100, 10), Footprint(101, 1), Footprint(1, 11)]
    assert [Budget(100, 10).holds(size) for size in sizes] == [True, False, False]


def test_if_nothing_fits_the_error_says_what_the_smallest_needs(problem):
    with pytest.raises(InputError, match=r"nothing fits into 1 KB of flash\. .* needs \d\.?\d? KB of flash"):
        Search(problem, Request(budget=Budget(flash=KB)), unremembered)


def test_the_ensemble_cannot_be_held_to_a_budget(problem):
    with pytest.raises(InputError, match="--method ensemble does not apply, since it has no C export"):
        Search(problem, Request("ensemble", budget=Budget(flash=64 * KB)), unremembered)


def test_single_precision_is_used_only_where_it_does_no_harm(problem):
    """The second filter adds and subtracts 1e6, which costs a float all but one decimal."""

    class Cancelling(KalmanFilter):
        def forward(self, state, readings, controls):
            return super().forward(state, (readings + 1e6).abs() - 1e6, controls)

    chip, model = Chip(Budget(), problem), model_of(problem)
    assert [chip.deployed(kind(model)).needs_double for kind in (KalmanFilter, Cancelling)] == [False, True]


def test_a_filter_takes_as_many_modes_as_fit(problem):
    request = Request("filter", "quadratic", budget=Budget(ram=3 * KB))
    search = Search(problem, request, unremembered, baselines=[])
    step = search.candidates["filter"].fit(search.standings)
    assert 1 < step.decoder.rank < problem.rom.rank and search.chip.room.holds(search.chip.footprint(step))
    wider = problem.truncated(step.decoder.rank + 1)
    dynamics = Search(wider, replace(request, budget=None), unremembered).standings.dynamics("quadratic")[0]
    assert not search.chip.room.holds(search.chip.sketched(KalmanFilter(model_of(wider, dynamics)), wider))


@pytest.mark.parametrize(("flash", "all_modes"), [(30 * KB, True), (8 * KB, False)])
def test_a_policy_is_narrowed_until_it_just_fits(problem, flash, all_modes):
    chip = Chip(Budget(flash), problem)
    own, policy = sized_policy(chip, problem, LSTM(grow=True), guides=False)
    torch.manual_seed(0)
    assert 0.75 < chip.room.share(chip.sketched(Learned(own, policy), own)) <= 1
    assert (own.rom.rank == problem.rom.rank) == all_modes


def test_the_small_layer_beats_the_linear_regression_on_a_nonlinear_field(problem):
    chip, standings = Chip(Budget(16 * KB), problem), Standings(problem, Request(), None, None)
    small, linear = (candidate.fit(standings) for candidate in (CompactMemory(chip), Memory()))
    assert chip.room.holds(chip.footprint(small))
    errors = [mean_error(step.errors(problem, problem.episodes)) for step in (small, linear)]
    assert errors[0] < 0.8 * errors[1]


def test_a_run_keeps_the_best_that_fits_and_its_export_stays_within_the_budget(wave_flags, tmp_path, capsys, caplog):
    flags = [
        *wave_flags,
        *toys.TINY,
        "--config=best",
        "--trainer.max_epochs=1",
        "--data.rank=6",
        "--baselines=[kalman]",
    ]
    flags += ["--data.outputs={top: {max: [3, 4, 5]}}", "--budget={flash: 8KB, ram: 1KB}"]
    folder, metrics = toys.train(*flags, "--out", tmp_path / "run")
    kept, budget = estimators.load(folder), Budget(8 * KB, KB)
    assert kept.setup.budget == budget and budget.holds(size := exported_footprint(kept))
    assert not budget.holds(exported_footprint(estimators.load(folder, "kalman")))
    scores = metrics["estimators"]
    assert scores["rl-roe"]["error"] < 0.7 * scores["regression"]["error"]
    assert (scores["rl-roe"]["flash"], scores["rl-roe"]["ram"]) == (size.flash, size.ram)
    export.main([str(folder), "--format=c", "--points=none", f"--out={tmp_path / 'c'}"])
    assert "agrees with Python" in capsys.readouterr().out and "over the run's budget" not in caplog.text
    export.main([str(folder), "--format=c", "--track", "--no-check", f"--out={tmp_path / 'c'}"])
    assert "over the run's budget" in caplog.text
    assert np.isfinite(kept.smooth(toys.wave(0.25)[:, [0, 7]])).all()


def test_a_recorded_output_is_learned_within_what_the_step_leaves(tmp_path):
    """The wave's height at an unread point, cubed, takes many bumps to learn, which the budget has no room for."""
    for split, speeds in {"train": (0.2, 0.24, 0.28, 0.32), "validation": (0.21, 0.31), "test": (0.22,)}.items():
        waves = toys.waves(speeds)
        cubes = [run.states[:, [12]] ** 3 for run in waves.trajectories]
        trajectories.write(tmp_path / f"{split}.h5", waves.with_table("outputs", cubes, ("cube",), ("",)))
    files = {split: str(tmp_path / f"{split}.h5") for split in ("train", "validation", "test")}
    (data := TrajectoryData(**files, sensors=[0, 7], rank=6)).setup()
    step = Chip(Budget(), data.problem).deployed(fit_regression(data.problem))
    tight = Budget(Chip(Budget(), data.problem).footprint(step.inner).flash + 50)
    sizes = [exported_footprint(complete({"a": step}, data.problem, budget)["a"]) for budget in (tight, None)]
    assert [tight.holds(size) for size in sizes] == [True, False]
