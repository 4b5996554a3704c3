import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from data.time import Stepper, clock_change, in_order, on_snapshots

NAN = np.nan
RNG = np.random.default_rng(0)


def stepped(times, values, step=1.0, **options):
    """The first column is a reading, and the second a control."""
    return Stepper(step, slice(1, 2), "log", **options).feed(np.array(times, float), np.array(values, float))


@pytest.mark.parametrize("rate", [1, 2, 10, 100])
def test_fast_rows_give_what_pandas_resamples(rate):
    ticks = np.arange(20 * rate + 1)
    table = pd.DataFrame(RNG.normal(size=(len(ticks), 2)), pd.to_datetime(ticks * 1000 // rate, unit="ms"))
    table[RNG.random(table.shape) < [0.3, 0]] = NAN
    wanted = table.resample("1s", closed="right", label="right").agg({0: "last", 1: "mean"})
    steps = stepped(1000 + ticks * 0.1 / rate, table, step=0.1)
    assert_allclose(steps.values, wanted, atol=1e-9)
    assert_allclose(steps.times, 1000 + np.arange(21) * 0.1, rtol=0, atol=1e-9)


def test_a_control_is_weighed_by_how_long_it_acted():
    steps = stepped([0, 0.3, 0.3, 1, 2, 2, 4], [[0, u] for u in (0, 0, 10, 10, 10, 4, 6)])
    assert_allclose(steps.values[:, 1], [0, 7, 4, 4, 6])


@pytest.mark.parametrize("first", [0, 0.4])
def test_rows_that_jitter_each_keep_a_step_and_are_moved_to_its_time(first):
    times = np.arange(200) + np.r_[first, RNG.uniform(-0.4, 0.4, 199)]
    steps = stepped(times, np.c_[3 * times, np.arange(200)])
    assert_array_equal(steps.values[:, 1], np.arange(200))
    assert_allclose(steps.times, first + np.arange(200), rtol=0, atol=0.05)
    apart = np.diff(times, prepend=-1) > 0.5
    assert_allclose(steps.values[apart, 0], 3 * steps.times[apart])


def test_months_are_steps_for_a_century():
    days = np.arange("1950-01", "2050-01", dtype="M8[M]").astype("M8[D]").astype(float)
    assert stepped(days, np.c_[days, days], step=31, follow=True).rows.tolist() == [1] * 1200


GAPS = st.lists(st.sampled_from([0, 0.01, 0.1, 0.3, 0.5, 0.77, 1, 1.3, 2, 7.2]), min_size=1, max_size=40)


@given(GAPS, st.booleans())
def test_rows_may_come_one_at_a_time(gaps, follow):
    times, rng = np.cumsum(gaps), np.random.default_rng(len(gaps))
    values = np.where(rng.random((len(times), 2)) < 0.3, NAN, np.c_[times, rng.normal(size=len(times))])
    whole, stepper, found = stepped(times, values, follow=follow), Stepper(1.0, slice(1, 2), "log", follow=follow), {}
    for row in range(len(times)):
        steps = stepper.feed(times[row : row + 1], values[row : row + 1])
        found |= dict(enumerate(np.c_[steps.times, steps.values, steps.rows], steps.first))
    assert_allclose(list(found.values()), np.c_[whole.times, whole.values, whole.rows], atol=1e-12)
    assert (np.diff(whole.times) > 0).all()


@given(st.lists(st.sampled_from([0.01, 0.1, 0.3, 0.41]), min_size=20, max_size=60))
def test_no_step_of_a_fast_log_looks_ahead(gaps):
    times = np.cumsum(gaps)
    steps = stepped(times, np.c_[times, times])
    late = (steps.values - steps.times[:, None])[:-1]
    assert (late < 0.041 + 1e-9).all()  # a stamp may be rounded by a tenth of the time since the row before


@pytest.mark.parametrize(
    ("times", "kept"),
    [
        ([0, 1, 1, 2], [0, 2, 3]),
        ([3, 2, 1], [2, 1, 0]),
        ([0, 1, 3, 4, 2, 5], [0, 1, 4, 2, 3, 5]),
        ([0, 1, 2, 3, 4, 1.9, 2.9, 3.9, 5], [0, 1, 5, 6, 7, 8]),
        ([5, 6, 7, 0, 1, 2], [3, 4, 5, 0, 1, 2]),
    ],
)
def test_rows_are_sorted_and_a_restart_replaces_what_it_covers(times, kept):
    assert in_order(np.array(times, float)).tolist() == kept


def test_a_series_is_set_against_snapshots():
    times, snapshots = np.arange(-100, 26) / 10, np.arange(5.0)
    assert_allclose(on_snapshots(times, times[:, None], snapshots)[:, 0], [0, 1, 2, NAN, NAN])
    assert_allclose(on_snapshots(times, times[:, None], snapshots, True)[:, 0], [-0.45, 0.55, 1.55, NAN, NAN])
    changes = on_snapshots(np.r_[-50.0, 3, 90], np.c_[[1.0, 2, 3]], snapshots, controls=True)
    assert changes[:, 0].tolist() == [1, 1, 1, 2, 2]


@pytest.mark.parametrize(
    ("before", "after", "word"),
    [
        ("2024-03-31T01:45", "2024-03-31T03:00", "forward"),
        ("2024-11-03T01:45", "2024-11-03T01:00", "back"),
        ("2024-03-30T01:45", "2024-03-30T03:00", None),
        ("2024-03-31T01:45", "2024-03-31T02:30", None),
    ],
)
def test_a_change_of_the_clocks_is_told_from_a_gap(before, after, word):
    said = clock_change(np.datetime64(before), np.datetime64(after), 900)
    assert word in said if word else not said
