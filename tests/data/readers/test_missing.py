"""Fill values, valid ranges and packing, in files written by xarray, netCDF4, h5py and Zarr."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from data.sources import as_dataset, open_source
from data.support.errors import InputError

xarray = pytest.importorskip("xarray")
netCDF4 = pytest.importorskip("netCDF4")
zarr = pytest.importorskip("zarr")
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:saving variable")

NAN = np.nan
ORDERS = st.permutations(["time", "y", "x"])


def random_field(seed, dims):
    """Whole numbers with true zeros and holes, as they should come back, and as they are stored."""
    rng = np.random.default_rng(seed)
    values = rng.integers(0, 4, (6, 3, 5)) * rng.integers(1, 30, (6, 3, 5)).astype(float)
    values[rng.random(values.shape) < 0.1] = NAN
    stored = xarray.DataArray(values, dims=("time", "y", "x")).transpose(*dims)
    return stored.transpose("time", ...).values, stored


@given(
    st.sampled_from(["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4_CLASSIC", "NETCDF4", 2, 3]),
    st.sampled_from(
        [
            {"dtype": "f4"},
            {"dtype": "f8", "_FillValue": -9999.0},
            {"dtype": "f4", "_FillValue": None, "missing_value": np.float32(1e20)},
            {"dtype": "i4", "_FillValue": -1},
            {"dtype": "i2", "_FillValue": -32768, "scale_factor": 0.25, "add_offset": 10.0},
            {"dtype": "i1", "_FillValue": -128, "scale_factor": np.float32(1), "add_offset": np.float32(5)},
        ]
    ),
    ORDERS,
    st.integers(0, 99),
)
@settings(max_examples=30)
def test_what_xarray_writes_comes_back(tmp_path_factory, kind, encoding, dims, seed):
    expected, stored = random_field(seed, dims)
    dataset, folder = stored.to_dataset(name="u").assign_coords(time=np.arange(6) / 2), tmp_path_factory.mktemp("x")
    if kind in (2, 3):
        dataset.to_zarr(folder / "a.zarr", zarr_format=kind, encoding={"u": encoding}, consolidated=False)
    else:
        dataset.to_netcdf(folder / "a.nc", format=kind, encoding={"u": encoding})
    assert_array_equal(open_source([folder]).trajectories[0].states[:], expected)


@given(
    st.sampled_from(["h5", 2, 3]),
    st.sampled_from(["<f2", "<f4", ">f8", "<i2", ">i4", "u1", "<u8"]),
    st.booleans(),
    st.booleans(),
    ORDERS,
    st.integers(0, 99),
)
@settings(max_examples=30)
def test_what_h5py_and_zarr_write_comes_back(tmp_path_factory, kind, dtype, holes, compressed, dims, seed):
    expected, stored = random_field(seed, dims)
    fill, folder = 255 * holes, tmp_path_factory.mktemp("h")  # zero is the default, and marks nothing
    values, beside = stored.fillna(fill).values.astype(dtype), {"t": np.r_[:6.0], "y": np.r_[:3.0], "x": np.r_[:5.0]}
    if kind == "h5":
        with h5py.File(folder / "a.h5", "w") as file:
            file.create_dataset("u", data=values, fillvalue=fill, compression="gzip" if compressed else None)
            file.update(beside)
    else:
        root = zarr.open_group(folder / "a.zarr", zarr_format=kind)
        root.create_array(
            "u", data=values, fill_value=fill, chunks=(4, 4, 4), compressors="auto" if compressed else None
        )
        for name, vector in beside.items():
            root[name] = vector
    assert_array_equal(open_source([folder]).trajectories[0].states[:], expected if holes else np.nan_to_num(expected))


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    ("dtype", "stored", "attributes"),
    [
        ("f4", [-99, -3, 0, 45.1, 50], {"valid_range": np.float32([-3, 45.1])}),
        ("f8", [-99, -3, 0, 45, 50], {"valid_min": 0.0}),
        ("i2", [-1, 0, 10, 100, 101], {"valid_range": np.int16([0, 100]), "scale_factor": 0.5, "add_offset": 273.0}),
        ("i2", [-32767, 0, 1, 2, 3], {"scale_factor": 0.01}),
        ("i4", [-2147483647, 0, 1, 2, 3], {}),
        ("i2", [-9, -8, 0, 2, 3], {"missing_value": np.int16([-9, -8])}),
        ("i1", [-1, -56, 0, 2, 3], {"_Unsigned": "true", "valid_max": np.int8(-6), "missing_value": np.int8(-1)}),
    ],
)
def test_netcdf_is_masked_and_unpacked_as_by_its_own_library(tmp_path, load, kind, dtype, stored, attributes):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=kind) as file:
        file.createDimension("time", 2)
        file.createDimension("x", 5)
        variable = file.createVariable("u", dtype, ("time", "x"))
        variable[:] = np.array([stored] * 2, dtype)
        variable.setncatts(attributes)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        expected = file["u"][:].astype(float).filled(NAN)
    assert np.isnan(expected).any()
    assert_allclose(load(tmp_path / "a.nc")[0], expected)
    if "valid_range" in attributes:
        assert_allclose(as_dataset(xarray.load_dataset(tmp_path / "a.nc")).trajectories[0].states[:], expected)


def test_a_range_of_floats_on_packed_values_is_in_unpacked_units(tmp_path, load):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["air"] = np.int16([[-32000, -20000, 0]] * 2)
        file["air"].attrs.update(scale_factor=0.01, add_offset=477.65, valid_range=[185.0, 331.0])
    assert_allclose(load(tmp_path / "a.h5")[0][0], [NAN, 277.65, NAN])


@pytest.mark.parametrize("how", ["link", "storage", "virtual"])
def test_a_netcdf_4_file_reaches_no_other_file(tmp_path, load, how):
    xarray.Dataset({"v": (("time", "x"), np.ones((4, 3)))}).to_netcdf(tmp_path / "a.nc")
    with h5py.File(tmp_path / "private.h5", "w") as file:
        file["u"] = np.ones((4, 3))
    with h5py.File(tmp_path / "a.nc", "a") as file:
        if how == "link":
            file["u"] = h5py.ExternalLink(tmp_path / "private.h5", "u")
        elif how == "storage":
            file.create_dataset("u", (4, 3), float, external=[(str(tmp_path / "private.h5"), 0, 96)])
        else:
            layout = h5py.VirtualLayout((4, 3), float)
            layout[:] = h5py.VirtualSource(tmp_path / "private.h5", "u", (4, 3))
            file.create_virtual_dataset("u", layout)
    with pytest.raises(InputError, match="'u' refers to another file"):
        load(tmp_path / "a.nc", variable="u")


def test_an_attribute_called_fill_value_marks_holes(tmp_path, load):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["u"] = [[0.0, -999, 2], [3, -999, 5]]
        file["u"].attrs["fill_value"] = -999
    assert_array_equal(load(tmp_path / "a.h5")[0], [[0, NAN, 2], [3, NAN, 5]])


@pytest.mark.parametrize(("kind", "fill"), [(3, 65535), (3, None), (2, 65535), (2, 0), (3, 0)])
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_a_packed_zero_in_zarr_is_data_unless_it_is_the_declared_mark(tmp_path, load, kind, fill):
    dataset = xarray.Dataset({"sst": (("time", "x"), [[271.0, 272], [273, 271]])})
    encoding = {"sst": {"dtype": "u2", "scale_factor": 0.5, "add_offset": 271.0, "_FillValue": fill}}
    dataset.to_zarr(tmp_path / "a.zarr", zarr_format=kind, encoding=encoding, consolidated=False)
    lowest = NAN if fill == 0 else 271
    assert_array_equal(load(tmp_path / "a.zarr")[0], [[lowest, 272], [273, lowest]])
