from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from data.layout import Layout
from data.readings.columns import Channels
from data.sensors import Sensors
from data.support.errors import InputError
from estimators.arguments import Arguments, sensed_units
from estimators.base import Estimator, Setup
from estimators.model import ROM, Basis, FixedObservation, LinearDynamics

Y, U = np.split(np.random.default_rng(0).uniform(280, 300, (6, 4)), 2, 1)
FRAME = pd.DataFrame(np.hstack([Y, U]), pd.date_range("2024", periods=6), ["west", "east", "heater", "fan"])


class Echo(Estimator):
    """Its state is what it was last given."""

    state_size = 4

    def __init__(self, sensors=("west", "east"), controls=("heater", "fan")):
        basis = Basis(Layout((4,), units=("K",)), np.eye(4), np.zeros(4), np.ones(1), True)
        dynamics = LinearDynamics(np.zeros(2), np.eye(4), np.zeros((4, 2)))
        rom = ROM(basis, dynamics, FixedObservation(np.eye(2, 4), np.zeros(2)))
        seen = np.array([[280, 280], [300, 300]])
        super().__init__(
            Setup(rom, Sensors(sensors, np.arange(2)), seen, FRAME.values, controls, control_units=("W", ""))
        )

    def advance(self, state, reading, control):
        return np.concatenate([reading, control], -1)


def test_a_frame_is_matched_by_name_in_every_method():
    echo, turned = Echo(), FRAME.iloc[:, ::-1]
    assert_array_equal(echo.estimate(turned.rename(columns=str.upper).reset_index()), FRAME)
    assert_array_equal(echo.run(turned.iloc[:, 2:], turned.iloc[:, :2]), FRAME)
    assert_array_equal(echo.estimate(Y, turned), FRAME)
    assert_array_equal(echo.estimate(turned.to_records(index=False)), FRAME)
    for row in (turned.iloc[0], turned.iloc[0].to_dict()):
        assert_array_equal([echo.step(echo.init(), row), echo.step(echo.init(), Y[0], row)], [FRAME.iloc[0]] * 2)


def test_stated_units_are_converted():
    other = pd.DataFrame(
        {"east (°C)": Y[:, 1] - 273.15, "west": Y[:, 0], "fan": U[:, 1], "heater [kW]": U[:, 0] / 1000}
    )
    assert_allclose(Echo().estimate(other), FRAME)
    with pytest.raises(InputError, match=r"'west \(V\)' is in 'V'"):
        Echo().estimate(FRAME.rename(columns={"west": "west (V)"}))


def test_xarray_is_matched_by_name_along_any_dimension():
    xarray = pytest.importorskip("xarray")
    array = xarray.DataArray(
        Y.T[::-1] - 273.15, {"probe": ["east", "west"]}, ("probe", "time"), attrs={"units": "degC"}
    )
    echo = Echo()
    assert_allclose(echo.estimate(array, U), FRAME)
    assert_allclose(echo.estimate(array.expand_dims(run=["a", "b"], axis=2), U), [FRAME] * 2)
    assert_allclose(echo.estimate(array[::-1].drop_vars("probe"), U), FRAME)
    assert_allclose(echo.step(echo.init(), array.isel(time=0), U[0]), FRAME.iloc[0])
    assert_allclose(echo.estimate(FRAME.iloc[:, ::-1].to_xarray()), FRAME)
    assert_allclose(echo.setup.read_log(FRAME.rename_axis("time").to_xarray()).controls, U)


def test_labels_that_say_nothing_are_matched_by_position():
    assert_array_equal(Echo().estimate(pd.DataFrame(Y), pd.DataFrame(U)), FRAME)
    assert_array_equal(Echo(("s1", "s2"), ("u1", "u2")).estimate(FRAME.iloc[:, :2], FRAME.iloc[:, 2:]), FRAME)
    assert_array_equal(Echo(("101", "102")).estimate(pd.DataFrame(Y[:, ::-1], columns=[102, 101]), U), FRAME)


def test_wrong_names_are_refused_and_an_absent_sensor_is_missing(caplog):
    echo = Echo()
    with pytest.raises(InputError, match="no column is named after a sensor"):
        echo.estimate(pd.DataFrame(Y, columns=["a", "b"]), U)
    with pytest.raises(InputError, match="control input 'fan'"):
        echo.estimate(FRAME.iloc[:, :3])
    for _, row in FRAME.iloc[:, 1:].iterrows():
        assert np.isnan(echo.step(echo.init(), row)).tolist() == [True, False, False, False]
    assert len(caplog.records) == 1 and "'west'" in caplog.text


def test_controls_in_place_of_the_level_are_named():
    with pytest.raises(InputError, match="second argument is the level"):
        Echo().track(Y, U)


def test_a_sensor_has_the_unit_of_the_variable_that_it_reads_or_averages():
    layout, names = Layout((2, 2), variables=("T", "p"), units=("K", "Pa")), ("a:p", "b:T", "c")
    weights = np.array([[0, 0, 0.3, 0.7], [1, 0, 0, 0], [0, 0, 2, 2]])
    assert sensed_units(layout, Sensors(names, np.array([3, 0, 1])), False) == ["Pa", "K", "K"]
    assert sensed_units(layout, Sensors(names, matrix=weights), False) == ["Pa", "K", ""]
    assert sensed_units(layout, Sensors(names), True) == ["Pa", "K", ""]
    assert sensed_units(layout, Sensors(names), False) == ["", "", ""]


def test_positions_are_matched_by_name_too():
    xarray = pytest.importorskip("xarray")
    names = ("a:x", "a:y", "b:x", "b:y")
    unchecked = SimpleNamespace(needed=4, checked=lambda positions, _: positions.reshape(6, 4))
    arguments, places = Arguments(Channels(("a", "b"), (), names), unchecked), FRAME.to_numpy()
    frame = pd.DataFrame(np.c_[Y, places], columns=["a", "b", "a_x", "y a", "b:x", "b:y"]).iloc[:, ::-1]
    labels = {"sensor": ["b", "a"], "axis": ["y", "x"]}
    array = xarray.DataArray(places[:, ::-1].reshape(6, 2, 2), labels, ("time", "sensor", "axis"))
    for readings, positions in ((frame, None), (Y, frame), (frame, array), (frame, places)):
        assert_array_equal(np.hstack(arguments.of_record(readings, None, positions)), np.c_[Y, places])
