"""Exodus II, Modelica's results, and series whose times stand in a table beside them."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from data.support.errors import InputError

TIMES = np.arange(4) / 4
X, Y = np.tile([0.0, 1, 3], 2), np.repeat([0.0, 2], 3)
NODAL = dict(zip(["temp", "disp_x", "disp_y"], np.random.default_rng(0).normal(size=(3, 4, 6)), strict=True))


def write_exodus(path, kind="NETCDF3_64BIT_OFFSET", times=TIMES):
    """Two blocks of a quadrilateral each, which share an edge. Only the second has the element variable."""
    netCDF4 = pytest.importorskip("netCDF4")
    pytest.importorskip("vtkmodules")
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.setncatts({"api_version": np.float32(7), "version": np.float32(7), "title": "two blocks"})
        file.setncatts({"floating_point_word_size": np.int32(8), "file_size": np.int32(1)})
        sizes = {"len_string": 33, "len_name": 33, "len_line": 81, "four": 4, "time_step": None, "num_dim": 2}
        sizes |= {"num_nodes": 6, "num_elem": 2, "num_el_blk": 2, "num_nod_var": 3, "num_elem_var": 1}
        sizes |= {f"num_{what}{b}": size for b in (1, 2) for what, size in (("el_in_blk", 1), ("nod_per_el", 4))}
        for name, size in sizes.items():
            file.createDimension(name, size)

        def put(name, dtype, dims, values, /, **attributes):
            if dtype == "S1":
                values = np.array(values, "S33").view("S1").reshape(-1, 33)
            file.createVariable(name, dtype, dims.split()).setncatts(attributes)
            file[name][:] = values

        put("time_whole", "f8", "time_step", times)
        put("eb_status", "i4", "num_el_blk", [1, 1])
        put("eb_prop1", "i4", "num_el_blk", [1, 2], name="ID")
        put("coordx", "f8", "num_nodes", X)
        put("coordy", "f8", "num_nodes", Y)
        for b, nodes in ((1, [1, 2, 5, 4]), (2, [2, 3, 6, 5])):
            put(f"connect{b}", "i4", f"num_el_in_blk{b} num_nod_per_el{b}", [nodes], elem_type="QUAD4")
        put("name_nod_var", "S1", "num_nod_var len_name", list(NODAL))
        for i, values in enumerate(NODAL.values(), 1):
            put(f"vals_nod_var{i}", "f8", "time_step num_nodes", values)
        put("name_elem_var", "S1", "num_elem_var len_name", ["stress"])
        put("elem_var_tab", "i4", "num_el_blk num_elem_var", [[0], [1]])
        put("vals_elem_var1eb2", "f8", "time_step num_el_in_blk2", 7 + TIMES[:, None])


@pytest.mark.parametrize(("name", "kind"), [("out.e", "NETCDF3_64BIT_OFFSET"), ("out.e-s002", "NETCDF4")])
def test_exodus_has_each_node_once_at_its_undisplaced_position(tmp_path, load, name, kind):
    write_exodus(tmp_path / name, kind)
    values, dataset = load(tmp_path / name)
    layout = dataset.layout
    assert (layout.variables, layout.dt, layout.mesh.arrays["types"].tolist()) == (tuple(NODAL), 0.25, [9, 9])
    assert_array_equal(values, np.stack(list(NODAL.values()), 1))
    assert_array_equal(list(layout.points.values()), [X, Y])
    assert load(tmp_path / name, variable="disp")[1].layout.variables == ("disp_x", "disp_y")
    values, dataset = load(tmp_path / name, variable="stress")
    assert_array_equal(values, np.c_[[np.nan] * 4, 7 + TIMES])
    assert_array_equal(dataset.layout.points["x"], [0.5, 2])


def test_the_exodus_files_of_a_parallel_run_are_one_run_and_none_may_be_missing(tmp_path, load):
    for rank in range(2):
        write_exodus(tmp_path / f"out.e.2.{rank}")
    assert_array_equal(load(tmp_path / "out.e.*", variable="temp")[0], np.tile(NODAL["temp"], 2))
    with pytest.raises(InputError, match="1 of 2 processors"):
        load(tmp_path / "out.e.2.1")


@pytest.mark.parametrize("kind", ["NETCDF3_64BIT_OFFSET", "NETCDF4"])
@pytest.mark.parametrize("kept", [-20, 900])
def test_a_truncated_exodus_file_is_refused(tmp_path, load, kind, kept):
    write_exodus(path := tmp_path / "out.e", kind)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match="truncated"):
        load(path)


def write_modelica(path, places, data, form="binTrans"):
    def text(lines):
        return np.array([list(line.ljust(40)) for line in lines])

    matrices = {"name": text(places), "description": text(["Heat [K|degC]"] * len(places))}
    matrices |= {"dataInfo": np.int32([[*place, 0, -1] for place in places.values()])}
    matrices |= {"data_1": np.array([[0, 5.0], [9, 5]]), "data_2": data}
    if form == "1.0":
        matrices = {"names": text(places), "data": data}
    matrices = {name: matrix.T.copy() if form == "binTrans" else matrix for name, matrix in matrices.items()}
    matrices = {"Aclass": text(["Atrajectory", *(["1.0"] if form == "1.0" else ["1.1", "", form])])} | matrices
    joined = {n: np.array(["".join(row) for row in m]) if m.dtype.kind == "U" else m for n, m in matrices.items()}
    scipy.io.savemat(path, joined, format="4")


@pytest.mark.parametrize("form", ["binTrans", "binNormal", "1.0"])
def test_a_modelica_result_gives_its_array_in_the_order_of_the_indices(tmp_path, load, form):
    data = np.c_[[0, 2, 2, 4, 4], np.random.default_rng(0).normal(size=(5, 5))]
    names = ["Time", "rod.T[10]", "der(rod.T[2])", "rod.T[2]", "der(rod.T[10])", "heater.Q"]
    write_modelica(tmp_path / "a.mat", {name: (2 * bool(i), i + 1) for i, name in enumerate(names)}, data, form)
    values, dataset = load(tmp_path / "a.mat")
    assert_array_equal(values, data[::2][:, [3, 1]])
    assert (dataset.layout.variables, dataset.layout.dt) == (("rod.T",), 2)
    assert dataset.layout.units == ("" if form == "1.0" else "K",)


def test_modelicas_aliases_signs_and_constants_are_resolved(tmp_path, load):
    data = np.c_[TIMES, 1 + TIMES, 3 * TIMES]
    places = {"time": (0, 1), "wall[1].T[1]": (2, 2), "wall[1].T[2]": (2, -3), "wall[2].T[1]": (1, -2)}
    write_modelica(tmp_path / "a.mat", places | {"wall[2].T[2]": (2, 2), "q[1]": (2, 2), "q[2]": (2, 3)}, data)
    with pytest.raises(InputError, match=r"several fields.*wall\.T \(4, 2, 2\), q \(4, 2\)"):
        load(tmp_path / "a.mat")
    values = load(tmp_path / "a.mat", variable="wall.T")[0]
    assert_array_equal(values.reshape(4, 4), np.c_[1 + TIMES, -3 * TIMES, [-5] * 4, 1 + TIMES])


def test_an_array_is_chosen_from_the_columns_of_a_modelica_table(tmp_path, load):
    rows = "".join(f"{t},{t + 1.5},7,{t * t}\n" for t in TIMES)
    (tmp_path / "a.csv").write_text('"time","rod.T[1]","der(rod.T[1])","rod.T[2]"\n' + rows)
    assert_array_equal(load(tmp_path / "a.csv", variable="rod.T")[0], np.c_[TIMES + 1.5, TIMES**2])


@pytest.mark.parametrize("source", [".", "out_line_*.csv", "out_line_000[1-9].csv"])
def test_mooses_samples_take_their_times_from_the_table_beside_them(tmp_path, load, source):
    times = [0, 1, 1.5, 2.5, 4]
    (tmp_path / "out_line_time.csv").write_text("time,timestep\n" + "".join(f"{t},{i}\n" for i, t in enumerate(times)))
    for label, t in [*((f"{i:04}", t) for i, t in enumerate(times)), ("LATEST", 4)]:
        (tmp_path / f"out_line_{label}.csv").write_text(
            f"id,u,x,y,z\n0,{t},0,0,0\n0.5,{2 * t},0.5,0,0\n" * bool(t) + "\n"
        )
    values, dataset = load(tmp_path / source, resample=1)
    assert_allclose(values, np.outer([1, 2, 3, 4], [1, 2]))
    assert dataset.layout.variables == ("u",)
    (tmp_path / "out_line_time.csv").write_text("time,timestep\n1,1\n2,2\n")
    with pytest.raises(InputError, match="2 times, which do not match the 4 files"):
        load(tmp_path / source)


def test_a_plain_list_of_times_serves_any_series_that_it_fits(tmp_path, load, said):
    for step in range(4):
        np.save(tmp_path / f"frame_{step}.npy", np.full((2, 3), step))
    np.savetxt(tmp_path / "times.txt", TIMES)
    assert load(tmp_path)[1].layout.dt == 0.25
    np.savetxt(tmp_path / "times.txt", TIMES[:3])
    assert load(tmp_path)[1].layout.dt == 1
    assert "It is not used" in said.text
