"""Files that format version 3 wrote. `version-3/` is never changed: a new version gets a folder of its own.

`best/` is a whole run on `lorenz.h5` with an output. `calibrated/` holds a filter with a budget that was calibrated on
a device, and `ensemble/` an ensemble filter on local dynamics.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import estimators
from estimators.cli import export
from tests import toys

STORED = Path(__file__).parent / "version-3"


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))
    return dict(np.load("expected.npz"))


@pytest.mark.parametrize(("run", "tolerance"), [("best", 1e-5), ("calibrated", 1e-5), ("ensemble", 2e-3)])
def test_the_estimators_give_the_numbers_they_gave(stored, run, tolerance):
    """The readings have a gap and a spike. The ensemble computes in single precision."""
    estimator, readings, controls = estimators.load(run), stored[f"{run}/readings"], stored[f"{run}/controls"]
    track = estimator.track(readings, controls=controls)
    found = {key: getattr(track, key) for key in ("field", "upper", "alarm")}
    found["outputs"] = [[output.value, output.upper] for output in track.outputs.values()]
    found["smooth"] = estimator.smooth(readings, controls)
    found["forecast"] = estimator.forecast(estimator.run(readings, controls)[-1], 3, controls[:3])
    for key, values in found.items():
        np.testing.assert_allclose(values, stored[f"{run}/{key}"], rtol=tolerance, atol=tolerance, err_msg=key)


def test_the_saved_state_goes_on(stored):
    tracker = estimators.load("best").tracker()
    state = tracker.step(tracker.load_state("state.h5"), stored["best/readings"][-1], stored["best/controls"][-1])
    np.testing.assert_allclose(tracker.assess(state).upper, stored["best/upper"][-1], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("run", ["best", "calibrated"])
def test_the_estimators_export_with_their_monitors(stored, run, capsys):
    export.main([run, "--format=onnx", "--track", "--out=roe.onnx"])
    assert "agrees with Python" in capsys.readouterr().out


@pytest.mark.usefixtures("uncalibrated")
def test_training_goes_on_from_the_configuration_and_the_checkpoint(stored):
    before = toys.metrics_of(Path("best"))["training"]["curve"]["validation_error"]
    _, metrics = toys.train("--out=best", "--ckpt_path=last", "--trainer.max_epochs=3", "--search_minutes=0")
    curve = metrics["training"]["curve"]["validation_error"]
    assert (curve[:3], len(curve)) == (before, 4)
