import json
import sys
from functools import partial

import numpy as np
import pytest
import torch
from torch import nn

import estimators
from data.support.errors import InputError
from estimators.selection.own import fit_own
from estimators.zoo.candidate import Request, Standings
from estimators.zoo.own import own_candidates
from lightning_modules import fit
from tests import toys

MODULE = """
import numpy as np

class Nearest:
    def __init__(self, count=1):
        self.count = count
    def fit(self, fields, readings):
        self.fields, self.readings = np.concatenate(fields), np.concatenate(readings)
    def estimate(self, readings):
        distances = np.nansum((readings[:, None] - self.readings) ** 2, -1)
        return self.fields[distances.argsort(1)[:, : self.count]].mean(1)

class Raises(Nearest):
    def fit(self, fields, readings):
        raise RuntimeError("no luck")

class Flat(Nearest):
    def estimate(self, readings):
        return super().estimate(readings)[:, :3]

class Lost(Nearest):
    def estimate(self, readings):
        return super().estimate(readings) * np.nan
"""


class Recorder:
    def fit(self, fields, readings, controls):
        self.given = fields, readings, controls

    def estimate(self, readings, controls):
        self.controls = controls
        return np.zeros((len(readings), 24))


class Filtered(nn.Module):
    """The state is the readings, held while they are missing, and their running mean."""

    state_size = 4

    def forward(self, state, readings, controls):
        now = torch.where(readings.isnan(), state[:, :2], readings)
        return torch.cat([now, (state[:, 2:] + now) / 2], -1)


class Affine:
    def __init__(self, module=Filtered, shift=0.0):
        self.module, self.shift = module(), shift

    def features(self, readings):
        states = [torch.zeros(1, 4, dtype=torch.float64)]
        for reading in torch.tensor(readings):
            states.append(self.module(states[-1], reading[None], None))
        return np.column_stack([torch.cat(states[1:]), np.ones(len(readings))])

    def fit(self, fields, readings):
        self.weights = np.linalg.lstsq(np.vstack([*map(self.features, readings)]), np.vstack(fields))[0]

    def estimate(self, readings):
        return self.features(readings) @ self.weights

    def as_step(self):
        layer = nn.Linear(4, 24, dtype=torch.float64)
        layer.weight.data, layer.bias.data = (
            torch.tensor(self.weights[:4].T),
            torch.tensor(self.weights[4] + self.shift),
        )
        return self.module, layer


class Unguarded(Filtered):
    def forward(self, state, readings, controls):
        return torch.cat([readings, state[:, :2]], -1)


class Branching(Filtered):
    def forward(self, state, readings, controls):
        return super().forward(state, readings if readings.nan_to_num().max() < 99 else -readings, controls)


def fitted(problem, estimator):
    candidates = own_candidates(["mine.Own"], {"Own": estimator})
    return fit_own(candidates, Standings(problem, Request(), None, None))


def test_a_class_gets_the_training_runs_with_their_controls_and_the_runs_noise(tmp_path):
    recorder, true = Recorder(), toys.waves(controlled=True).trajectories
    fitted(toys.problem_of(folder=tmp_path, controlled=True, noise=0.3), recorder)
    fields, readings, controls = map(np.array, recorder.given)
    np.testing.assert_array_equal(fields, [run.states for run in true])
    np.testing.assert_array_equal(controls, [run.controls for run in true])
    assert (readings - fields[..., [0, 7]]).std() == pytest.approx(0.3, rel=0.1)
    assert recorder.controls.shape == (60, 1)


def test_the_validation_error_of_a_class_is_measured_as_that_of_a_step(problem):
    (candidate,) = own_candidates(["mine.Own"], {"Own": Affine})
    own = candidate.fit(Standings(problem, Request(), None, None))
    np.testing.assert_allclose(*(one.errors(problem, problem.episodes) for one in (own, own.step(problem))), atol=1e-7)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (partial(Affine, shift=0.1), "differ by up to 0.1"),
        (partial(Affine, Unguarded), "NaN where readings are missing"),
        (partial(Affine, Branching), "not saved"),
    ],
)
def test_a_faulty_step_is_named_and_its_class_is_still_scored(problem, make, reason):
    own = fitted(problem, make())
    assert list(own.scored) == ["Own"] and not own.saved and reason in own.notes[0]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("absent_module.Nearest", "cannot be imported"),
        ("json.loads", "not a class"),
        ("json.JSONDecoder", "no method `fit`"),
        ({"class_path": f"{__name__}.Affine", "init_args": {"shfit": 1}}, "shfit"),
        ({"init_args": {}}, "names no class"),
    ],
)
def test_a_class_that_is_named_wrongly_is_refused_before_training(entry, message):
    with pytest.raises(InputError, match=message):
        own_candidates([entry])


def test_classes_are_scored_beside_ours_and_those_that_fail_are_named(tmp_path, wave_flags, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    monkeypatch.setattr("estimators.report.fields.picture", toys.no_picture)
    (tmp_path / "mine.py").write_text(MODULE)
    paths = {flag[7:].partition("=")[0]: flag.partition("=")[2] for flag in wave_flags[:3]}
    affine, three = Affine(), {"class_path": "mine.Nearest", "init_args": {"count": 3}}
    baselines = ["mine.Raises", "mine.Nearest", "mine.Flat", three, affine, "mine.Lost"]
    settings = {"model.iterations": 2, "beta_q": 10, "wandb.mode": "disabled"}
    fit(**paths, sensors=[0, 7], rank=4, config=["rollout", "quick"], baselines=baselines, settings=settings, out="run")

    metrics, runs = json.loads((tmp_path / "run/metrics.json").read_text()), toys.waves((0.22, 0.3), 40).trajectories
    for name, reason in {"Raises": "mine.py, line 15: no luck", "Flat": "(40, 3)", "Lost": "NaN"}.items():
        assert reason in metrics["failed"][name] and name not in metrics["estimators"]
    nearest, train = sys.modules["mine"].Nearest(3), [run.states for run in toys.waves(steps=40).trajectories]
    nearest.fit(train, [states[:, [0, 7]] for states in train])
    for name, own in {"Nearest-2": nearest, "Affine": affine}.items():
        misses = [own.estimate(run.states[:, [0, 7]]) - run.states for run in runs]
        assert metrics["estimators"][name]["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(misses))))
    assert metrics["estimators"]["Nearest-2"]["settings"] == {"count": "3"}
    assert {"Nearest", "Affine"} <= metrics["stress"]["missing"]["others"].keys()
    assert "Nearest-2" in (tmp_path / "run/report.html").read_text()

    saved, readings = estimators.load("run", "Affine"), runs[0].states[:, [0, 7]]
    track = saved.track(readings)
    np.testing.assert_allclose(track.field, affine.estimate(readings), atol=1e-8)
    assert np.mean((track.lower <= runs[0].states) & (runs[0].states <= track.upper)) > 0.75
    with pytest.raises(InputError, match="holds no estimator 'Nearest'"):
        estimators.load("run", "Nearest")
