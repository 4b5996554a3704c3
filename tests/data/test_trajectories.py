import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from data import trajectories
from data.layout import Layout
from data.splits import hold_out, load_splits
from data.support.atomic import atomic
from data.support.errors import InputError
from data.trajectories import Dataset, Trajectory
from tests import toys

NAMES = st.text(st.characters(categories=["L", "N"]), min_size=1, max_size=8)


@given(st.data(), array_shapes(max_dims=3, max_side=4), st.lists(NAMES, min_size=1, max_size=3, unique=True), NAMES)
def test_what_is_written_is_read_back(tmp_path_factory, data, shape, names, unit):
    path, runs = tmp_path_factory.getbasetemp() / "round-trip.h5", {}
    for name in names:
        kind, steps = data.draw(st.sampled_from(["f4", "f8", "i2"])), data.draw(st.integers(1, 5))
        runs[name] = Trajectory(name, data.draw(arrays(kind, (steps, *shape))), {"mu": data.draw(st.floats(-9, 9))})
    trajectories.write(path, Dataset(tuple(runs.values()), Layout(shape, units=(unit,), dt=0.25)))
    found = trajectories.read(path)
    assert (found.layout.shape, found.layout.units, found.layout.dt) == (shape, (unit,), 0.25)
    assert {run.name for run in found.trajectories} == set(names)
    for run in found.trajectories:
        np.testing.assert_array_equal(run.states[:], runs[run.name].states)
        assert run.parameters == runs[run.name].parameters


def newer(file):
    file.attrs["version"] = 2


def other_shape(file):
    file["trajectories/odd/states"] = np.zeros((5, 3))


def no_states(file):
    del file["trajectories/speed0.2/states"]


def linked(file):
    file["elsewhere"] = h5py.ExternalLink("other.h5", "/")


@pytest.mark.parametrize(
    ("damage", "message"),
    [(newer, "newer than"), (other_shape, "not in shape"), (no_states, "states must be"), (linked, "another file")],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, damage, message):
    trajectories.write(tmp_path / "a.h5", toys.waves())
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        damage(file)
    with pytest.raises(InputError, match=message):
        trajectories.read(tmp_path / "a.h5")


def test_a_failed_write_leaves_the_earlier_file_and_no_draft(tmp_path):
    (tmp_path / "a").write_text("whole")
    with pytest.raises(OSError, match="full"), atomic(tmp_path / "a") as draft:
        draft.write_text("half")
        raise OSError("full")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "whole")]


def test_of_many_trajectories_inner_ones_are_held_out_whole():
    kept, held = hold_out(toys.waves(np.arange(11) / 10), "test")
    assert [run.parameters["speed"] for run in held.trajectories] == [0.3, 0.7]
    assert len(kept.trajectories) == 9


def test_of_few_trajectories_later_blocks_are_held_out(tmp_path):
    trajectories.write(tmp_path / "a.h5", toys.waves([0.2], steps=100))
    splits = load_splits(str(tmp_path / "a.h5"))
    parts = [part.trajectories[0].states[:] for part in (splits.train, splits.validation, splits.test)]
    assert [len(part) for part in parts] == [64, 16, 20]
    np.testing.assert_array_equal(np.concatenate(parts), toys.wave(0.2, 100, 1.8))


def test_outputs_and_units_are_stored_and_follow_their_snapshots_through_a_split(tmp_path):
    steps = np.arange(40.0)
    run = Trajectory("a", np.outer(steps, [1, 2]), controls=steps[:, None], outputs=np.outer(steps, [10, 20]))
    labels = {"control_names": ("heat",), "control_units": ("W",), "output_names": ("lift", "drag")}
    trajectories.write(tmp_path / "a.h5", Dataset((run,), Layout((2,)), output_units=("N", ""), **labels))
    for part in hold_out(trajectories.read(tmp_path / "a.h5"), "test"):
        assert part.columns("outputs") == (("lift", "drag"), ("N", ""))
        assert part.columns("controls") == (("heat",), ("W",))
        np.testing.assert_array_equal(part.trajectories[0].outputs, 10 * part.trajectories[0].states[:])
