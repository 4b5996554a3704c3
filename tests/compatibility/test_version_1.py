"""Files that format version 1 wrote. `version-1/` is never changed: a new version gets a folder of its own."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import estimators
from data import trajectories
from tests import toys

STORED = Path(__file__).parent / "version-1"


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))
    return dict(np.load("expected.npz"))


def test_the_trajectory_file_opens_whole(stored):
    found, expected = trajectories.read("waves.h5"), toys.waves((0.2, 0.3), 50, controlled=True)
    assert (found.layout.units, found.layout.dt, found.control_names) == (("m",), 0.5, ("push",))
    np.testing.assert_allclose(found.layout.coordinates["x"], toys.X)
    for run, other in zip(found.trajectories, expected.trajectories, strict=True):
        np.testing.assert_allclose(
            run.states[:] - 0.2 * run.controls * np.sin(toys.X), other.states - 0.2 * other.controls * np.sin(toys.X)
        )
        assert run.parameters == other.parameters


@pytest.mark.parametrize("name", ["rl-roe", "kf-roe", "regression"])
def test_the_estimators_give_the_numbers_they_gave(stored, name):
    track = estimators.load("run", name).track(stored["readings"], controls=stored["controls"])
    np.testing.assert_allclose([track.field, track.upper], stored[name], atol=1e-7)


def test_the_saved_state_goes_on(stored):
    estimator = estimators.load("run")
    state = estimator.step(estimator.load_state("state.h5"), stored["readings"][-1], stored["controls"][-1])
    np.testing.assert_allclose(estimator.field(state), stored["rl-roe"][0, -1], atol=1e-7)


def test_the_configuration_and_the_checkpoint_go_on_training(stored):
    before = toys.metrics_of(Path("run"))["training"]["curve"]["validation_error"]
    _, metrics = toys.train("--out=run", "--ckpt_path=last", "--trainer.max_epochs=3")
    curve = metrics["training"]["curve"]["validation_error"]
    assert (curve[:3], len(curve)) == (before, 4)
    assert curve[-1] < curve[0]
