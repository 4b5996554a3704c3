from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from data.layout import Layout
from data.sources import as_dataset
from data.splits import load_splits
from data.support.errors import InputError
from data.trajectories import Dataset, Trajectory
from estimators.base import Companions
from estimators.model.outputs_spec import define_outputs
from estimators.monitor.features import Features
from estimators.monitor.outputs import OutputReadout, with_outputs
from estimators.program.runner import ProgramEstimator, Runner
from estimators.reduction.pipeline import Reduction, reduce
from estimators.runs import store
from estimators.selection.completion import bare_estimator, complete
from estimators.zoo import regression
from tests import toys

SPEC = {"hot": {"max": [3, 4, 5]}, "cold": {"min": "all"}, "core": {"mean": {"x": [0, 1]}}, "heat": {"integral": None}}
FIELDS = toys.wave(0.27, 160, 2.0)
EVERYWHERE = np.ones(24, bool)


def test_outputs_are_the_extremes_and_the_weighted_sums_over_the_valid_points_of_their_regions():
    sizes, valid = np.linspace(1, 2, 24), np.arange(24) != 3
    found = define_outputs(SPEC, toys.waves(), valid, sizes).of_field(FIELDS)
    mean, integral = np.average(FIELDS[:, :3], 1, sizes[:3]), FIELDS[:, valid] @ sizes[valid]
    np.testing.assert_allclose(found.T, [FIELDS[:, 4:6].max(1), FIELDS[:, valid].min(1), mean, integral])


def test_a_region_keeps_to_one_variable():
    layout = Layout((2, 3), variables=("u", "T"), units=("m/s", "K"))
    data, valid = Dataset((Trajectory("a", np.zeros((2, 2, 3))),), layout, "two"), np.ones(6, bool)
    outputs = define_outputs({"hot": {"max": {"variable": "T"}}}, data, valid)
    assert (outputs.points.tolist(), outputs.units) == ([3, 4, 5], ("K",))
    with pytest.raises(InputError, match="mixes the variables u, T"):
        define_outputs({"hot": {"max": "all"}}, data, valid)


def test_outputs_come_from_a_file_too(tmp_path):
    (tmp_path / "outputs.yaml").write_text("hot:\n  max: [5, 3]\n")
    assert define_outputs(str(tmp_path / "outputs.yaml"), toys.waves(), EVERYWHERE).points.tolist() == [3, 5]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("absent.yaml", "No such file"),
        ("{hot: [", "not valid YAML"),
        ({"hot": {"median": [1]}}, "one of max, min, mean and integral"),
        ({"hot": {"max": [24]}}, "flat indices from 0 to 23"),
        ({"hot": {"max": [0.5]}}, "flat indices from 0 to 23"),
        ({"hot": {"max": {"y": [0, 1]}}}, "no coordinate 'y'"),
        ({"hot": {"max": {"x": [10, 11]}}}, "holds no point"),
        ({"hot": {"max": [1]}, "Hot": {"min": [1]}}, "also the name"),
    ],
)
def test_a_wrong_definition_is_named(spec, message):
    with pytest.raises(InputError, match=message):
        define_outputs(spec, toys.waves(), EVERYWHERE)


def test_the_program_for_the_exports_gives_the_outputs_of_the_estimated_field_and_the_readout(problem):
    bare, draws = bare_estimator(regression.Regression(problem, 1e-3), problem), np.random.default_rng(0)
    outputs = define_outputs(SPEC, toys.waves(), EVERYWHERE)
    features = Features(draws.normal(size=3), np.full(3, 2.0), draws.normal(size=(5, 3)), 1.5, squares=True)
    readout = OutputReadout(np.array([1]), np.ones((1, 4)), np.ones(4), np.arange(3), features, draws.random((12, 4)))
    for added in (None, readout):
        estimator = ProgramEstimator(replace(bare.setup, outputs=outputs), bare.program, Companions(outputs=added))
        states = estimator.run(FIELDS[:, [0, 7]])
        expected = outputs.of_field(estimator.field(states)) + (added(states) if added else 0)
        np.testing.assert_allclose(np.transpose([*estimator.outputs(states).values()]), expected)
        step = Runner(with_outputs(estimator.program, estimator))
        found = step(np.pad(states[:-1], [(0, 0), (0, 4)]), FIELDS[1:, [0, 7]], np.empty(0))
        np.testing.assert_allclose(found[:, -4:], expected[1:])


def driven(steps, seed):
    """Two slow signals that the sensors see, and noise that they do not. The energy counts both."""
    draws = np.random.default_rng(seed)
    signals = lfilter([0.44], [1, -0.9], draws.normal(size=(steps, 2)), axis=0)
    fields = signals @ np.cos(np.outer([1, 2], toys.X)) + draws.normal(size=(steps, 24)) * (np.arange(24) > 1)
    return fields, np.column_stack([(fields**2).mean(1), signals[:, 0] + 0.1 * draws.normal(size=steps)])


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    """A filter on two exact sensors, as it comes back from its file. A third of the recorded lift is missing."""
    (fields, series), path = driven(3000, 0), tmp_path_factory.mktemp("outputs") / "estimator.h5"
    series[::3, 1] = np.nan
    data = as_dataset(fields).with_table("outputs", [series], ("energy", "lift"), ("J", "N"))
    spec = {"hot": {"max": [5, 6, 7]}, "edge": {"mean": [0, 1, 2]}}
    problem = reduce(load_splits(data), Reduction([0, 1], rank=6, outputs=spec))
    store.save(path, complete({"a": toys.fitted("kalman", problem)}, problem))
    return store.load(path)


def true_outputs(fields, series):
    return {"hot": fields[:, 5:8].max(1), "edge": fields[:, :3].mean(1), "energy": series[:, 0], "lift": series[:, 1]}


def test_a_recorded_energy_is_learned_without_the_bias_of_the_estimated_field(learned):
    fields, series = driven(2000, 1)
    track = learned.track(fields[:, :2])
    assert (track.field**2).mean() < 0.65 * series[:, 0].mean()
    assert track.outputs["energy"].value.mean() == pytest.approx(series[:, 0].mean(), rel=0.05)
    assert (track.outputs["energy"].value - series[:, 0]).std() < 0.7 * series[:, 0].std()
    assert (track.outputs["lift"].value - series[:, 1]).std() < 0.4
    np.testing.assert_allclose(track.outputs["hot"].value, track.field[:, 5:8].max(1))


@pytest.mark.parametrize(("silent", "least", "most"), [(False, 0.84, 0.96), (True, 0.8, 1.0)])
def test_each_output_has_an_interval_that_holds_its_level_and_grows_in_an_outage(learned, silent, least, most):
    fields, series = driven(2000, 2)
    track = learned.track(np.where(silent & (np.arange(2000)[:, None] > 50), np.nan, fields[:, :2]))
    for name, truth in true_outputs(fields, series).items():
        assert least < ((track.outputs[name].lower <= truth) & (truth <= track.outputs[name].upper)).mean() < most, name
