import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data.layout import Layout
from data.readings.files import read_readings
from data.readings.stream import ReadingStream, Row
from data.support.errors import InputError

NAN = np.nan


def rows(content, **options):
    file = io.BytesIO(content if isinstance(content, bytes) else content.encode())
    return [row for row in ReadingStream(file, ("a", "b"), Layout((3,), dt=3600.0), **options) if isinstance(row, Row)]


@pytest.mark.parametrize(
    "content",
    [
        "1.5,2\n3,4",
        "1.5 2\r3 4\r",
        "# log\nB;A\r\n2;1,5\r\n\r\nB;A\r\n4;3\r\n",
        "b\ta\n2\t1.5\n4\t3\n".encode("utf-16"),
    ],
)
def test_rows_are_read_however_they_are_written(content):
    assert [row.values.tolist() for row in rows(content)] == [[1.5, 2], [3, 4]]


def test_a_bad_row_or_cell_is_missing(caplog):
    values = [row.values for row in rows(b"noise\n1,2\n1\n1,2,3\n\xff,5\ninf,\n")]
    np.testing.assert_array_equal(values, [[NAN, NAN], [1, 2], [NAN, NAN], [NAN, NAN], [NAN, 5], [NAN, NAN]])
    assert len(caplog.records) == 5 and "line 4" in caplog.text


def final_steps(found):
    """What the rows' steps come to in the end."""
    steps = {}
    for part in (part for row in found for part in row.steps):
        steps = dict(enumerate([*list(steps.values())[: part.first], *part.values]))
    return np.array(list(steps.values()))[: None if found[-1].due else -1]


def test_steps_are_counted_from_the_time_column():
    times = ("31/01/2024,22:00", "31/01/2024,23:00", "bad", "01/02/2024,03:00", "01/02/2024,03:00")
    text = "date,time,a,b\n" + "".join(f"{time},{i},2\n" for i, time in enumerate(times))
    np.testing.assert_array_equal(final_steps(rows(text))[:, 0], [0, 1, NAN, NAN, NAN, 4])


def test_a_control_is_held_through_a_bad_row():
    assert final_steps(rows("1,2,9\nbad\n", controls=["u"]))[:, 2].tolist() == [9, 9]


@given(st.lists(st.sampled_from([*',;\n\n"12a.e-\0', "time,a,b\n", "9:30", "2024-01-02"]), max_size=40).map("".join))
@settings(max_examples=300)
def test_any_text_gives_rows_or_a_message(text):
    try:
        assert all(row.values.shape == (2,) for row in rows(text))
    except InputError:
        return


def test_a_late_row_never_sets_the_clock_back(caplog):
    found = rows("time,a,b\n" + "".join(f"{3600 * k},{k},0\n" for k in (0, 1, 3, 4, 2, 5)))
    np.testing.assert_array_equal(final_steps(found)[:, 0], [0, 1, NAN, 3, 4, 5])
    assert "7200 has passed" in caplog.text


@pytest.mark.parametrize("before", [range(50, 100), [0, 1, 2, 1e9]])
def test_a_stream_goes_on_after_its_clock_was_reset(before):
    text = "t,a,b\n" + "".join(f"{k},-1,0\n" for k in before) + "".join(f"{k},{k},0\n" for k in range(3, 23))
    np.testing.assert_array_equal(final_steps(rows(text, step=1))[-20:, 0], [NAN] * 9 + list(range(12, 23)))


def test_a_last_line_without_an_end_gets_a_warning(caplog):
    assert rows("1,2\n") and not caplog.text
    assert rows("1,2\n3,4") and "line 2: the last line has no end" in caplog.text


START = pd.Timestamp("2024-10-26 23:30", tz="UTC")
CLOCKS = {
    "time": lambda t: f"{t * 600:g}",
    "elapsed": lambda t: f"{1.7e9 + t * 600:.1f}",
    "Time [min]": lambda t: f"{t * 10:g}",
    "t (ms)": lambda t: f"{t * 6e5:.0f}",
    "uptime_ms": lambda t: f"{t * 6e5:.0f}",
    "Test (h)": lambda t: f"{t / 6:.9f}",
    "duration": lambda t: str(pd.Timedelta(minutes=round(1400 + 10 * t, 1))),
    "when": lambda t: f"{START + pd.Timedelta(minutes=10 * t):%Y-%m-%dT%H:%M:%SZ}",
    "Date,Time": lambda t: f"{START + pd.Timedelta(minutes=10 * t):%d.%m.%Y,%H:%M:%S:000}",
    "Zeit": lambda t: f"{START + pd.Timedelta(minutes=10 * t):%H:%M:%S}",
    "Year,Month,Day,Hour,Minute,Second": lambda t: f"{START + pd.Timedelta(minutes=10 * t):%Y,%m,%d,%H,%M,%S}",
}
CELLS = st.sampled_from(["", "NA", "1.5", "-2", "30", "4e-1", "9.9E+37", "+++++"])
ROWS = st.tuples(st.sampled_from([0, 0.01, 0.1, 0.1, 0.25, 0.7, 1, 1, 1.3, 2, 5.5]), CELLS, CELLS)


@given(
    st.sampled_from(list(CLOCKS)),
    st.lists(ROWS, min_size=1, max_size=25),
    st.sampled_from([600.0, None]),
    st.booleans(),
)
@settings(max_examples=120)
def test_any_table_gives_the_same_steps_as_a_file_and_as_a_stream(tmp_path_factory, clock, table, dt, units):
    times = np.cumsum([gap for gap, _, _ in table])
    text = f"{clock},u,b,A\n" + ("," * clock.count(",") + ",kW,degC,K\n") * units
    text += "".join(
        f"{CLOCKS[clock](t)},{u},{b},{k}\n" for k, (t, (_, u, b)) in enumerate(zip(times, table, strict=True))
    )
    (path := tmp_path_factory.getbasetemp() / "table.csv").write_text(text)
    given = (("a", "b"), Layout((3,), dt=dt, time_units="s"))
    options = {"controls": ["u"], "units": {"b": "K", "u": "W"}}
    file = read_readings(path, *given, **options)
    stream = final_steps(
        [row for row in ReadingStream(io.BytesIO(text.encode()), *given, **options) if isinstance(row, Row)]
    )
    np.testing.assert_allclose(
        np.c_[stream[:, :2], np.nan_to_num(stream[:, 2])], np.c_[file.values, file.controls], atol=1e-9
    )
