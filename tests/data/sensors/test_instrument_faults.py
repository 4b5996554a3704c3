"""An instrument's faults, against their definitions."""

import numpy as np
import pytest
from scipy import signal, stats

import configs
from data.sensors.faults import Faults, FaultSizes
from data.support.errors import InputError

DEVIATIONS = np.array([2.0, 0.5])
TRUE = np.random.default_rng(1).uniform(5, 9, (400, 100, 2))
TRUE.flags.writeable = False


def reported(drawn=False, gated=False, true=TRUE, **sizes):
    faults = Faults(sizes=FaultSizes(**sizes), deviations=DEVIATIONS, drawn=drawn, gated=gated)
    return faults.apply(true, np.random.default_rng(0))


def test_noise_is_relative_to_each_readings_spread():
    assert stats.kstest(((reported(noise=0.1) - TRUE) / (0.1 * DEVIATIONS)).ravel(), "norm").pvalue > 0.01


@pytest.mark.parametrize(("fault", "unit"), [("offset", DEVIATIONS), ("gain", TRUE)])
def test_offset_and_gain_have_their_full_size_and_a_sign_for_each_reading_and_episode(fault, unit):
    signs = (reported(**{fault: 0.05}) - TRUE) / (0.05 * unit)
    np.testing.assert_allclose(signs, np.broadcast_to(np.sign(signs[:, :1]), signs.shape))
    assert [signs.mean(), signs.prod(-1).mean()] == pytest.approx([0, 0], abs=0.15)


def test_lag_is_scipys_first_order_filter_and_outlives_no_gap():
    expected = signal.lfilter([0.7], [1, -0.3], TRUE - TRUE[:, :1], axis=1) + TRUE[:, :1]
    np.testing.assert_allclose(reported(lag=0.3), expected)
    gappy = np.where(np.arange(100)[:, None] == 40, np.nan, TRUE)
    assert (np.isnan(reported(lag=0.3, true=gappy)) == np.isnan(gappy)).all()


def test_spikes_are_thirty_spreads_or_missing_behind_a_gate():
    found = reported(spikes=0.1)
    hit = found != TRUE
    assert hit.mean() == pytest.approx(0.1, abs=0.005)
    assert (found == 30 * DEVIATIONS)[hit].all()
    assert (np.isnan(reported(spikes=0.1, gated=True)) == hit).all()


def test_readings_go_missing_in_mid_episode_or_at_random():
    assert (np.isnan(reported(outage=40)) == np.isin(np.arange(100), range(30, 70))[:, None]).all()
    assert np.isnan(reported(outage=500)).all()
    assert np.isnan(reported(missing=0.2)).mean() == pytest.approx(0.2, abs=0.005)


def test_training_draws_sizes_up_to_the_given_one_and_leaves_some_episodes_clean():
    sizes = np.abs((reported(drawn=True, offset=0.08) - TRUE)[:, 0] / DEVIATIONS)
    assert stats.kstest(sizes[sizes > 0], "uniform", (0, 0.08)).pvalue > 0.01
    mixed = reported(drawn=True, offset=0.08, gain=0.1, noise=0.1, lag=0.4, outage=9)
    assert 0.1 < (mixed == TRUE).all((1, 2)).mean() < 0.25


def test_without_faults_no_random_number_is_drawn():
    np.testing.assert_array_equal(Faults(deviations=DEVIATIONS, drawn=True).apply(TRUE, None), TRUE)


def test_faults_are_read_from_a_mapping_or_its_text():
    expected = FaultSizes(offset=0.05, spikes=0.01)
    assert FaultSizes.of("{offset: 0.05, spikes: 1e-2}", "") == FaultSizes.of(expected.as_mapping(), "") == expected


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("{ofset: 1}", "no fault 'ofset'"),
        ("{offset:0.05}", "space after each colon"),
        ("offset", "Give a mapping"),
        ("{offset: ", "Give a mapping"),
        ("{spikes: 2}", "from 0 to 1"),
        ("{lag: -0.1}", "from 0 to 1"),
        ("{gain: 5%}", "Give a number"),
        ("{noise: .nan}", "Give a number"),
        ("{outage: 0.5}", "whole number"),
    ],
)
def test_faults_that_cannot_be_are_refused(given, message):
    with pytest.raises(InputError, match=f"--faults.*{message}"):
        FaultSizes.of(given, "--faults")


def test_robust_is_best_and_a_mix_of_faults():
    robust = configs.read("robust")
    assert FaultSizes.of(robust["data"].pop("faults"), "")
    assert robust == configs.read("best")


def test_a_file_can_extend_only_a_preset(tmp_path):
    (tmp_path / "own.yaml").write_text("extends: own\n")
    with pytest.raises(InputError, match="extends 'own', which is not one of"):
        configs.read(str(tmp_path / "own.yaml"))
