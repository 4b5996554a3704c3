"""NetCDF, Zarr and GRIB: formats that xarray reads."""

import json
import pickle
import shutil
from pathlib import PureWindowsPath

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from data.readers.formats import netcdf
from data.sources import as_dataset
from data.support.errors import InputError

xarray = pytest.importorskip("xarray")
netCDF4 = pytest.importorskip("netCDF4")
zarr = pytest.importorskip("zarr")
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

HOURS = np.datetime64("2020-01-01", "ns") + np.arange(7) * np.timedelta64(1, "h")


@pytest.fixture
def weather(field):
    variables = {"sst": (("time", "lat", "lon"), field, {"units": "K"}), "depth": (("lat", "lon"), field[0] ** 2)}
    return xarray.Dataset(variables, {"time": HOURS, "lat": [50.0, 49, 48], "lon": np.arange(5.0)})


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4", 2, 3])
def test_packed_masked_values_come_back_time_first(tmp_path, weather, kind, load, said):
    weather = weather.rename(depth="bed")
    weather["sst"][:, 0, :3] = np.nan
    stored = weather.expand_dims(level=[1.0]).transpose("lat", "level", "time", "lon")
    encoding = {"sst": {"dtype": "int16", "scale_factor": 0.001, "add_offset": 1.0, "_FillValue": -32768}}
    path = tmp_path / ("a.zarr" if kind in (2, 3) else "a.nc")
    if kind in (2, 3):
        stored.to_zarr(path, zarr_format=kind, encoding=encoding)
    else:
        stored.to_netcdf(path, format=kind, encoding=encoding)
    values, dataset = load(path)
    with xarray.open_dataset(path) as expected:
        assert_array_equal(values, expected["sst"].squeeze().transpose("time", ...))
    assert_allclose(values, weather["sst"], atol=1e-3)
    assert_array_equal(dataset.trajectories[0].times, HOURS)
    assert "sst [K]; 7 snapshots of shape (lat=3, lon=5); time step 3600 s; 20.0% masked" in said.text


@pytest.mark.parametrize(
    "attrs", [{"units": "months since 1990-1"}, {"units": "days since 1-1-1", "calendar": "360_day"}]
)
def test_times_that_do_not_decode_stay_numbers(tmp_path, weather, attrs, load, said):
    weather.rename(time="T").assign_coords(T=("T", np.arange(7) * 2.0, attrs)).to_netcdf(tmp_path / "a.nc")
    layout = load(tmp_path / "a.nc")[1].layout
    assert (layout.dt, layout.time_units) == (2, attrs["units"].split()[0])
    assert "does not decode" in said.text


def test_an_axis_that_nothing_marks_is_asked_for_by_name(weather, field):
    frames = weather["sst"].drop_vars("time").rename(time="frame").T
    with pytest.raises(InputError, match=r"2 \(frame, length 7\)"):
        as_dataset(frames)
    assert_array_equal(as_dataset(frames, time_axis="frame").trajectories[0].states[:], field.transpose(0, 2, 1))


def test_variables_are_aligned_by_axis_name_and_keep_their_units(weather, field):
    weather["wind"] = (("lon", "time", "lat"), -field.transpose(2, 0, 1), {"units": "m/s"})
    dataset = as_dataset(weather, variable="sst,wind")
    assert_array_equal(dataset.trajectories[0].states[:], np.stack([field, -field], axis=1))
    assert dataset.layout.units == ("K", "m/s")


def test_a_curvilinear_grid_keeps_its_positions(field):
    coords = {"time": HOURS, "lat": (("j", "i"), field[0]), "lon": (("i", "j"), field[1].T)}
    points = as_dataset(xarray.DataArray(field, coords, ("time", "j", "i"))).layout.points
    assert_array_equal([points["lat"], points["lon"]], field[:2])


def test_groups_inherit_coordinates_and_unwritten_values_are_masked(tmp_path, load, monkeypatch):
    monkeypatch.setattr(netcdf, "Path", PureWindowsPath)  # a group's name is no path of the system
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 4)
        file.createDimension("x", 3)
        file.createVariable("time", "f8", ("time",))[:] = np.arange(4) / 2
        file.createGroup("ocean").createVariable("u", "f4", ("time", "x"))[:, :2] = 1
    values, dataset = load(tmp_path / "a.nc")
    assert_array_equal(values, [[1, 1, np.nan]] * 4)
    assert dataset.layout.dt == 0.5


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_a_truncated_netcdf_file_is_named(tmp_path, kind, load):
    path = tmp_path / "cut.nc"
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.createDimension("time", 50)
        file.createDimension("x", 30)
        file.createVariable("u", "f8", ("time", "x"))[:] = 1
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(InputError, match=r"cut\.nc.*truncated"):
        load(path)


def test_zarr_without_axis_names_is_read(tmp_path, field, load):
    zarr.save_array(tmp_path / "a.zarr", field)
    zarr.save_group(tmp_path / "b.zarr", u=field.T, t=np.arange(7.0))
    assert_array_equal(load(tmp_path / "a.zarr")[0], field)
    assert_array_equal(load(tmp_path / "b.zarr")[0], field.transpose(0, 2, 1))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.filterwarnings("ignore:Numcodecs")
def test_zarr_never_unpickles(tmp_path, weather, version, load, trap):
    store = tmp_path / "a.zarr"
    weather.to_zarr(store, zarr_format=version)
    file = store / "time" / (".zarray" if version == 2 else "zarr.json")
    metadata = json.loads(file.read_text())
    if version == 2:
        metadata.update(compressor=None, filters=[{"id": "pickle"}])
    else:
        metadata["codecs"][1:] = [{"name": "numcodecs.pickle", "configuration": {}}]
    file.write_text(json.dumps(metadata))
    (store / "time" / ("0" if version == 2 else "c/0")).write_bytes(pickle.dumps(trap))
    with pytest.raises(InputError, match="pickle"):
        load(store)


def test_public_netcdf_file_needs_no_flags(samples, load):
    values, dataset = load(samples / "fibre-optic-temperature.nc")
    with netCDF4.Dataset(samples / "fibre-optic-temperature.nc") as file:
        assert_array_equal(values, file["Tperturb"][:].T)
    assert (dataset.layout.axes, dataset.layout.dt, dataset.layout.points) == (("z",), 1, {})


def test_grib_is_read_without_an_index_and_named_if_truncated(samples, tmp_path, load):
    pytest.importorskip("cfgrib")
    path = shutil.copyfile(samples / "era5-2mt-2019-03-uk.grib", tmp_path / "era5.grib")
    values, dataset = load(path)
    assert list(tmp_path.iterdir()) == [path]
    assert_array_equal(values, xarray.load_dataset(path, indexpath="")["t2m"])
    assert (dataset.layout.units, dataset.layout.dt, dataset.layout.coordinates["latitude"][0]) == (("K",), 3600, 58)
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(InputError, match=r"era5\.grib.*truncated"):
        load(path)


@pytest.mark.parametrize("series", [False, True])
def test_cell_measures_give_the_sizes_of_the_cells(tmp_path, weather, load, series):
    areas = np.arange(1.0, 16).reshape(3, 5)
    weather["areacello"] = ("lon", "lat"), areas.T
    weather["sst"].attrs["cell_measures"] = "area: areacello volume: volcello"
    for step in range(7) if series else [slice(None)]:
        weather.isel(time=step).to_netcdf(tmp_path / f"a{step if series else ''}.nc")
    layout = load(tmp_path, variable="sst")[1].layout
    assert_array_equal(layout.cell_sizes, areas)
