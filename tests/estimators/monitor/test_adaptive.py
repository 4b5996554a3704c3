import numpy as np
import pytest
import torch

import estimators
from estimators.cli import estimate
from estimators.model.blocks import Blocks
from estimators.monitor.past import EpisodePast, StepPast
from estimators.program.runner import Runner
from estimators.selection.completion import complete
from estimators.zoo import regression
from estimators.zoo.step import Step
from tests import toys

FIELDS = toys.wave(0.27, 160, 2.0)
READINGS = FIELDS[:, [0, 7]]


def covered(track, fields):
    return (track.lower <= fields) & (fields <= track.upper)


def test_a_step_at_a_time_and_whole_episodes_remember_alike():
    def update(past, values):
        return past.mean(values - past.previous(values), values[..., :1].sigmoid())

    values, memory = torch.randn(3, 9, 2, generator=torch.Generator().manual_seed(0)), None
    for now, expected in zip(values.unbind(1), update(EpisodePast(), values).unbind(1), strict=True):
        torch.testing.assert_close(update(past := StepPast(memory), now), expected)
        memory = torch.cat(past.written, -1)


def test_the_joined_program_is_the_tracker(controlled_problem):
    (estimator,) = complete({"": regression.Regression(controlled_problem, 1e-3)}, controlled_problem).values()
    run, tracker = controlled_problem.validation[0], estimator.tracker()
    joined, state = Runner(estimator.companions.monitor.after(estimator.program)), tracker.init()
    for reading, control in zip(run.readings, run.controls, strict=True):
        state = joined(state, reading, control)
    np.testing.assert_allclose(state, tracker.run(run.readings, run.controls)[-1], atol=1e-12)


def test_intervals_widen_when_the_readings_turn_noisy_and_narrow_again(run):
    noisy = READINGS.copy()
    noisy[40:90] += 0.5 * np.random.default_rng(0).standard_normal((50, 2))
    clean, track = (estimators.load(run).track(readings) for readings in (READINGS, noisy))
    ratios = (track.upper - track.lower).mean(1) / (clean.upper - clean.lower).mean(1)
    assert ratios[60:90].mean() > 1.5
    assert ratios[-1] < ratios[60:90].mean() / 3
    assert covered(track, FIELDS)[60:90].mean() > 0.75


def test_readings_that_the_controls_explain_are_no_surprise(tmp_path):
    """With the controls' signs reversed, the same readings move against what the monitor expects."""
    problem = toys.problem_of(folder=tmp_path, controlled=True, sensors=list(range(0, 24, 3)), rank=8)
    (estimator,) = complete({"": regression.Regression(problem, 1e-3)}, problem).values()
    pushes = 2 * np.random.default_rng(1).normal(size=(160, 1))
    readings = (FIELDS + 0.2 * pushes * np.sin(toys.X))[:, ::3]
    right, wrong = (estimator.track(readings, controls=sign * pushes) for sign in (1, -1))
    assert (wrong.upper - wrong.lower)[40:].mean() > 1.5 * (right.upper - right.lower)[40:].mean()


def test_a_sensor_with_an_offset_is_named_and_no_other(tmp_path):
    places = [0, 5, 11, 17]
    problem = toys.problem_of(folder=tmp_path, sensors=places)
    (estimator,) = complete({"": regression.Regression(problem, 1e-3)}, problem).values()
    offsets = np.vstack([np.zeros(4), 0.5 * np.diag(problem.reading_deviations)])
    suspect = estimator.track(FIELDS[:100, places] + offsets[:, None] * (np.arange(100) >= 40)[:, None]).suspect
    np.testing.assert_array_equal(suspect.any(1), offsets > 0)


class Knowing(Step):
    """A regression that is spoilt in spells, and says so as a filter would."""

    def __init__(self, problem):
        super().__init__()
        self.inner, self.settings = regression.Regression(problem, 1e-6), {}
        self.blocks = Blocks.of(estimate=6, age=1, variance=1, expected=len(problem.sensors))

    def forward(self, state, readings, controls):
        age = state[:, 6:7] + 1
        size = 0.1 + (torch.sin(0.3 * age) > 0).double()
        estimate = self.inner(state[:, :6], readings, controls) + size * torch.sin(age * torch.arange(1, 7) ** 1.5)
        return torch.cat([estimate, age, 3 * size**2, readings], -1)


def test_a_steps_own_variance_sizes_its_intervals(tmp_path):
    problem = toys.problem_of(folder=tmp_path, sensors=list(range(0, 24, 2)))
    track = complete({"": Knowing(problem)}, problem)[""].track(FIELDS[:, ::2])
    spoilt, widths = np.sin(0.3 * np.arange(1, 161)) > 0, (track.upper - track.lower).mean(1)
    assert np.median(widths[spoilt]) > 3 * np.median(widths[~spoilt])
    assert covered(track, FIELDS)[spoilt].mean() > 0.8


@pytest.mark.parametrize("suffix", ["csv", "npz", "nc"])
def test_the_command_writes_the_suspects(run, tmp_path, suffix):
    import xarray

    stuck, out = READINGS[:60].copy(), tmp_path / f"field.{suffix}"
    stuck[20:, 1] = stuck[20, 1]
    np.save(tmp_path / "readings.npy", stuck)
    estimate.main([str(run), str(tmp_path / "readings.npy"), "--track", "--out", str(out)])
    if suffix == "csv":
        names = estimators.load(run).sensors.names
        found = [[float(row[f"{name}:suspect"]) for name in names] for row in toys.rows(out)]
    else:
        found = (np.load if suffix == "npz" else xarray.load_dataset)(out)["suspect"]
    np.testing.assert_array_equal(found, estimators.load(run).track(stuck).suspect)
    assert np.asarray(found)[-1, 1]
