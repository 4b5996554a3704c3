import numpy as np
import pytest

import estimators
from data.splits import load_splits
from estimators.reduction.pipeline import Reduction, reduce
from estimators.selection.completion import bare_estimator
from estimators.zoo import regression
from estimators.zoo.wrappers.gate import gated
from tests import toys

READINGS = toys.wave(0.27, 60)[:, [0, 7]]


def plain_and_gated(problem):
    step = regression.Regression(problem, 1e-3)
    return bare_estimator(step, problem), bare_estimator(gated(step, problem), problem)


@pytest.fixture(scope="module")
def pair(problem):
    return plain_and_gated(problem)


@pytest.mark.parametrize("wrong", [[20], [-9999] * 30, [12] * 30, [1e300, -np.inf], [40, 40.1, 40.2]])
def test_a_spike_or_a_fill_value_counts_as_missing(pair, wrong):
    spiked, gapped = READINGS.copy(), READINGS.copy()
    spiked[10 : 10 + len(wrong), 1], gapped[10 : 10 + len(wrong), 1] = wrong, np.nan
    np.testing.assert_allclose(pair[1].estimate(spiked), pair[0].estimate(gapped))


def test_an_extreme_that_builds_up_passes_whole_and_a_jump_from_its_second_step(pair):
    plain, gated = pair
    rising, jumping = READINGS + np.linspace(0, 8, 60)[:, None], READINGS + 8 * (np.arange(60) >= 30)[:, None]
    np.testing.assert_allclose(gated.estimate(rising), plain.estimate(rising))
    changed = ~np.isclose(gated.estimate(jumping), plain.estimate(jumping)).all(1)
    assert np.flatnonzero(changed).tolist() == [30]


def test_a_jump_between_parameters_that_training_never_saw_passes(pair):
    readings = np.concatenate([toys.wave(0.05), 1.5 * toys.wave(0.9, phase=2)])[:, [0, 7]]
    np.testing.assert_allclose(pair[1].estimate(readings), pair[0].estimate(readings))


def test_a_summer_passes_a_gate_that_knows_only_a_winter(samples, tmp_path):
    import xarray

    (record,) = xarray.load_dataset(samples / "daymet-tmax.nc", decode_times=False).data_vars.values()
    days = record.to_numpy()[:, ::10]
    np.save(tmp_path / "winter.npy", days[:60])
    problem = reduce(load_splits(str(tmp_path / "winter.npy"), time_axis=0), Reduction(list(range(0, 95, 9)), rank=4))
    plain, gated = plain_and_gated(problem)
    readings = days[:, ::9]
    assert (readings > plain.reading_range[1]).mean() > 0.3
    refused = ~np.isclose(gated.estimate(readings), plain.estimate(readings)).all(1)
    # Only a day on which a sensor moves by more than the whole winter's range is lost: 20 days in these ten years.
    sudden = (np.abs(np.diff(readings, axis=0, prepend=readings[:1])) > np.ptp(plain.reading_range, axis=0)).any(1)
    assert sudden[refused].all() and refused.sum() <= 20


def test_a_run_saves_its_estimator_behind_the_gate_and_names_the_refused_reading(run):
    spiked, gapped = READINGS.copy(), READINGS.copy()
    spiked[30, 0], gapped[30, 0] = 25, np.nan
    found, expected = (estimators.load(run).track(readings) for readings in (spiked, gapped))
    np.testing.assert_allclose([found.field, found.upper], [expected.field, expected.upper])
    assert np.argwhere(found.suspect).tolist() == [[30, 0]]
