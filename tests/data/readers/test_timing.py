"""From the times at which snapshots were stored to even steps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from data import trajectories
from data.layout import Layout
from data.readers.assembly import recorded
from data.sources import as_dataset
from data.splits import load_splits
from data.support.errors import InputError
from data.trajectories import Dataset, Trajectory

xarray = pytest.importorskip("xarray")
ADAPTIVE = np.r_[0, np.cumsum(np.tile([0.125, 0.125, 0.25, 0.5, 1, 2, 4], 6))]
HOUR = np.timedelta64(1, "h")


def record(times, values=None):
    """By default a field whose first point is its own time, which linear interpolation gives back exactly."""
    values = np.asarray(times if values is None else values, float)
    return xarray.DataArray(np.outer(values, [1, 2]), {"time": np.asarray(times)}, ("time", "x"))


def first_point(dataset, run=0):
    return dataset.trajectories[run].states[:][:, 0]


@given(st.lists(st.sampled_from([0.125, 0.25, 0.5, 1, 2, 4]), min_size=17, max_size=40), st.sampled_from([0.25, 1, 2]))
@settings(max_examples=25)
def test_uneven_steps_are_interpolated_as_numpy_does(steps, step):
    times = 3 + np.r_[0, np.cumsum(steps)]
    dataset = as_dataset(record(times, np.sin(times)), resample=step)
    (run,), wanted = dataset.trajectories, np.arange(3, times[-1] + 1e-9, step)
    assert dataset.layout.dt == step
    assert_allclose(run.times, wanted)
    expected = np.interp(wanted, times, np.sin(times))
    known = ~np.isnan(first_point(dataset))  # a lone step of 4 among ones of 0.125 is a pause
    assert known.sum() >= len(known) - 4 / step
    assert_allclose(first_point(dataset)[known], expected[known], atol=1e-12)
    assert_allclose(np.concatenate([block for _, block in run.blocks(6)])[:, 0], first_point(dataset))


@pytest.mark.parametrize(
    ("times", "step", "start"),
    [
        (ADAPTIVE, 1, 0),  # near the mean step
        (np.r_[ADAPTIVE, 52, 56], 1, 0),  # and not 4, which would drop most snapshots
        (np.r_[0, np.geomspace(1e-9, 100, 60)], 2, 0),
        (np.r_[0, 0.01, 0.03, 0.07, 0.15 + 0.37 * np.arange(40)], 0.37, 0.15),  # a solver that reaches its longest step
        (np.sort(np.r_[0:20:0.5, 3.21, 3.21, 7.77, 11.45]), 0.5, 0),  # events between the output times
        (np.r_[0:20, 19.3], 1, 0),  # a last step that was cut short
    ],
)
def test_the_step_is_the_one_that_the_record_follows_or_a_round_one(times, step, start, said):
    dataset = as_dataset(record(times))
    assert dataset.layout.dt == step
    assert_allclose(first_point(dataset), np.arange(start, times[-1] + 1e-9, step))
    assert "--dt" not in said.text


@pytest.mark.parametrize(
    "times", [pd.date_range("2019-07", periods=30, freq="MS"), np.round(np.arange(30) / 3, 2), np.arange(30)[::-1]]
)
def test_months_rounded_times_and_a_reversed_order_change_no_value(times):
    values = np.random.default_rng(0).normal(size=30)
    assert_array_equal(first_point(as_dataset(record(times, values))), values[np.argsort(times)])


@pytest.mark.parametrize("dt", [None, 1])
def test_events_and_a_restart_keep_the_later_snapshot(dt, said):
    times = [0, 1, 2, 2, 2 + 1e-9, 3, 4, 5, 6, 4, 5, 6, 7, 7]
    dataset = as_dataset(record(times, [0, 1, -1, -1, 2, 3, -1, -1, -1, 4, 5, 6, -1, 7]), dt=dt)
    assert_array_equal(first_point(dataset), np.arange(8))
    assert dataset.layout.dt == pytest.approx(1)
    assert "goes back from 6.0 to 4.0, as after a restart" in said.text


def test_a_restart_at_other_times_drops_the_whole_first_pass():
    times = np.r_[0:10, 5.5:15]
    assert_allclose(first_point(as_dataset(record(times, np.r_[0:6, [99] * 4, 5.5:15]), resample=1)), np.arange(15))


def test_runs_that_follow_each_other_in_one_record_are_refused():
    with pytest.raises(InputError, match=r"only 10 of its 20 snapshots differ in time. Give separate runs"):
        as_dataset(record(np.r_[0:10, 0:10]))


def test_a_given_step_stands_in_for_wrong_times_and_warns_of_uneven_ones(said):
    assert_array_equal(first_point(as_dataset(record([0, 0, 0, 1, 1, 1], range(6)), dt=1 / 3)), range(6))
    said.clear()
    assert as_dataset(record(ADAPTIVE), dt=2).trajectories[0].times is None
    assert "uneven. If those are right, give --resample" in said.text


def test_a_measured_record_has_gaps_where_it_pauses_and_is_cut_where_it_pauses_for_long(said):
    hours = np.r_[0:3, 5:8, 200_000:200_004]
    dataset = as_dataset(record(np.datetime64("2020-01-01", "ns") + hours * HOUR, hours), parameters={"Re": [40]})
    assert_array_equal(first_point(dataset), [0, 1, 2, np.nan, np.nan, 5, 6, 7])
    assert_array_equal(first_point(dataset, 1), hours[-4:])
    assert (dataset.layout.dt, dataset.trajectories[1].parameters) == (3600, {"Re": 40})
    assert "2 steps count as missing" in said.text


def test_a_record_of_summers_is_a_trajectory_for_each():
    months = [date for date in pd.date_range("1990", periods=48, freq="MS") if date.month in (6, 7, 8)]
    runs = as_dataset(record(pd.DatetimeIndex(months), range(12))).trajectories
    assert_array_equal([run.states[:][:, 0] for run in runs], np.arange(12).reshape(4, 3))


def test_an_hour_that_is_missing_in_spring_is_named(said):
    as_dataset(record(pd.date_range("2024-03-30 20:00", periods=12, freq="h", tz="CET").tz_localize(None), range(12)))
    assert "clocks seem to have gone forward" in said.text


def test_sources_come_to_one_step_in_one_unit():
    seconds, minutes = record(np.arange(0, 600, 30)), record(np.arange(10), np.arange(0, 600, 60))
    seconds["time"].attrs["units"], minutes["time"].attrs["units"] = "s", "min"
    with pytest.raises(InputError, match=r"time step of 60 s.*--resample") as error:
        as_dataset([seconds, minutes])
    assert "--dt" not in str(error.value)
    dataset = as_dataset([seconds, minutes], resample=60)
    assert_array_equal(first_point(dataset, 0), first_point(dataset, 1))
    assert as_dataset([record(ADAPTIVE), record(np.arange(0, 9, 0.5))]).layout.dt == 0.5


def test_uneven_test_data_take_the_training_datas_step():
    splits = load_splits(as_dataset(record(np.arange(0, 50, 0.5))), test=as_dataset(record(100 + ADAPTIVE)))
    assert_allclose(first_point(splits.test), np.arange(100, 148.1, 0.5))


@pytest.mark.parametrize("how", ["by time", "by row", "native"])
def test_a_solvers_controls_are_their_mean_over_the_step_and_its_outputs_are_interpolated(tmp_path, how):
    times, heat = np.array([0, 0.25, 1, 3.5, 4]), np.array([9, 4, 8, 2, 6.0])
    if how == "native":
        run = Trajectory("a", record(times).values, controls=heat[:, None], outputs=10 * times[:, None], times=times)
        trajectories.write(tmp_path / "a.h5", Dataset((run,), Layout((2,), dt=4)))
        dataset = as_dataset(tmp_path / "a.h5", resample=1)
    else:
        dataset = as_dataset(record(times), resample=1)
        for kind, values in (("controls", heat), ("outputs", 10 * times)):
            pd.DataFrame({"time": times, "q": values}).iloc[:, int(how == "by row") :].to_csv(
                tmp_path / "a.csv", index=False
            )
            dataset = recorded.attach(dataset, kind, [tmp_path / "a.csv"])
    assert_allclose(dataset.trajectories[0].controls[:, 0], [9, 7, 2, 2, 4])
    assert_allclose(dataset.trajectories[0].outputs[:, 0], [0, 10, 20, 30, 40])


def test_only_the_files_that_a_longer_step_needs_are_opened(tmp_path, load):
    for step in range(7):
        (tmp_path / f"u_{step}.csv").write_text(f"x,u\n0,{step}\n1,{step}\n" if step % 3 == 0 else "x,u\n0,spoilt\n")
    assert_array_equal(load(tmp_path, dt=0.5, resample=1.5)[0][:, 0], [0, 3, 6])


@pytest.mark.parametrize(
    ("source", "step", "cause"),
    [
        (np.ones((5, 2)), 1, "states no times"),
        (record(ADAPTIVE), 99, "spans only 48"),
        (record(ADAPTIVE), 1e-9, "limit"),
    ],
)
def test_a_step_that_cannot_be_had_is_refused(source, step, cause):
    with pytest.raises(InputError, match=cause):
        as_dataset(source, resample=step)


@pytest.mark.parametrize(("calendar", "year"), [("noleap", 365), ("360_day", 360)])
@pytest.mark.parametrize("scalar", [False, True])
def test_files_of_another_calendar_may_each_count_from_their_own_year(tmp_path, load, calendar, year, scalar):
    for day in range(year - 3, year + 3):
        step = record([day % year], [day])
        step["time"].attrs = {"units": f"days since {2020 + day // year}-01-01", "calendar": calendar}
        (step.isel(time=0) if scalar else step).to_netcdf(tmp_path / f"u_{day * 7 % 6}.nc")
    values, dataset = load(tmp_path)
    assert_array_equal(values[:, 0], np.arange(year - 3, year + 3))
    assert (dataset.layout.dt, dataset.layout.time_units) == ((86400, "s") if scalar else (1, "days"))


@pytest.mark.parametrize("kind", ["pvd", "files", "xdmf", "tecplot"])
def test_a_restart_keeps_the_later_step_in_every_kind_of_series(tmp_path, load, kind):
    steps = list(zip([0, 0.5, 1, 1.5, 1, 1.5, 2], [0, 1, -1, -1, 2, 3, 4], strict=True))
    source = tmp_path / {"pvd": "a.pvd", "files": "u_*.csv", "xdmf": "a.xdmf", "tecplot": "a.dat"}[kind]
    for number, (time, u) in enumerate(steps):
        (tmp_path / f"u_{number}.csv").write_text(f"time,x,u\n{time},0,{u}\n{time},1,{u}\n")
    if kind == "pvd":
        sets = "".join(f'<DataSet timestep="{time}" file="u_{i}.csv"/>' for i, (time, _) in enumerate(steps))
        source.write_text(f'<VTKFile type="Collection"><Collection>{sets}</Collection></VTKFile>')
    elif kind == "xdmf":
        mesh = '<Topology Type="Polyvertex"/><Geometry Type="XY"><DataItem>0 0 1 0</DataItem></Geometry>'
        values = '<Attribute Name="u"><DataItem>{0} {0}</DataItem></Attribute>'
        grids = "".join(f'<Grid><Time Value="{time}"/>{mesh}{values.format(u)}</Grid>' for time, u in steps)
        source.write_text(f'<Xdmf><Domain><Grid CollectionType="Temporal">{grids}</Grid></Domain></Xdmf>')
    elif kind == "tecplot":
        zones = "".join(f"ZONE I=2, F=POINT, SOLUTIONTIME={time}\n0 {u}\n1 {u}\n" for time, u in steps)
        source.write_text(f"VARIABLES = x, u\n{zones}")
    values, dataset = load(source)
    assert_array_equal(values, np.outer(range(5), [1, 1]))
    assert dataset.layout.dt == 0.5
