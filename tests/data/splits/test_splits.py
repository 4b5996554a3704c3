import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from data import trajectories
from data.layout import Layout
from data.sources import as_dataset
from data.splits import conformed, load_splits, overlap_notes
from data.support.errors import InputError
from data.trajectories import Dataset, Trajectory

xarray = pytest.importorskip("xarray")

RNG = np.random.default_rng(0)
FIELD = 280 + RNG.normal(size=(100, 4, 4)).cumsum(axis=0)
GRID = {"time": np.arange(100) / 2, "lat": [50.0, 49, 48, 47], "lon": [-2.0, -1, 0, 1]}
WEATHER = xarray.Dataset({"u": (list(GRID), FIELD), "v": (list(GRID), -FIELD)}, GRID)
TRAINING = as_dataset(WEATHER, variable="u,v")


@pytest.mark.parametrize(
    "changed",
    [
        WEATHER.transpose("lon", "time", "lat"),
        WEATHER.rename(lat="latitude", lon="Longitude").transpose("time", "Longitude", "latitude"),
        WEATHER.sortby("lat"),
        WEATHER.assign_coords(lon=WEATHER.lon % 360).sortby("lon"),
        WEATHER.stack(point=("lon", "lat")).reset_index("point"),
    ],
)
def test_other_data_are_put_in_the_training_order(changed):
    found = conformed(as_dataset(changed, variable="v,u"), TRAINING.layout)
    assert_array_equal(found.trajectories[0].states[:], TRAINING.trajectories[0].states[:])


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        (WEATHER.assign_coords(lat=WEATHER.lat + 0.1), "other 'lat' coordinates"),
        (WEATHER.rename(lat="a", lon="b").transpose("time", "b", "a"), "other 'lat' coordinates"),
        (WEATHER.isel(time=slice(None, None, 2)), "time step of 1, but training had 0.5"),
        (WEATHER.isel(lat=[0, 1]), "shape"),
    ],
)
def test_data_on_another_grid_or_step_are_refused(changed, cause):
    with pytest.raises(InputError, match=cause):
        conformed(as_dataset(changed, variable="u,v"), TRAINING.layout)


def test_steps_are_compared_in_their_units_and_far_coordinates_by_their_spacing():
    layout = Layout((4,), ("x",), {"x": 5e6 + np.arange(4.0) * 10}, dt=1, time_units="hours")

    def other(**changes):
        return Dataset((Trajectory("a", FIELD[:, 0]),), replace(layout, **changes))

    assert conformed(same := other(dt=3600, time_units="s"), layout) is same
    for changes in ({"time_units": "days"}, {"coordinates": {"x": layout.coordinates["x"] + 10}}):
        with pytest.raises(InputError):
            conformed(other(**changes), layout)


def test_the_columns_of_a_table_are_matched_by_name(tmp_path):
    for name, header in (("train", "a,b,c"), ("test", "C,a,b"), ("other", "a,b,d")):
        (tmp_path / f"{name}.csv").write_text(f"time,{header}\n0,1,2,3\n1,4,5,6\n")
    trajectories.write(tmp_path / "train.h5", as_dataset(tmp_path / "train.csv"))
    layout = trajectories.read(tmp_path / "train.h5").layout
    assert conformed(as_dataset(tmp_path / "test.csv"), layout).trajectories[0].states[0].tolist() == [2, 3, 1]
    with pytest.raises(InputError, match="does not have 'c'"):
        conformed(as_dataset(tmp_path / "other.csv"), layout)
    with pytest.raises(InputError, match="same names in one order"):
        as_dataset([tmp_path / "train.csv", tmp_path / "test.csv"])


def notes(train, **held):
    return load_splits(as_dataset(train), **{name: as_dataset(part) for name, part in held.items()}).notes


def test_a_rounded_copy_of_training_snapshots_is_flagged(caplog):
    (note,) = notes(FIELD[:60], validation=FIELD[80:], test=FIELD[50:70].round(3).astype(np.float32))
    assert note.startswith("The test data overlap the training data: 10 of the 20 snapshots")
    assert note in caplog.text


def test_overlap_is_found_among_all_three_sets_and_within_the_training_sources():
    assert "validation data overlap the training" in notes(FIELD[:60], validation=FIELD[:20], test=FIELD[80:])[0]
    assert "test data overlap the validation" in notes(FIELD[:60], validation=FIELD[80:], test=FIELD[80:])[0]
    assert "test data overlap the training" in notes([FIELD[:60], FIELD[40:]])[0]


@pytest.mark.parametrize("speed", [0.37, 2 * np.pi / 20])
def test_on_a_limit_cycle_only_a_copy_is_overlap(speed):
    times = np.arange(2000.0)
    cycle = xarray.DataArray(np.sin(speed * times[:, None] + np.arange(8)), {"time": times}, ("time", "x"))
    assert not notes(cycle[:1600], test=cycle[1600:])
    assert "40 of the 40" in notes(cycle[:1600], test=cycle[500:540].astype(np.float32))[0]


def test_later_times_a_shared_start_and_a_shared_rest_are_no_overlap():
    assert not notes(FIELD[:60], test=FIELD[60:])
    one, other = (np.concatenate([FIELD[:1], part, np.ones((20, 4, 4))]) for part in (FIELD[10:50], FIELD[60:]))
    assert not notes(one, validation=FIELD[51:58], test=other)


def test_runs_that_start_close_together_and_then_part_are_no_overlap():
    walk = np.random.default_rng(0).standard_normal((80, 16))
    apart = walk + 1e-3 * 1.1 ** np.arange(80)[:, None] * np.linspace(1, 2, 16)
    assert not notes(walk, validation=np.flip(FIELD[:20]).reshape(20, 16), test=apart)
    assert notes(walk, validation=np.flip(FIELD[:20]).reshape(20, 16), test=walk.round(3))


def test_neighbours_in_a_sweep_are_no_overlap_but_an_exact_copy_under_other_parameters_is():
    def found(states):
        runs = {"training": (FIELD, 1.0), "test": (states, 1.001)}
        return overlap_notes({key: as_dataset(run, parameters={"nu": [nu]}) for key, (run, nu) in runs.items()})

    assert not found(FIELD + 2e-3 * FIELD.std())
    assert found(FIELD.astype(np.float32))


def test_hours_in_which_no_station_reported_neither_crash_nor_overlap():
    """In a process of its own, since flushing denormal numbers to zero made SciPy's tree overflow the stack."""
    script = """
import numpy as np, torch
from data.sources import as_dataset
from data.splits import overlap_notes
torch.set_flush_denormal(True)
generator = np.random.default_rng(0)
for nothing in (np.nan, 0.0):
    record = 280 + generator.standard_normal((3000, 36)).cumsum(0) / 10
    record[generator.random(record.shape) < 0.1], record[::4] = np.nan, nothing
    cuts = {"training": record[:2000], "validation": record[2000:], "test": record[100:200]}
    print(nothing, *overlap_notes({name: as_dataset(part) for name, part in cuts.items()}), sep="\\n")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.count("overlap the") == done.stdout.count("The test data overlap the training data") == 2
