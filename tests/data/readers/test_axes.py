"""Which axis is time, which counts runs, and when numbered files or data sets are steps."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from data.readers.series.numbering import series_of
from data.sensors.spec import resolve_sensors
from data.sources import as_dataset, open_source
from data.splits import load_splits
from data.support.errors import InputError

xarray = pytest.importorskip("xarray")

RNG = np.random.default_rng(0)
T, X, Y = np.arange(12) / 4, np.linspace(0, 1, 16), np.linspace(2, 3, 7)
RUNS = RNG.normal(size=(30, 1, 1)) * np.sin(T[:, None] + X + RNG.uniform(0, 7, (30, 1, 1)))  # (runs, time, x)
FIELD = RNG.normal(size=(12, 16, 7))
HOURS = np.datetime64("2021-06-14T22", "ns") + np.arange(12) * np.timedelta64(1, "h")


def states(source, **options):
    return np.array([run.states[:] for run in as_dataset(source, **options).trajectories])


def save(path, **arrays):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    elif path.suffix == ".mat":
        savemat(path, arrays)
    else:
        np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("name", ["a.h5", "a.mat", "a.npz"])
@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (2, 1, 0)])
def test_a_batch_that_the_file_does_not_explain_is_refused_until_it_is_named(tmp_path, name, order):
    path = save(tmp_path / name, u=RUNS.transpose(order), t=T)
    with pytest.raises(InputError, match=r"--run-axis \(--data.run_axis.*length 30"):
        states(path)
    assert_array_equal(states(path, run_axis=order.index(0)), RUNS)
    assert states(path, run_axis="none").shape[:2] == (1, 12)


def test_runs_are_not_taken_for_time_steps(tmp_path):
    for count in (3, 30):
        np.save(tmp_path / "a.npy", RUNS[:count])
        with pytest.raises(InputError, match=r"no times are given.*--time-axis.*--run-axis"):
            states(tmp_path / "a.npy")
        assert_array_equal(states(tmp_path / "a.npy", run_axis=0), RUNS[:count])
    assert_array_equal(states(RUNS, run_axis=0), RUNS)
    with pytest.raises(InputError, match="the same axis"):
        states(RUNS, run_axis=0, time_axis=0)


def test_the_axis_that_has_neither_times_nor_positions_counts_runs(tmp_path, said):
    assert_array_equal(states(save(tmp_path / "a.npz", u=RUNS, t=T, x=X)), RUNS)
    assert "runs:      30 of 12 steps, from axis 0" in said.text


def test_pdebench_has_its_own_order_even_where_lengths_agree(tmp_path):
    cube, ticks = RNG.normal(size=(2, 4, 4, 4, 2)), {"t": np.arange(5) / 2, "x": X[:4], "y": Y[:4]}
    dataset = as_dataset(
        save(tmp_path / "a.h5", tensor=cube[..., 0], **{f"{n}-coordinate": v for n, v in ticks.items()})
    )
    assert_array_equal([run.states[:] for run in dataset.trajectories], cube[..., 0])
    groups = {f"000{i}/grid/{name}": values[:4] for i in range(2) for name, values in ticks.items()}
    dataset = as_dataset(save(tmp_path / "a.h5", **groups, **{f"000{i}/data": cube[i] for i in range(2)}))
    assert_array_equal([run.states[:] for run in dataset.trajectories], cube.transpose(0, 1, 4, 2, 3))
    assert (dataset.layout.axes, dataset.layout.dt) == (("variable", "x", "y"), 0.5)
    assert_array_equal(dataset.layout.coordinates["y"], Y[:4])


def test_components_at_scattered_points_become_variables(tmp_path):
    velocity, pressure, points = RNG.normal(size=(9, 2, 12)), RNG.normal(size=(9, 12)), RNG.normal(size=(9, 2))
    path = save(tmp_path / "a.mat", X_star=points, t=T, U_star=velocity, p_star=pressure)
    assert_array_equal(states(path, variable="p_star,U_star")[0], np.concatenate([pressure[:, None], velocity], 1).T)
    assert_array_equal(states(path, variable="U_star:1")[0], velocity[:, 1].T)


def test_a_named_axis_of_members_is_runs_and_any_other_gives_parameters():
    members = xarray.DataArray(RUNS[:3], {"time": T}, ("member", "time", "x")).transpose("x", "member", "time")
    assert_array_equal(states(members), RUNS[:3])
    swept = as_dataset(members.rename(member="Re").assign_coords(Re=[40, 60, 80]), run_axis="Re")
    assert [run.parameters for run in swept.trajectories] == [{"Re": 40}, {"Re": 60}, {"Re": 80}]


@pytest.mark.parametrize("suffix", ["h5", "mat", "npz", "nc", "zarr"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_file_for_each_step_is_a_series_in_every_format(tmp_path, load, suffix):
    for step, number in enumerate([3, 1, 2, 10]):  # the stated times outrank the names
        path = tmp_path / f"out_{number}.{suffix}"
        if suffix in ("nc", "zarr"):
            one = xarray.DataArray(FIELD[step], {"x": X, "y": Y}, name="u").assign_coords(time=T[step])
            one.expand_dims("time").to_netcdf(path) if suffix == "nc" else one.to_zarr(path)
        else:
            save(path, u=FIELD[step], x=X, y=Y, time=T[step])
    values, dataset = load(tmp_path)
    assert_array_equal(values, FIELD[:4])
    assert (len(dataset.trajectories), dataset.layout.dt, dataset.layout.axes) == (1, 0.25, ("x", "y"))


@pytest.mark.parametrize("suffix", ["npy", "csv"])
def test_bare_files_are_steps_or_runs_by_their_names_and_else_asked_about(tmp_path, suffix):
    for stem in ("frame", "run", "u"):
        for step, values in enumerate(FIELD[:6]):
            (np.save if suffix == "npy" else np.savetxt)(tmp_path / f"{stem}_{step}.{suffix}", values)
    assert_array_equal(states(tmp_path / "frame*"), [FIELD[:6]])
    assert_array_equal(states(tmp_path / "run*"), FIELD[:6])
    with pytest.raises(InputError, match=r"time steps or runs.*--time-axis"):
        states(tmp_path / "u*")
    assert_array_equal(states(tmp_path / "u*", time_axis="steps"), [FIELD[:6]])
    assert_array_equal(states(tmp_path / "u*", time_axis=0), FIELD[:6])


def test_a_step_on_another_grid_is_named(tmp_path):
    for step in range(3):
        save(tmp_path / f"a{step}.h5", u=FIELD[step], x=X + (step == 1), y=Y, t=T[step])
    with pytest.raises(InputError, match=r"a1\.h5 has other points"):
        states(tmp_path)


@pytest.mark.parametrize("layout", ["step_{}/u", "u/{}", "u_{:03d}", "{}/fields/u"])
@pytest.mark.parametrize("clock", ["attribute", "vector"])
def test_a_data_set_for_each_step_is_a_series(tmp_path, load, layout, clock):
    values = FIELD[:, :5]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"t": T} if clock == "vector" else {})
        for step in range(12):
            file[layout.format(step)] = values[step]
            file[layout.format(step)].attrs.update({"time": T[step]} if clock == "attribute" else {})
    found, dataset = load(tmp_path / "a.h5", variable="u")
    assert_array_equal(found, values)
    assert (len(dataset.trajectories), dataset.layout.dt) == (1, 0.25)


def test_matlabs_cell_array_of_snapshots_is_a_series(tmp_path):
    cells = np.empty(12, object)
    cells[:] = list(FIELD)
    assert_array_equal(states(save(tmp_path / "a.mat", u=cells, t=T)), [FIELD])
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        references = [file.create_dataset(f"#refs#/a{step}", data=FIELD[step].T).ref for step in range(12)]
        file["u"], file["t"] = np.array([references], h5py.ref_dtype), T[None]
    assert_array_equal(states(tmp_path / "v73.mat"), [FIELD])


@pytest.mark.parametrize(
    "spelling",
    [
        *(
            "%Y-%m-%d",
            "%Y%m%d",
            "%Y_%m_%d",
            "%d.%m.%Y",
            "%m-%d-%Y",
            "%d%b%Y",
            "%b_%d_%Y",
            "%y%m%d",
            "%d-%m-%y",
            "A%Y%j",
        ),
        *("%d%m%Y", "%Y-%m-%dT%H-%M", "%Y%m%d%H", "%Y%m%d_%H%M%S", "d01_%Y-%m-%d_%H:%M:%S", "%Y/%m/%d/field"),
        *("%d%b%y", "y%Ym%md%d"),
    ],
)
def test_dates_in_names_order_a_series_across_the_end_of_a_year(spelling):
    dates = np.datetime64("2020-12-29", "us") + np.arange(8) * np.timedelta64(18 if "%H" in spelling else 24, "h")
    paths = [Path(f"site7/{'' if '/' in spelling else 'soil_'}{date.item():{spelling}}.csv") for date in dates]
    (series,) = series_of(sorted(paths))
    assert list(series.paths) == paths
    assert_array_equal(series.numbers, dates)


def test_the_order_of_day_and_month_in_names_is_asked_for():
    paths = [Path(f"soil_0{day}-02-2021.csv") for day in (1, 2, 3)]
    with pytest.raises(InputError, match="--dates dmy"):
        series_of(paths)
    assert series_of(paths, "dmy")[0].numbers[-1] == np.datetime64("2021-02-03")


def test_start_and_lead_times_make_one_axis_unless_the_forecasts_overlap():
    coords = {
        "time": HOURS[::4],
        "step": ("step", np.arange(1.0, 5), {"units": "hours", "standard_name": "forecast_period"}),
    }
    values = np.where(np.arange(12)[:, None] < 2, np.nan, FIELD[..., 0])  # the download starts at the third hour
    forecasts = xarray.DataArray(values.reshape(3, 4, 16), coords, ("time", "step", "x")).transpose("step", "x", "time")
    (run,) = as_dataset(forecasts).trajectories
    assert_array_equal(run.states[:], values[2:])
    assert_array_equal(run.times, HOURS[2:] + np.timedelta64(1, "h"))
    with pytest.raises(InputError, match=r"overlap.*--run-axis"):
        as_dataset(forecasts.assign_coords(time=HOURS[:3]))
    assert_array_equal(states(forecasts, run_axis="time"), values.reshape(3, 4, 16))


@pytest.mark.parametrize("files", [1, 6])
def test_grib_messages_come_in_the_order_of_their_valid_times(tmp_path, load, files):
    eccodes = pytest.importorskip("eccodes")
    pytest.importorskip("cfgrib")
    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    for k in range(6):
        for key, value in {"dataDate": 20210614, "dataTime": 1200 * (k // 3), "step": 4 * (k % 3 + 1)}.items():
            eccodes.codes_set(message, key, value)
        eccodes.codes_set_values(message, np.full(eccodes.codes_get_size(message, "values"), 280.0 + k))
        with (tmp_path / f"a{k % files}.grib2").open("ab") as file:
            eccodes.codes_write(message, file)
    values, dataset = load(tmp_path)
    assert (values[:, 0, 0].tolist(), dataset.layout.dt) == ([280, 281, 282, 283, 284, 285], 14400)
    assert dataset.trajectories[0].times[0] == np.datetime64("2021-06-14T04")


def test_era5s_versions_merge_and_the_final_one_wins():
    final, early = np.where(T[:, None, None] < 2, FIELD, np.nan), np.where(T[:, None, None] < 1, np.nan, FIELD + 1)
    both = xarray.DataArray([early, final], {"expver": [5, 1], "time": HOURS}, ("expver", "time", "x", "y"))
    assert_array_equal(states(both), [FIELD + (T[:, None, None] >= 2)])


@pytest.mark.parametrize(
    ("names", "attributes", "repeated"),
    [
        (("XLAT", "XLONG"), ({}, {}), True),
        (("lat_rho", "lon_rho"), ({}, {}), False),
        (("gphit", "glamt"), ({"units": "degrees_N"}, {"units": "degree_east"}), False),
        (("a", "b"), ({"standard_name": "latitude"}, {"long_name": "Longitude of the cell"}), False),
    ],
)
def test_latitude_and_longitude_survive_under_any_name(tmp_path, names, attributes, repeated):
    places = 40 + X[:, None] + 0.1 * Y, 10 + Y - 0.2 * X[:, None]
    dataset = xarray.Dataset({"u": (("Time", "j", "i"), FIELD)}, {"j": X, "i": Y})
    dataset["Times"] = ("Time", np.array([str(hour)[:19].replace("T", "_") for hour in HOURS], "S19"))
    for name, values, attrs in zip(names, places, attributes, strict=True):
        position = xarray.DataArray(values.T, dims=("i", "j"), attrs=attrs)
        dataset[name] = position.expand_dims(Time=12) if repeated else position
    dataset.to_netcdf(tmp_path / "wrfout_d01")
    layout = open_source([tmp_path]).layout
    assert_allclose(list(layout.points.values()), places)
    assert layout.dt == 3600
    for header, place in (("lat,lon", (places[0][9, 2], places[1][9, 2])), ("j,i", (X[9], Y[2]))):
        (tmp_path / "sensors.csv").write_text(f"name,{header}\nmast,{place[0]},{place[1]}\n")
        assert resolve_sensors(tmp_path / "sensors.csv", layout, np.ones(112, bool)).indices.tolist() == [9 * 7 + 2]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.hdf", b"\x0e\x03\x13\x01\0\0", "HDF4"),
        ("a.plt", b"#!TDV112\0", "binary Tecplot"),
        ("a.json", b'{"u": [1, 2]}', "none of the formats"),
        ("a.txt", b"Results\nAll went well.\n", "layout"),
        ("a.txt", b"% Model: a\n% Nodes: 2\n% Coordinates\n0 1\n% Data\n2\n", "sectionwise"),
    ],
)
def test_a_sound_file_in_another_layout_is_not_called_damaged(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause) as refusal:
        open_source([tmp_path / name])
    assert not {"damaged", "truncated"} & set(str(refusal.value).replace(str(tmp_path), "").split())


def test_folders_of_days_within_one_month_are_dates():
    (series,) = series_of([Path(f"data/2021/02/{day:02d}/field.csv") for day in (1, 2, 3)])
    assert_array_equal(series.numbers, np.arange("2021-02-01", "2021-02-04", dtype="datetime64[D]"))


@pytest.mark.parametrize("kind", ["h5", "scale", "zarr"])
def test_times_since_a_date_are_dates_in_any_format(tmp_path, kind):
    zarr = pytest.importorskip("zarr")
    root = zarr.open_group(tmp_path / "a.zarr") if kind == "zarr" else h5py.File(tmp_path / "a.h5", "w")
    name = "clock" if kind == "scale" else "time"
    root["u"], root[name] = FIELD, np.arange(12.0)
    root[name].attrs["units"] = "hours since 2021-06-14 17:00 -05:00"
    if kind == "scale":
        root[name].make_scale()
        root["u"].dims[0].attach_scale(root[name])
    if kind != "zarr":
        root.close()
    assert_array_equal(as_dataset(tmp_path).trajectories[0].times, HOURS)


def test_zarrs_names_of_axes_count_beside_a_vector_that_has_none(tmp_path):
    root = pytest.importorskip("zarr").open_group(tmp_path / "a.zarr")
    root.create_array("u", data=FIELD.T, dimension_names=("y", "x", "time"))
    root["levels"] = np.arange(3.0)
    assert_array_equal(states(tmp_path), [FIELD.transpose(0, 2, 1)])


def test_the_time_of_a_step_may_be_an_attribute_of_its_file(tmp_path):
    for k, time in enumerate(T):
        xarray.Dataset({"u": (("x", "y"), FIELD[k])}, attrs={"time": time}).to_netcdf(tmp_path / f"a{k}.nc")
    assert_array_equal(as_dataset(tmp_path).trajectories[0].times, T)


def test_fenicsx_names_its_data_sets_by_their_times(tmp_path):
    steps = {f"Function/u/{time:g}".replace(".", "_"): RUNS[0, k, :, None] for k, time in enumerate(T)}
    (run,) = as_dataset(save(tmp_path / "u.h5", **steps)).trajectories
    assert_array_equal(run.times, T)
    assert_array_equal(run.states[:], RUNS[0])


@pytest.mark.parametrize("kind", ["h5", "repeated", "unknown names", "parent group"])
def test_positions_on_a_curved_grid_survive_without_attributes(tmp_path, kind):
    north, east = 40 + np.add.outer(X, Y), np.subtract.outer(X, Y)
    field, grid = {"u": (("time", "j", "i"), FIELD)}, ("j", "i")
    if kind in ("h5", "repeated"):
        shape = FIELD.shape[kind == "h5" :]
        save(tmp_path / "a.h5", u=FIELD, t=T, XLAT=np.broadcast_to(north, shape), XLONG=np.broadcast_to(east, shape))
    elif kind == "unknown names":
        xarray.Dataset(field, {"alpha": (grid, north), "beta": (grid, east)}).to_netcdf(tmp_path / "a.nc")
    else:
        xarray.Dataset({"lat": (grid, north), "lon": (grid, east)}).to_netcdf(tmp_path / "a.nc")
        xarray.Dataset(field).to_netcdf(tmp_path / "a.nc", group="data", mode="a")
    assert_array_equal(list(as_dataset(tmp_path).layout.points.values()), [north, east])


def test_a_last_axis_without_positions_is_questioned(tmp_path, said):
    as_dataset(save(tmp_path / "a.npz", u=FIELD, t=T, x=X))
    assert "axis 2 of (12, 16, 7) has no positions" in said.text


@pytest.mark.parametrize("stretch", [1, 2])
def test_a_square_grid_says_why_its_axes_have_no_names_and_its_advice_works(tmp_path, load, said, stretch):
    x, y, u = np.arange(4.0), stretch * np.arange(4.0), np.random.default_rng(0).normal(size=(6, 4, 4))
    np.savez(tmp_path / "a.npz", u=u, t=np.arange(6), x=x, y=y)
    assert load(tmp_path / "a.npz")[1].layout.axes == ("axis0", "axis1")
    assert "the positions x, y (they fit more than one axis, as on a square grid" in said.text
    np.savez(tmp_path / "a.npz", u=u, t=np.arange(6), **dict(zip("xy", np.meshgrid(x, y), strict=True)))
    np.testing.assert_array_equal(load(tmp_path / "a.npz")[1].layout.positions()["y"], np.repeat(y, 4))


def test_runs_of_one_snapshot_are_named_as_the_cause_and_the_advice_works(tmp_path, load, said):
    for value, name in enumerate(["early", "late", "latest"]):
        (tmp_path / f"{name}.csv").write_text(f"x,y,u\n0,0,{value}\n1,1,{value}\n")
    with pytest.raises(InputError, match="every run is a single snapshot"):
        load_splits(str(tmp_path))
    assert "each of the 3 runs is a single snapshot" in said.text
    np.testing.assert_array_equal(load(tmp_path, time_axis="steps")[0][:, 0], range(3))
    np.savez(tmp_path / "a.npz", u=np.ones((3, 4)), t=0.5, x=np.arange(4.0), y=np.arange(3.0))
    with pytest.raises(InputError, match="is a single snapshot"):
        load(tmp_path / "a.npz")
