import multiprocessing
import os
import signal
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from data import trajectories
from data.layout import Layout
from data.mesh import unstructured
from data.readers.formats.openfoam.polymesh import polyhedra
from data.sources import open_source
from data.support.errors import InputError
from data.writers import Block, Record, write_fields
from tests import vtk_meshes as vtk

RNG = np.random.default_rng(0)


def written(path, layout, fields, **series):
    write_fields(path, layout, Record(np.arange(len(fields)) / 4, [Block({"states": fields}, series)]))
    entries = list(ElementTree.parse(path).iter("DataSet"))
    assert [float(entry.get("timestep")) for entry in entries] == [step / 4 for step in range(len(fields))]
    return vtk.read(path.parent / entries[-1].get("file"))


def volumes(grid):
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    return vtk.get(sizes.GetOutput().GetCellData(), "Volume")


@pytest.mark.parametrize("on", ["points", "cells"])
@pytest.mark.parametrize("kind", vtk.KINDS)
def test_the_mesh_that_was_read_is_written_after_a_trip_through_the_native_file(tmp_path, kind, on):
    grid = vtk.make(kind, RNG)
    count = len(vtk.places(grid, on))
    vtk.put(grid.GetPointData() if on == "points" else grid.GetCellData(), U=RNG.random((count, 3)), p=np.ones(count))
    trajectories.write(tmp_path / "a.h5", open_source([vtk.write(grid, tmp_path / f"a.{vtk.SUFFIXES[kind]}")]))
    fields = RNG.random((3, 4, count))
    found = written(tmp_path / "out.pvd", trajectories.read(tmp_path / "a.h5").layout, fields, alarm=np.arange(3) > 1)
    data = found.GetPointData() if on == "points" else found.GetCellData()
    assert_array_equal(vtk.get(data, "U"), fields[-1, :3].T)
    assert_allclose(vtk.places(found, "cells"), vtk.places(grid, "cells"))
    cells = range(grid.GetNumberOfCells())
    assert list(map(found.GetCellType, cells)) == list(map(grid.GetCellType, cells))
    assert vtk.get(found.GetFieldData(), "alarm") == 1
    assert_array_equal(open_source([tmp_path / "out.pvd"]).trajectories[0].states[:], fields)


def test_blocks_become_one_mesh_of_the_same_cells(tmp_path):
    blocks, image, loose = (
        vtk.model.vtkMultiBlockDataSet(),
        vtk.model.vtkImageData(),
        vtk.make("unstructured", RNG, [42]),
    )
    image.SetDimensions(3, 2, 2)
    loose.SetPoints(vtk.points_of(2 * vtk.CUBE))
    for i, grid in enumerate((image, loose, loose)):
        vtk.put(grid.GetCellData(), p=np.ones(grid.GetNumberOfCells()))
        blocks.SetBlock(i, grid)
    layout = open_source([vtk.write(blocks, tmp_path / "a.vtm")]).layout
    assert_allclose(volumes(written(tmp_path / "out.pvd", layout, np.ones((1, 4)))), [1, 1, 8, 8])


def test_openfoams_faces_become_cells_in_the_undecomposed_order(tmp_path):
    points = np.concatenate([vtk.CUBE, vtk.CUBE[4:] + np.array([0, 0, 2])])
    upper = [[corner + 4 for corner in face] for face in vtk.FACES[1:]]
    faces = np.array([vtk.FACES[1], vtk.FACES[0], *vtk.FACES[2:], *upper])
    part = (points, np.arange(12) * 4, faces.ravel(), np.repeat([0, 1], [6, 5]), np.array([1]), np.array([1, 0]))
    found = written(tmp_path / "out.pvd", Layout((2,), mesh=polyhedra([part])), np.ones((1, 2)))
    assert_allclose(volumes(found), [2, 1])


def test_a_grid_without_a_mesh_has_longitude_as_x(tmp_path):
    layout = Layout((2, 3), ("lon", "lat"), {"lon": np.r_[7.0, 8], "lat": np.r_[50.0, 49, 48]}, variables=('a<"&',))
    field = 100 * layout.coordinates["lon"][:, None] + layout.coordinates["lat"]
    found = written(tmp_path / "Zürich.pvd", layout, field[None])
    assert_array_equal(vtk.get(found.GetPointData(), "a___"), vtk.places(found, "points") @ [100, 1, 0])


def test_a_series_replaces_the_earlier_one_whole_or_not_at_all(tmp_path):
    def failing():
        yield Block({"states": np.zeros((1, 3))})
        raise InputError("stopped")

    layout = Layout((3,), points={"x": np.r_[0.0, 1, 4]})
    for steps in (5, 2):
        written(tmp_path / "out.pvd", layout, np.ones((steps, 3)))
    with pytest.raises(InputError):
        write_fields(tmp_path / "out.pvd", layout, Record(np.arange(2.0), failing()))
    assert sorted(path.suffix for path in tmp_path.rglob("*")) == ["", ".pvd", ".vtu", ".vtu"]
    assert_array_equal(open_source([tmp_path / "out.pvd"]).trajectories[0].states[:], np.ones((2, 3)))


def test_a_stored_mesh_that_points_outside_itself_is_refused(tmp_path):
    mesh = unstructured(np.eye(3), [5], [3], [0, 1, 99])
    with pytest.raises(InputError, match="mesh does not fit"):
        written(tmp_path / "out.pvd", Layout((3,), mesh=mesh), np.ones((1, 3)))


def test_a_rerun_clears_away_what_a_killed_writer_left(tmp_path):
    def blocks(killed):
        yield Block({"states": np.ones((1, 3))})
        if killed:
            os.kill(os.getpid(), signal.SIGKILL)

    def write(killed):
        write_fields(tmp_path / "f.pvd", Layout((3,)), Record(np.arange(1.0), blocks(killed)))

    process = multiprocessing.get_context("fork").Process(target=write, args=(True,))
    process.start(), process.join()
    assert process.exitcode == -signal.SIGKILL and list(tmp_path.glob(".*/*.vts"))
    write(killed=False)
    assert sorted(path.name[:7] for path in tmp_path.iterdir()) == ["f-steps", "f.pvd"]
