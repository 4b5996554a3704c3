from dataclasses import replace

import numpy as np
import pytest

from data.cell_sizes import cell_sizes, natural_sizes
from data.layout import Layout
from data.mesh import Mesh, unstructured
from data.support.errors import InputError
from data.trajectories import Dataset, Trajectory
from estimators.reduction.basis import fit_basis
from estimators.reduction.projection import project

EARTH = 4 * np.pi * 6371e3**2
LINE = Layout((4,), ("x",), {"x": np.array([7.0, 3, 1, 0])})


def sizes_of(spec, layout):
    return cell_sizes(str(spec), layout, np.ones(layout.size, bool))


def test_a_grids_cells_reach_halfway_to_their_neighbours():
    np.testing.assert_allclose(sizes_of("grid", LINE), [4, 3, 1.5, 1])


def test_the_cells_of_the_globe_add_up_to_its_area_across_the_date_line():
    ticks = {"lat": np.arange(90.0, -91, -5), "lon": (np.arange(0.0, 360, 10) + 180) % 360 - 180}
    sizes = sizes_of("auto", Layout((37, 36), ("lat", "lon"), ticks)).reshape(37, 36)
    assert sizes.sum() == pytest.approx(EARTH)
    assert sizes[6, 0] / sizes[18, 5] == pytest.approx(0.5)
    points = dict(zip(ticks, np.meshgrid(*ticks.values(), indexing="ij"), strict=True))
    curvilinear = natural_sizes(Layout((37, 36), points=points)).reshape(37, 36)
    np.testing.assert_allclose(curvilinear[1:-1], sizes[1:-1], rtol=1e-3)


def test_a_meshs_cells_are_measured_and_shared_among_their_corners():
    pytest.importorskip("vtkmodules")
    corners = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1], [4, 0]])
    mesh = unstructured(corners, np.array([9, 5]), np.array([4, 3]), np.array([0, 1, 2, 3, 1, 4, 2]))
    np.testing.assert_allclose(sizes_of("mesh", Layout((2,), mesh=replace(mesh, on="cells"))), [1, 1.5])
    np.testing.assert_allclose(sizes_of("auto", Layout((5,), mesh=mesh)), [0.25, 0.75, 0.75, 0.25, 0.5])
    boxes = Mesh("rectilinear", {"x": np.array([0.0, 1, 3]), "y": np.array([0.0, 2, 5]), "z": np.arange(2.0)}, "cells")
    np.testing.assert_allclose(sizes_of("mesh", Layout((2, 2), mesh=boxes)), [2, 4, 3, 6])
    with pytest.raises(InputError, match="mesh does not fit the field"):
        sizes_of("mesh", Layout((3,), mesh=mesh))


def test_stated_measures_come_first_and_may_be_missing_at_masked_points():
    layout = replace(LINE, cell_sizes=np.array([1, 2, np.nan, 4]))
    np.testing.assert_array_equal(cell_sizes("auto", layout, np.arange(4) != 2), [1, 2, 0, 4])
    with pytest.raises(InputError, match="point 2 has the size nan"):
        sizes_of("auto", layout)


def test_a_file_gives_the_sizes_flat_or_in_the_fields_shape(tmp_path):
    layout, sizes = Layout((2, 3)), np.arange(1.0, 7)
    np.save(tmp_path / "shaped.npy", sizes.reshape(2, 3))
    np.savez(tmp_path / "flat.npz", area=sizes)
    np.savetxt(tmp_path / "shaped.csv", sizes.reshape(2, 3), delimiter=",")
    (tmp_path / "named.csv").write_text("cell,area\n" + "".join(f"c{size:g},{size}\n" for size in sizes))
    for file in tmp_path.iterdir():
        np.testing.assert_array_equal(sizes_of(file, layout), sizes)
    with pytest.raises(InputError, match=r"shape \(2, 3\), and the field has \(3, 2\)"):
        sizes_of(tmp_path / "shaped.npy", Layout((3, 2)))


@pytest.mark.parametrize(("spec", "words"), [("auto", "neither"), ("mesh", "no mesh"), ("cells", "no such file")])
def test_sizes_that_the_data_lack_are_refused(spec, words):
    with pytest.raises(InputError, match=words):
        sizes_of(spec, Layout((4,)))
    np.testing.assert_array_equal(natural_sizes(Layout((4,))), 1)


@pytest.mark.parametrize("gaps", [False, True])
def test_a_cell_of_twice_the_size_counts_as_two_cells(gaps):
    generator, counts = np.random.default_rng(0), np.arange(12) % 3 + 1
    states = 3 + generator.standard_normal((40, 12)) * 0.01
    states += generator.standard_normal((40, 4)) * [4, 3, 2, 0.1] @ generator.standard_normal((4, 12))
    states[:, 5] = np.nan
    if gaps:
        states[[3, 9, 20], [1, 2, 7]] = np.nan

    def fitted(values, sizes):
        data = Dataset((Trajectory("t", values),), Layout(values.shape[1:]))
        basis = fit_basis(data, 3, centre=True, scale=True, sizes=sizes)
        return basis.orthonormal, basis.reconstruct(project(data, basis)[0].coordinates)

    (orthonormal, weighed), (_, split) = fitted(states, counts / 7), fitted(states.repeat(counts, 1), None)
    assert orthonormal
    np.testing.assert_allclose(weighed.repeat(counts, 1), split, atol=2e-3 if gaps else 1e-9)
    assert np.nanmax(np.abs(weighed - fitted(states, None)[1])) > 0.02
