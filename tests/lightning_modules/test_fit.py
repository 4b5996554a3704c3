import numpy as np
import pandas
import pytest
import xarray
import yaml

from data import trajectories
from data.layout import Layout
from data.sensors.spec import resolve_sensors
from data.support.errors import InputError
from lightning_modules import fit
from lightning_modules.inputs import Inputs
from tests import toys

SETTINGS = {"model.iterations": 2, "beta_q": 10, "report": False, "baselines": [], "wandb.mode": "disabled"}
TIMES = pandas.date_range("2024-01-01", periods=60, freq="h")
FIELD = xarray.DataArray(toys.wave(0.2), {"time": TIMES, "x": toys.X})
MAP = Layout((3, 5), ("y", "x"), {"y": np.array([0, 10, 20.0]), "x": np.arange(5.0)})


def inputs(train=FIELD, test=None, sensors=None, **series):
    return Inputs.of({"train": train, "validation": None, "test": test}, sensors, series, {})


@pytest.mark.usefixtures("uncalibrated")
def test_a_notebook_gives_readings_controls_sensors_and_a_policy_class(tmp_path):
    from estimators.policies.gru import GRU

    readings = pandas.DataFrame(10 * FIELD.values[:, [7, 0]] + 300, TIMES, ["east", "west"])
    sensors = pandas.DataFrame({"x": toys.X[[0, 7]]}, ["west", "east"])
    push = np.random.default_rng(0).normal(size=60)
    settings = {"policy.hidden": 5, "policy": GRU} | SETTINGS
    options = {"rank": 4, "config": ["rollout", "quick"], "settings": settings, "out": tmp_path / "run"}
    estimator = fit(FIELD, sensors=sensors, readings=readings, controls={"push": push}, **options)
    assert (estimator.sensors.names, estimator.control_names) == (("west", "east"), ("push",))
    assert estimator.sensors.indices.tolist() == [0, 7] and estimator.reading_range.min() > 290
    stored = yaml.safe_load((tmp_path / "run/config.yaml").read_text())
    assert (stored["policy"]["class_path"][-3:], stored["policy"]["init_args"]["hidden"]) == ("GRU", 5)
    np.testing.assert_array_equal(trajectories.read(stored["data"]["train"]).trajectories[0].controls[:, 0], push)


def test_labelled_rows_are_matched_by_time_and_plain_ones_by_place():
    values = np.arange(120.0).reshape(60, 2)
    labelled = xarray.DataArray(values.T, {"sensor": ["a", "b"], "time": TIMES})
    for given in (values, labelled, labelled.to_pandas().T[::-1], pandas.DataFrame(values)):
        np.testing.assert_array_equal(inputs(readings=given).datasets["train"].trajectories[0].readings, values)
    late = inputs(readings=labelled[:, 10:]).datasets["train"].trajectories[0].readings
    assert np.isnan(late[:10]).all() and (late[10:] == values[10:]).all()


def test_each_split_and_trajectory_gets_its_own_series():
    pushes = np.arange(180.0).reshape(3, 60)
    found = inputs([FIELD, FIELD], FIELD, controls={"train": list(pushes[:2]), "test": pushes[2]}).datasets
    runs = [*found["train"].trajectories, *found["test"].trajectories]
    np.testing.assert_array_equal([run.controls[:, 0] for run in runs], pushes)


def test_recorded_outputs_are_parted_from_those_of_the_field():
    found = inputs(outputs={"lift": np.arange(60.0), "hot": {"max": [1, 2]}})
    assert (found.datasets["train"].output_names, found.flags["outputs"]) == (("lift",), {"hot": {"max": [1, 2]}})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"readings": np.zeros((59, 2))}, "a row for each of the 60 snapshots"),
        ({"readings": [np.zeros((60, 2))] * 2}, "2 tables or arrays are given for 1"),
        ({"controls": np.zeros(60), "test": FIELD}, "the test data need theirs too"),
        ({"controls": {"test": np.zeros(60)}}, "`test` is not"),
        ({"controls": np.full(60, np.nan)}, "not finite"),
        ({"sensors": {"x": [1]}}, "sensors must be an array"),
    ],
)
def test_a_mistake_names_its_argument(arguments, message):
    with pytest.raises(InputError, match=message):
        inputs(**arguments)


def test_a_sensor_matrix_reaches_the_run_as_a_file(tmp_path):
    matrix = np.random.default_rng(0).normal(size=(3, 24))
    found = inputs(sensors=matrix.tolist())
    assert "sensors" not in found.flags
    np.testing.assert_array_equal(np.load(found.write(tmp_path)["data.sensors"]), matrix)


def test_coordinate_pairs_go_to_the_nearest_points_in_the_fields_order(caplog):
    valid = np.ones(15, bool)
    assert resolve_sensors([[19, 0.9], [0, 4]], MAP, valid).indices.tolist() == [11, 4]
    assert "(y, x)" in caplog.text
    with pytest.raises(InputError, match="outside the field"):
        resolve_sensors([[1, 20]], MAP, valid)
    with pytest.raises(InputError, match="a column for each of: y, x"):
        resolve_sensors([[1, 2, 3]], MAP, valid)
