import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from data.layout import Layout
from data.readings.files import read_readings
from data.readings.ranges import refuse_if_gated, warn_out_of_range
from data.support.errors import InputError

NAN = np.nan
HOURLY = Layout((3,), dt=3600.0)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("readings") / "readings.csv"

    def read(text, sensors=("a", "b"), layout=HOURLY, **options):
        path.write_text(text)
        return read_readings(path, sensors, layout, **options)

    return read


@pytest.mark.parametrize(
    "text",
    ["a,b\n1,2\n3,4\n", "note,B (K),A\nx,2,1\ny,4,3\n", "1,2\n3,4\n", "0,1,2\n3600,3,4\n", ",a,b\n0,1,2\n1,3,4\n"],
)
def test_columns_match_by_name_or_position(read, text):
    assert read(text).values.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("sensors", [("s0", "s1"), ("s1", "s2")])
@pytest.mark.parametrize("header", ["left,right", "s0,s1", "s1,s2"])
def test_sensors_without_names_match_any_header_by_position(read, header, sensors):
    assert read(f"{header}\n1,2\n", sensors).values.tolist() == [[1, 2]]


@pytest.mark.parametrize("layout", [HOURLY, Layout((3,), dt=1.0, time_units="hours"), Layout((3,))])
@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", ["2024-01-13 22:00", "2024-01-13 23:00:07", "2024-01-14 01:00"]),
        ("date,time", ["13/01/2024,22:00", "13/01/2024,23:00", "14/01/2024,01:00"]),
        ("time", ["22:00", "23:00", "01:00"]),
        ("timestamp", ["2024011322", "2024011323", "2024011401"]),
        ("time", ["45304.9166667", "45304.9583333", "45305.0416667"]),
        ("Time (s)", ["0", "3600", "10800"]),
        ("Test Time [min]", ["0", "60", "180"]),
        ("time", ["0 days 23:00:00", "1 days 00:00:00", "1 days 02:00:00"]),
        ("step", ["5", "6", "8"]),
    ],
)
def test_a_gap_in_time_is_a_missing_step(read, layout, header, times):
    readings = read(f"{header},a,b\n" + "".join(f"{time},{i},7\n" for i, time in enumerate(times)), layout=layout)
    np.testing.assert_array_equal(readings.values[:, 0], [0, 1, NAN, 2])
    assert readings.times[1] < readings.times[2] < readings.times[3]


def test_rows_slower_than_the_estimator_leave_steps_missing_unless_told_otherwise(read, caplog):
    text = "time,a,b\n2024-01-01 00:00,1,2\n2024-01-01 03:00,3,4\nTotal,4,6\n"
    assert len(read(text).values) == 4
    assert "2 of 4 steps have no row" in caplog.text and "--step" not in caplog.text
    assert len(read(text, step=10800).values) == 2


@given(st.lists(st.integers(0, 30), min_size=1, max_size=20))
def test_rows_land_on_their_steps_in_any_order_and_repeated(read, steps):
    readings = read("t,b,a\n" + "".join(f"{step * 0.05:.2f},0,{step}\n" for step in steps), step=0.05)
    expected = [step if step in steps else NAN for step in range(min(steps), max(steps) + 1)]
    np.testing.assert_array_equal(readings.values[:, 0], expected)


def test_a_sensor_without_a_column_is_missing(read, caplog):
    np.testing.assert_array_equal(read("a,bb\n1,2\n").values, [[1, NAN]])
    assert "sensor 'b'" in caplog.text and "'bb'" in caplog.text


def test_a_control_keeps_its_last_value(read):
    assert read("u,a,b\n,1,2\n5,1,2\n,1,2\n", controls=["u"]).controls.tolist() == [[0], [5], [5]]
    with pytest.raises(InputError, match="control input 'u'"):
        read("a,b\n1,2\n", controls=["u"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n", "no readings"),
        ("x,y\n1,2\n", "no column is named after a sensor"),
        ("a,A,b\n1,2,3\n", "2 columns for 'a'"),
        ("1,2,3,4\n", "4 columns of values, where 2"),
        ("5,2,3\n4,2,3\n", "does not rise like a time"),
        ("t,a,b\n0,1,2\n,1,2\n", "line 3.*time is missing"),
        ("t,a,b\n0,1,2\n3600,1,2\n3.6e15,1,2\n", "past the limit"),
        ("t,a,b\n0,1,2\n9e5,1,2\n", "units seem to differ. State their unit"),
        (
            "time,a,b\n2024-10-27 01:00,1,2\n2024-10-27 02:00,1,2\n2024-10-27 02:00,3,4\n",
            "gone back an hour.*time zone",
        ),
    ],
)
def test_bad_readings_are_refused_with_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_numpy_files_are_read_without_unpickling(tmp_path):
    values = np.arange(6.0).reshape(3, 2)
    np.save(tmp_path / "plain.npy", values)
    np.savez(tmp_path / "named.npz", B=values[:, 1], a=values[:, 0], time=np.arange(3))
    for name in ("plain.npy", "named.npz"):
        np.testing.assert_array_equal(read_readings(tmp_path / name, ("a", "b"), HOURLY).values, values)
    for array, message in ((values.T, "transpose"), (np.array([{}]), "cannot be read")):
        np.save(tmp_path / "bad.npy", array)
        with pytest.raises(InputError, match=message):
            read_readings(tmp_path / "bad.npy", ("a", "b"), HOURLY)


def test_celsius_for_kelvin_is_named_once(caplog):
    warned = set()
    for _ in range(2):
        warn_out_of_range(np.array([[291.0, 7.0]]), ("a", "b"), np.array([[275.0, 275], [285, 285]]), warned)
    assert len(caplog.records) == 1 and "'b'" in caplog.text and "°C" in caplog.text


def test_a_stated_unit_of_time_is_not_traded_for_one_that_fits(read):
    minutely = Layout((3,), dt=60.0, time_units="s")
    assert len(read("time (min),a,b\n0,1,2\n1,3,4\n", layout=minutely).values) == 2
    assert len(read("time (h),a,b\n0,1,2\n1,3,4\n", layout=minutely).values) == 61
    assert read("time (s),a,b\n" + "".join(f"{t},{t},0\n" for t in range(150)), layout=minutely).values[
        :, 0
    ].tolist() == [0, 60, 120]


def test_a_log_that_the_gate_would_refuse_is_refused_with_the_count():
    seen, values = np.array([[275.0, 275], [285, 285]]), 7 + np.sin(np.arange(40.0)).reshape(20, 2)
    with pytest.raises(InputError, match="40 of its 40 readings"):
        refuse_if_gated(values, seen, np.ones(2), "log")
    refuse_if_gated(values + np.array([273, 0]), seen, np.ones(2), "log")  # one sensor is still of use
    refuse_if_gated(values + 295, seen, np.ones(2), "log")  # hotter than in training, which the gate lets pass


def test_a_change_of_the_clocks_is_named_unless_the_zone_is_stated(read, caplog):
    for start in ("2024-03-31", "2024-10-27"):
        local = pd.date_range(start, periods=20, freq="15min", tz="Europe/Berlin").tz_localize(None)
        rows, layout = "".join(f"{time},{i},0\n" for i, time in enumerate(local)), Layout((3,), dt=900.0)
        assert read("time (Europe/Berlin),a,b\n" + rows, layout=layout).values[:, 0].tolist() == list(range(20))
        if start < "2024-04":
            assert not caplog.text and len(read("time,a,b\n" + rows, layout=layout).values) == 24
    assert "clocks seem to have gone forward" in caplog.text


def test_a_restart_and_an_event_keep_the_later_row(read):
    rows = [(0, 0), (1, -1), (1, 1), (2, -1), (3, -1), (2, 2), (3, 3), (4, 4)]
    readings = read("t,a,b,u\n" + "".join(f"{t},{a},0,{a}\n" for t, a in rows), step=1, controls=["u"])
    assert readings.values[:, 0].tolist() == readings.controls[:, 0].tolist() == [0, 1, 2, 3, 4]


def test_references_are_matched_only_by_name_and_may_be_absent(read, caplog):
    readings = read("x,core (°C),y\n1,20,2\n", ("s1", "s2"), references=("skin", "core"), units={"core": "K"})
    np.testing.assert_allclose(np.hstack([readings.values, readings.references]), [[1, 2, NAN, 293.15]])
    assert "missing" not in caplog.text


@pytest.mark.parametrize("delimiter", [",", ";", " "])
@pytest.mark.parametrize("clock", ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y-%H:%M", "%Y%m%d%H%M"])
def test_a_long_log_is_read_in_parts_with_the_same_result(read, monkeypatch, delimiter, clock):
    times = pd.date_range("2024-01-11", periods=400, freq="10min").strftime(clock.replace("-%H", "T%H"))
    values = np.random.default_rng(0).normal(size=(400, 3)).round(4).astype(str).astype(object)
    values[150, 0], values[151, 1] = "+++++++", "NA"
    lines = [delimiter.join(row) for row in np.c_[times, values]]
    lines.insert(300, lines.pop(3 if delimiter == "," else 297))
    header = [delimiter.join(("time", "a", "b", "u")), delimiter.join(("UTC", "kPa", "Pa", "W"))]
    text = "\n".join([*header, *lines[:200], "# paused", *header, *lines[200:]]) + "\n"
    text = text.replace(".", ",") if delimiter == ";" else text
    options = {"controls": ["u"], "units": {"a": "Pa"}, "layout": Layout((3,), dt=1.0, time_units="h")}
    whole = read(text, **options)
    assert whole.values[1, 0] == pytest.approx(1000 * float(values[6, 0])) and len(whole.values) == 67
    monkeypatch.setattr("data.tables.files.PART", 2400)
    monkeypatch.setattr("data.readings.files.ROWS", 16)
    parted = read(text, **options)
    np.testing.assert_allclose(np.c_[parted.values, parted.controls], np.c_[whole.values, whole.controls])
    assert (parted.times == whole.times).all()
    with pytest.raises(InputError, match="line 406, column 'a': 'oops'"):
        read(text + delimiter.join((times[-1], "oops", "1", "1")), **options)


@pytest.mark.parametrize("sensors", [("a", "b"), ("s1", "s2")])
def test_a_unit_may_end_a_name_and_a_switch_may_be_a_word(read, sensors):
    readings = read(
        "a_degF,b_kPa,u\n32,1,True\n", sensors, controls=["u"], units=dict(zip(sensors, ("K", "Pa"), strict=True))
    )
    np.testing.assert_allclose(np.c_[readings.values, readings.controls], [[273.15, 1000, 1]])
