"""Noise, lost readings, dead sensors and dropouts, against the distributions that they are to follow."""

import numpy as np
import pytest
from scipy import stats

from data.sensors import Sensors
from data.sensors.faults import Faults, FaultSizes, dead_readings, noise_levels, owners_of
from data.support.errors import InputError

PAIRS = Sensors(("a:u", "a:v", "b:u", "b:v"), np.array([7, 17, 2, 12]))


def reported(faults, shape=(400, 50, 2)):
    """The true readings and what is reported of them."""
    true = np.random.default_rng(1).uniform(5, 9, shape)
    true.flags.writeable = False
    return true, faults.apply(true, np.random.default_rng(0))


def test_without_faults_the_readings_pass_unchanged():
    np.testing.assert_array_equal(*reported(Faults()))


def test_noise_is_white_and_gaussian_with_each_readings_own_size():
    levels = np.array([0.1, 3.0])
    true, found = reported(Faults(noise=levels))
    errors = (found - true) / levels
    assert all(stats.kstest(column, "norm").pvalue > 0.01 for column in errors.reshape(-1, 2).T)
    for axis in range(3):
        assert (errors * np.roll(errors, 1, axis)).mean() == pytest.approx(0, abs=0.03)


def test_the_stated_share_is_lost_and_the_rest_is_untouched():
    true, found = reported(Faults(missing=0.3))
    lost = np.isnan(found)
    assert lost.mean() == pytest.approx(0.3, abs=0.01)
    assert lost.all(-1).mean() == pytest.approx(0.3**2, abs=0.01)
    np.testing.assert_array_equal(found[~lost], true[~lost])


def test_the_share_may_change_from_step_to_step():
    shares = np.broadcast_to((np.arange(50) >= 20)[:, None], (400, 50, 1)).astype(float)
    assert (np.isnan(reported(Faults(missing=shares))[1]) == shares).all()


def test_a_larger_fault_meets_the_same_random_numbers():
    none, some, more = (reported(Faults(noise=np.full(2, size), missing=size))[1] for size in (0.0, 0.2, 0.4))
    assert np.isnan(more[np.isnan(some)]).all()
    seen = ~np.isnan(more)
    np.testing.assert_allclose((more - none)[seen], 2 * (some - none)[seen], atol=1e-12)


@pytest.mark.parametrize(("names", "columns"), [(["B"], [2, 3]), (["a:V"], [1]), ([], [])])
def test_a_dead_sensor_loses_all_its_readings_and_no_other(names, columns):
    lost = np.isnan(reported(Faults(dead=dead_readings(PAIRS, names)), (3, 5, 4))[1])
    assert (lost == np.isin(np.arange(4), columns)).all()


def test_dropouts_come_in_four_kinds_and_a_sensors_components_fail_together():
    lost = np.isnan(reported(Faults(dropout=0.6, owners=owners_of(PAIRS, 10)), (6000, 200, 4))[1])
    touched, whole_rows = lost.any((1, 2)), (lost == lost[..., :1]).all((1, 2))
    changes = np.diff(lost.astype(int), axis=1, prepend=0)
    once = (changes > 0).sum(1).max(1) == 1
    repeats = np.stack([(lost[:, period:] == lost[:, :-period]).all((1, 2)) for period in range(1, 13)], 1)
    slow = repeats.any(1) & ~repeats[:, 0]
    outage, dead = once & whole_rows, once & ~whole_rows & lost[:, -1].any(1)
    scattered = touched & ~outage & ~dead & ~slow
    shares = [kind.mean() / 0.6 for kind in (scattered, dead, slow, outage)]
    assert shares == pytest.approx([0.45, 0.35, 0.1, 0.1], abs=0.025)
    assert lost[scattered].mean() == pytest.approx(0.25, abs=0.015)
    assert set(repeats[slow].argmax(1) + 1) == set(range(2, 7))
    assert 0.5 < whole_rows[slow].mean() < 0.9
    assert (lost[slow, :, 0] == lost[slow, :, 1]).all()
    lengths = lost[outage, :, 0].sum(1)
    assert lengths.min() == 1 and np.quantile(lengths, 0.98) == 8
    assert {tuple(row) for row in lost[dead, -1] if row.sum() > 1} == {(1, 1, 0, 0), (0, 0, 1, 1)}
    assert lost[dead, 0].any(1).mean() == pytest.approx(0.5, abs=0.05)


def test_the_only_sensor_never_dies():
    lost = np.isnan(reported(Faults(dropout=1.0), (2000, 60, 1))[1])
    assert not lost.all((1, 2)).any()


def test_slow_drifting_and_stuck_sensors_report_what_their_definitions_say():
    true, draws = np.random.default_rng(0).random((20, 21, 4)), np.random.default_rng(1)
    slow = Faults(sizes=FaultSizes(slow=4)).apply(true, draws)
    np.testing.assert_array_equal(slow[:, ::4], true[:, ::4])
    assert np.isfinite(slow).sum() == true[:, ::4].size
    drift = Faults(sizes=FaultSizes(drift=0.2), deviations=5.0).apply(true, draws) - true
    np.testing.assert_allclose(np.abs(drift), np.broadcast_to(np.arange(21)[:, None] / 20, true.shape), atol=1e-12)
    stuck = Faults(sizes=FaultSizes(stuck=1), owners=owners_of(PAIRS, 10)).apply(true, draws)
    frozen = (stuck[:, 10:] == true[:, 10:11]).all(1)
    assert {tuple(row) for row in frozen} == {(1, 1, 0, 0), (0, 0, 1, 1)}
    np.testing.assert_array_equal(stuck[:, :11], true[:, :11])


@pytest.mark.parametrize("noise", [-1, np.nan, [0.1, 0.2]])
def test_a_noise_that_cannot_be_is_refused(noise):
    with pytest.raises(InputError, match="or 3 of them"):
        noise_levels(noise, 3)


def test_an_unknown_sensor_is_refused_with_the_choices():
    with pytest.raises(InputError, match=r"no sensor 'c'.*a:u, a:v, b:u, b:v"):
        dead_readings(PAIRS, ["c"])
