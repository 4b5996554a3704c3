import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data.layout import Layout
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
