import copy
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

import configs
import estimators
from data.support.errors import InputError
from tests import toys

READINGS = toys.wave(0.27)[:, [0, 7]]


def test_loading_imports_nothing_that_trains(run):
    script = "import estimators, sys; e = estimators.load(sys.argv[1]); e.track([[1, 2]]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script, run], text=True).split()
    assert not {"torch", "lightning", "torchrl", "wandb", "matplotlib"} & set(modules)


def test_a_step_leaves_its_state_alone_and_threads_can_share_an_estimator(run):
    estimator = estimators.load(run)
    state, expected = estimator.init(), estimator.estimate(READINGS)
    estimator.step(state, READINGS[0])
    assert not state.any()
    with ThreadPoolExecutor(4) as pool:
        for found in [*pool.map(estimator.estimate, [READINGS] * 40), copy.deepcopy(estimator).estimate(READINGS)]:
            np.testing.assert_array_equal(found, expected)


def test_a_saved_state_goes_on_and_fits_only_its_own_estimator(run, tmp_path):
    estimator = estimators.load(run, "kf-roe")
    estimator.save_state(tmp_path / "state.h5", estimator.run(READINGS[:20])[-1])
    again = estimators.load(run, "kf-roe")
    np.testing.assert_array_equal(
        again.run(READINGS[20:], state=again.load_state(tmp_path / "state.h5")), again.run(READINGS)[20:]
    )
    with pytest.raises(InputError, match="another estimator"):
        estimators.load(run, "kalman").load_state(tmp_path / "state.h5")


@pytest.mark.parametrize("readings", [np.ones((5, 3)), np.ones(2), [["a", "b"]]])
def test_wrong_readings_are_refused(run, readings):
    with pytest.raises(InputError, match="readings"):
        estimators.load(run).estimate(readings)


def test_infinite_and_masked_readings_are_missing(run):
    estimator, gap = estimators.load(run), np.arange(120).reshape(60, 2) % 7 == 0
    expected = estimator.estimate(np.where(gap, np.nan, READINGS))
    np.testing.assert_array_equal(estimator.estimate(np.where(gap, np.inf, READINGS)), expected)
    np.testing.assert_array_equal(estimator.estimate(np.ma.array(READINGS, mask=gap)), expected)


def astray(file):
    file["estimators/rl-roe/program/arguments"][3, 0] = 10**7


def foreign(file):
    file["estimators/rl-roe/program/kinds"][0] = b"load"


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: f.attrs.update(version=9), "newer"),
        (lambda f: f.pop("setup/rom"), "incomplete"),
        (astray, "outside"),
        (foreign, "unknown operation"),
    ],
)
def test_a_faulty_file_is_named(run, tmp_path, damage, message):
    with h5py.File(shutil.copy(run / "estimator.h5", tmp_path), "r+") as file:
        damage(file)
    with pytest.raises(InputError, match=message):
        estimators.load(tmp_path)


def test_a_truncated_file_and_a_wrong_name_are_named(run, tmp_path):
    (tmp_path / "estimator.h5").write_bytes((run / "estimator.h5").read_bytes()[:9000])
    with pytest.raises(InputError, match="truncated"):
        estimators.load(tmp_path)
    with pytest.raises(InputError, match="Choose from: rl-roe, policy, kf-roe"):
        estimators.load(run, "kf")


@pytest.mark.parametrize(("later", "starts"), [("", "paper"), (", weights: null", None)], ids=["version 2", "today"])
def test_an_older_runs_configuration_is_still_scored_as_the_paper_scores(tmp_path, later, starts):
    (tmp_path / "config.yaml").write_text(f"ckpt_path: null\ndata: {{starts: null{later}}}")
    assert configs.read(str(tmp_path / "config.yaml"))["data"]["starts"] == starts
