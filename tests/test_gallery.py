"""The gallery's scripts in their quick forms, all in this process."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pytest
from PIL import Image

from data.systems import burgers

ROOT = Path(__file__).parent.parent


@pytest.fixture
def quick(tmp_path, monkeypatch):
    """Run a script, see that it drew its picture, and give what it measured."""
    monkeypatch.syspath_prepend(ROOT / "examples")

    def run(script):
        scores = import_module(script).main(tmp_path / "run", tmp_path, quick=True)
        with Image.open(tmp_path / f"{script.replace('_', '-')}.png") as picture:
            assert len(picture.getcolors()) > 20
        return scores

    return run


@pytest.fixture
def few_flows(monkeypatch):
    """A third of the Burgers trajectories, since scoring them all takes longer than a quick training."""
    whole = burgers.dataset
    monkeypatch.setattr(
        burgers, "dataset", lambda split: replace(whole(split), trajectories=whole(split).trajectories[1::3])
    )


def test_the_wake_is_estimated_and_its_picture_moves(quick, few_wakes, tmp_path):
    assert max(quick("wake").values()) < 0.08  # the mean flow's is 0.21
    with Image.open(tmp_path / "wake.gif") as animation:
        assert animation.n_frames > 1


def test_the_filter_follows_chaos_more_closely_than_a_regression(quick):
    errors = quick("chaos")
    assert errors["rl-roe"] < 0.7 * errors["regression with memory"]


def test_the_weather_is_found_up_to_its_local_noise_and_a_finished_run_is_used_again(quick, monkeypatch):
    scores = quick("weather")
    assert 0.49 < scores["rmse"] < 0.8  # the noise is 0.5, and the drifting weather 1.7
    assert scores["coverage"] == pytest.approx(0.9, abs=0.05)
    monkeypatch.delattr("weather.fit")
    assert quick("weather") == scores


def test_both_estimators_ignore_spikes_and_recover_from_an_outage(quick, few_flows):
    for errors in quick("faults").values():
        assert errors["spikes"] < 0.35
        assert errors["recovery"] < 0.25 < errors["outage"]


def test_feedback_from_the_estimate_damps_nearly_as_well_as_from_the_truth(quick):
    sizes = quick("closed_loop")
    assert sizes["estimate"] < 1.1 * sizes["truth"] < 0.8 * sizes["none"]


def test_a_policy_of_ones_own_beats_the_regression(quick, few_flows):
    errors = quick("own_policy")
    assert errors["floor"] < errors["Echoes"] < 0.7 * errors["regression"]


def test_a_network_of_ones_own_is_saved_and_beats_the_regression(quick):
    errors = quick("own_estimator")
    assert errors["Shred"] < 0.8 * errors["regression"]


def test_calibration_brings_the_batterys_core_closer(quick):
    errors = quick("battery")
    assert errors["calibrated"] < 0.5 * errors["uncalibrated"]
