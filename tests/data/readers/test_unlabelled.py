"""NumPy, MATLAB and plain HDF5: formats whose axes have no names."""

import tracemalloc

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

from data import trajectories
from data.readers.assembly.survey import check_values
from data.sources import open_source
from data.support.errors import InputError


def save(path, **arrays):
    if path.suffix == ".npy":
        np.save(path, *arrays.values())
    elif path.suffix == ".npz":
        np.savez(path, **arrays)
    elif path.name == "v5.mat":
        savemat(path, arrays)
    elif path.name == "v73.mat":
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, values in arrays.items():
                values = np.ascontiguousarray(np.atleast_2d(values).T)
                file[name] = values.view([("real", float), ("imag", float)]) if values.dtype.kind == "c" else values
            file["title"] = np.ones((4, 2), np.uint16)
            file["title"].attrs["MATLAB_class"] = np.bytes_("char")
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


@pytest.fixture(params=["a.npz", "a.h5", "v5.mat", "v73.mat"])
def path(request, tmp_path):
    return tmp_path / request.param


def test_vectors_beside_the_field_give_its_time_axis_and_coordinates(path, field, load):
    stored = field.transpose(1, 2, 0)[:, None]
    values, dataset = load(save(path, u=stored, t=np.arange(7) / 4, x=np.arange(5.0), y=[3.0, 2, 1]))
    assert_array_equal(values, field)
    assert (dataset.layout.axes, dataset.layout.dt, dataset.layout.variables) == (("y", "x"), 0.25, ("u",))
    assert_array_equal(dataset.layout.coordinates["y"], [3, 2, 1])


def test_two_axes_as_long_as_the_times_are_not_guessed_between(path, load):
    square = np.arange(16.0).reshape(4, 4)
    with pytest.raises(InputError, match=r"more than one axis.*--time-axis.*--data\.time_axis"):
        load(save(path, u=square, t=np.arange(4.0)))
    assert_array_equal(load(path, time_axis=-1)[0], square.T)


def test_several_fields_are_listed_and_may_be_stacked(path, field, load):
    with pytest.raises(InputError, match=r"--variable.*u \(7, 3, 5\), v \(7, 3, 5\)"):
        load(save(path, u=field, v=2 * field, t=np.arange(7.0)))
    values, dataset = load(path, variable="v,u")
    assert_array_equal(values, np.stack([2 * field, field], axis=1))
    assert dataset.layout.axes[0] == "variable"
    with pytest.raises(InputError, match="no variable 'w'"):
        load(path, variable="u,w")


def test_complex_values_are_taken_only_if_they_are_real(path, field, load):
    assert_array_equal(load(save(path, u=field + 1e-12j), time_axis=0)[0], field)
    with pytest.raises(InputError, match="is complex"):
        load(save(path, u=field + 1j), time_axis=0)


def test_vectors_that_share_an_axis_are_scattered_points(path, field, load):
    x, y = field[:2, 0]
    _, dataset = load(save(path, u=field[:, 0].T, x=x, y=y, t=np.arange(7.0)))
    assert_array_equal(list(dataset.layout.points.values()), [x, y])


def test_a_meshgrid_is_not_mistaken_for_a_field(path, field, load):
    x, y = np.meshgrid(np.arange(5.0), np.arange(3.0))
    values, dataset = load(save(path, T=field, X=x, Y=y, t=np.arange(7.0)))
    assert_array_equal(values, field)
    assert_array_equal(dataset.layout.points["y"], y)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.h5", "v5.mat", "v73.mat"])
@pytest.mark.parametrize("damage", [lambda raw: raw[:-200], lambda raw: b"garbage" * 50, lambda raw: b""])
def test_a_damaged_file_is_named(tmp_path, name, damage, field, load):
    path = save(tmp_path / name, u=field)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=name):
        load(path, time_axis=0)


def test_a_bare_array_is_taken_time_first_aloud_but_not_from_matlab(tmp_path, field, load, said):
    assert_array_equal(load(save(tmp_path / "a.npy", u=field))[0], field)
    assert "axis 0 of (7, 3, 5) is taken as time" in said.text
    with pytest.raises(InputError, match="nothing says which axis is time"):
        load(save(tmp_path / "v5.mat", u=field))


def test_objects_are_never_unpickled(tmp_path, field, load, trap):
    objects = np.array([trap], object)
    with pytest.raises(InputError, match="Python objects"):
        load(save(tmp_path / "a.npy", u=objects))
    assert_array_equal(load(save(tmp_path / "a.npz", u=field, meta=objects))[0], field)


def test_matlab_structures_are_opened(tmp_path, field, load):
    values, dataset = load(save(tmp_path / "v5.mat", run={"u": field.T, "t": np.arange(7.0), "note": "text"}))
    assert_array_equal(values, field.transpose(0, 2, 1))
    assert dataset.layout.dt == 1


def test_hdf5_scales_packing_and_fill_values_are_honoured(tmp_path, load):
    packed = np.array([[-1, -1, -1], [2, 4, 6], [8, 10, 12]], np.int16)
    with h5py.File(save(tmp_path / "a.h5", u=packed, hour=[0, 6, 12]), "a") as file:
        file["u"].attrs.update(scale_factor=0.5, add_offset=100, _FillValue=-1, units="K")
        file["hour"].attrs["units"] = "hours since 2020-01-01"
        file["hour"].make_scale()
        file["u"].dims[1].attach_scale(file["hour"])
    values, dataset = load(tmp_path / "a.h5")
    assert_array_equal(values, [[np.nan, 101, 104], [np.nan, 102, 105], [np.nan, 103, 106]])
    assert (dataset.layout.dt, dataset.layout.time_units, dataset.layout.units) == (6, "hours", ("K",))


def test_hdf5_groups_with_one_variable_are_trajectories(tmp_path, field, load):
    arrays = {"run10/u": field[:4], "run10/t": np.arange(4), "run2/u": field, "run2/t": np.arange(7)}
    _, dataset = load(save(tmp_path / "a.h5", **arrays))
    assert [(t.name, len(t)) for t in dataset.trajectories] == [("a-run2", 7), ("a-run10", 4)]


def test_hdf5_values_kept_in_another_file_are_refused(tmp_path, load):
    (tmp_path / "private").write_bytes(bytes(96))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("u", (4, 3), float, external=[(str(tmp_path / "private"), 0, 96)])
    with pytest.raises(InputError, match="refers to another file"):
        load(tmp_path / "a.h5")


@pytest.mark.parametrize("name", ["a.npy", "a.h5"])
def test_a_large_file_is_converted_block_by_block(tmp_path, name, monkeypatch):
    big = np.random.default_rng(0).normal(size=(5000, 200))
    path = save(tmp_path / name, u=big)
    monkeypatch.setattr(trajectories, "BLOCK_VALUES", 25_000)
    tracemalloc.start()
    try:
        dataset = open_source([path], time_axis=1)
        check_values(dataset)
        trajectories.write(tmp_path / "out.h5", dataset)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < big.nbytes / 4
    assert_array_equal(trajectories.read(tmp_path / "out.h5").trajectories[0].states[:], big.T)


@pytest.mark.parametrize(("name", "dt"), [("KS_chaotic.mat", 0.4), ("burgers_complex_dtype.mat", 0.1)])
def test_public_matlab_files_need_no_flags(samples, name, dt, load):
    values, dataset = load(samples / name)
    expected = loadmat(samples / name)
    assert_array_equal(values, expected["usol"].real.T)
    assert_allclose(dataset.layout.coordinates["x"], expected["x"].ravel())
    assert dataset.layout.dt == dt
