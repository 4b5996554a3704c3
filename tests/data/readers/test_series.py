"""ParaView's CSV series, and tables with a row for each time."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from data.readers.series.numbering import series_of
from data.support.errors import InputError

POINTS = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0], [2, 0.5, 0]])


def write_csv(path, vectors, points=POINTS, **columns):
    named = {f"U:{i}": vectors[i] for i in range(3)} | columns | {f"Points:{i}": points[:, i] for i in range(3)}
    pd.DataFrame(named).to_csv(path, index=False)


@pytest.mark.parametrize(
    ("labels", "numbers"),
    [
        (["2", "9", "10"], [2, 9, 10]),
        (["0.20", "0.21", "0.22"], [0.2, 0.21, 0.22]),
        (["0.1", "0.15", "0.2"], [0.1, 0.15, 0.2]),
        (["0.8", "0.9", "0.10", "0.11"], [8, 9, 10, 11]),
        (["0", "5e-05", "0.0001"], [0, 5e-5, 1e-4]),
    ],
)
def test_files_come_in_numeric_order(labels, numbers):
    paths = [Path(f"Re100_u{label}.csv") for label in labels]
    (series,) = series_of(sorted(paths))
    assert list(series.paths) == paths
    assert_array_equal(series.numbers, numbers)


def test_a_folder_a_glob_and_a_list_of_files_are_the_same_series(tmp_path, field, load):
    for step, vectors in enumerate(field):
        write_csv(tmp_path / f"flow_{5 * step}.csv", vectors, p=vectors[0] ** 2, remark="checked")
    for sources in ([tmp_path], [tmp_path / "flow_*.csv"], sorted(tmp_path.iterdir())):
        values, dataset = load(*sources, variable="U")
        assert_array_equal(values, field)
        assert (dataset.layout.variables, dataset.layout.dt) == (("U:0", "U:1", "U:2"), 5)
    assert list(dataset.layout.points) == ["x", "y"]
    assert load(tmp_path)[0].shape == (7, 4, 5)


def test_two_series_in_a_folder_are_two_trajectories(tmp_path, field, load):
    for number in (40, 100):
        for step in range(3):
            write_csv(tmp_path / f"Re{number}_{step}.csv", field[step])
    assert [(t.name, len(t)) for t in load(tmp_path)[1].trajectories] == [("Re40", 3), ("Re100", 3)]


def test_paraviews_time_column_and_validity_mask_are_used(tmp_path, field, load):
    for step in range(3):
        write_csv(tmp_path / f"a{step}.csv", field[step], Time=step / 8, vtkValidPointMask=[1, 1, 0, 1, 1])
    values, dataset = load(tmp_path)
    assert dataset.layout.dt == 0.125
    assert_array_equal(values, np.where(np.arange(5) == 2, np.nan, field[:3]))


@pytest.mark.parametrize(("rows", "cause"), [(slice(4), "4 points"), (slice(None, None, -1), "another order")])
def test_a_step_on_other_points_is_named(tmp_path, field, load, rows, cause):
    write_csv(tmp_path / "a0.csv", field[0])
    write_csv(tmp_path / "a1.csv", field[1][:, rows], POINTS[rows])
    with pytest.raises(InputError, match=rf"a1\.csv.*{cause}"):
        load(tmp_path)


def test_a_word_in_the_first_row_does_not_become_the_header(tmp_path, field, load):
    for step in range(2):
        write_csv(tmp_path / f"a{step}.csv", field[step], p=["about 1", 2, 3, 4, 5])
    with pytest.raises(InputError, match=r"a0\.csv, line 2.*not a number"):
        load(tmp_path)


def test_public_paraview_folder_needs_no_flags(samples, load):
    values, dataset = load(samples / "paraview")
    tables = [pd.read_csv(path) for path in sorted((samples / "paraview").iterdir())]
    assert_allclose(values, [table[list(dataset.layout.variables)].to_numpy().T for table in tables], rtol=1e-12)
    assert_allclose(dataset.layout.points["y"], tables[0]["Points:1"])
    assert (values.shape, dataset.layout.dt) == ((6, 7, 7219), 0.01)


def test_a_table_with_a_row_for_each_time_is_a_trajectory(samples, load):
    values, dataset = load(samples / "era5-uk-readings.csv")
    assert_allclose(values, pd.read_csv(samples / "era5-uk-readings.csv", index_col=0))
    assert dataset.layout.dt == 3600
