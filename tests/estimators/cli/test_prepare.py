from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from data import sources, trajectories
from data.support.errors import InputError
from estimators.cli import prepare

FIELD = np.random.default_rng(0).normal(size=(10, 4))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("b.npz", u=FIELD.T, t=np.arange(10) / 2, x=[0.0, 0.1, 0.2, 0.3])
    np.savez("a.npz", u=-FIELD.T, t=np.arange(10) / 2)
    return tmp_path


def prepared(line):
    prepare.main([*line.split(), "--out", "out.h5"])
    return trajectories.read("out.h5")


def test_sources_keep_their_order_and_parameters():
    dataset = prepared("b.npz a.npz --parameter Re=40,60 --parameter mu=1,2")
    assert [t.parameters for t in dataset.trajectories] == [{"Re": 40, "mu": 1}, {"Re": 60, "mu": 2}]
    assert_array_equal([t.states[:] for t in dataset.trajectories], [FIELD, -FIELD])
    assert dataset.layout.dt == 0.5


@pytest.mark.parametrize(("split", "span"), [("train", slice(8)), ("test", slice(8, 10))])
def test_files_are_split_in_time(split, span):
    (trajectory,) = prepared(f"b.npz --split {split}").trajectories
    assert_array_equal(trajectory.states[:], FIELD[span])
    assert_array_equal(trajectory.times, np.arange(10)[span] / 2)


def test_a_built_in_system_gives_the_whole_of_its_own_split(monkeypatch):
    splits = {"train": sources.as_dataset(FIELD), "test": sources.as_dataset(-FIELD)}
    monkeypatch.setattr(sources, "system", lambda name: SimpleNamespace(dataset=splits.get))
    assert_array_equal(prepared("burgers").trajectories[0].states[:], FIELD)
    assert_array_equal(prepared("burgers --split test").trajectories[0].states[:], -FIELD)


def test_readings_match_by_time_and_name_and_controls_by_row(folder):
    (folder / "b.csv").write_text("time,north,south\n0,8,8\n0,1,2\n1.0,3,\n")
    (folder / "a.csv").write_text("SOUTH,time,North\n6,0.5,5\n")
    (folder / "u.csv").write_text("valve\n" + "".join(f"{step}\n" for step in range(10)))
    dataset = prepared("b.npz a.npz --readings b.csv a.csv --controls u.csv u.csv --split train")
    assert (dataset.reading_names, dataset.control_names) == (("north", "south"), ("valve",))
    first, second = dataset.trajectories
    assert_array_equal(first.readings[:3], [[1, 2], [np.nan, np.nan], [3, np.nan]])
    assert_array_equal(second.readings[1], [5, 6])
    assert_array_equal(second.controls[:, 0], np.arange(8))


@pytest.mark.parametrize(
    ("table", "flag", "cause"),
    [
        ("a\n1\n2\n", "readings", "2 rows for 10 snapshots"),
        ("time,a\n50,1\n51,2\n", "readings", "no row falls on a snapshot"),
        ("time,a\n0,1\n1,2\n", "controls", "no 'a' for step 3"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(folder, table, flag, cause):
    (folder / "t.csv").write_text(table)
    with pytest.raises(InputError, match=cause):
        prepared(f"b.npz --{flag} t.csv")


@pytest.mark.parametrize("step", [0, 6])
def test_an_infinity_is_named_and_harms_no_earlier_file(folder, step):
    values = np.where(np.arange(4) == 0, np.nan, FIELD)
    np.savez("c.npz", u=values, t=np.arange(10), x=[0.0, 0.1, 0.2, 0.3])
    assert np.isnan(prepared("c.npz").trajectories[0].states[:][:, 0]).all()
    earlier = (folder / "out.h5").read_bytes()
    values[step, 2] = np.inf
    np.savez("c.npz", u=values, t=np.arange(10), x=[0.0, 0.1, 0.2, 0.3])
    with pytest.raises(InputError, match=rf"point 2 \(x=0.2\) is inf in trajectory 'c' at step {step} "):
        prepared("c.npz")
    assert (folder / "out.h5").read_bytes() == earlier


@pytest.mark.parametrize("source", ["out.h5", "*.h5", "link.h5"])
def test_a_source_is_never_overwritten(folder, source):
    prepared("b.npz")
    (folder / "link.h5").symlink_to("out.h5")
    with pytest.raises(InputError, match="would overwrite"):
        prepared(source)


def test_a_public_native_file_is_copied_unchanged(samples):
    prepare.main([str(samples / "era5-uk-test.h5"), "--out", "out.h5"])
    copy, original = (trajectories.read(path) for path in ("out.h5", samples / "era5-uk-test.h5"))
    assert_array_equal(copy.trajectories[0].states[:], original.trajectories[0].states[:])
    assert (copy.layout.axes, copy.layout.dt) == (original.layout.axes, original.layout.dt)


def test_a_malformed_parameter_shows_the_form(capsys):
    with pytest.raises(SystemExit):
        prepared("b.npz --parameter Re")
    assert "NAME=V1,V2" in capsys.readouterr().err


def test_outputs_are_set_beside_the_snapshots_by_time(folder):
    (folder / "forces.csv").write_text("time,lift,drag\n1.0,3,4\n0,1,2\n")
    dataset = prepared("b.npz --outputs forces.csv")
    assert dataset.output_names == ("lift", "drag")
    assert_array_equal(dataset.trajectories[0].outputs[:3], [[1, 2], [2, 3], [3, 4]])


def test_a_second_table_is_converted_to_the_units_of_the_first_which_the_file_keeps(folder):
    (folder / "b.csv").write_text("heat (kW)\n" + "2\n" * 10)
    (folder / "a.csv").write_text("Heat [W]\n" + "500\n" * 10)
    dataset = prepared("b.npz a.npz --controls b.csv a.csv --resample 1")
    assert dataset.columns("controls") == (("heat",), ("kW",))
    assert_array_equal(dataset.trajectories[1].controls, [[0.5]] * 5)
    assert_array_equal(dataset.trajectories[1].states[:], -FIELD[::2])
