import io
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import estimators
from data import trajectories
from data.layout import Layout
from data.sensors import Sensors
from data.support.errors import InputError, log
from estimators.base import Estimator, OutputTrack, Setup, Track
from estimators.cli import command, estimate, outputs
from estimators.model import ROM, Basis, FixedObservation, LinearDynamics
from estimators.model.outputs import Outputs

READINGS = np.array([[1.0, 2], [3, 4], [np.nan, np.nan], [5, 6]])
CSV = "time,B,a\n2024-01-01T00:00:00,2,1\n2024-01-01T01:00:00,4,3\n2024-01-01T03:00:00,6,5\n"


class Leaky(Estimator):
    """Sums its readings and inputs, and forgets half at each step."""

    state_size = 2

    def __init__(self, controls=()):
        grid = {"lat": np.r_[51.0, 50], "lon": np.r_[0.0, 1]}
        layout = Layout((2, 2), ("lat", "lon"), grid, variables=("t2m",), units=("K",), dt=3600.0)
        dynamics = LinearDynamics(np.zeros(len(controls)), np.eye(2), np.zeros((2, len(controls))))
        basis = Basis(layout, np.eye(4, 2), np.r_[0, 0, 7, np.nan], np.ones(1), True)
        rom = ROM(basis, dynamics, FixedObservation(np.eye(2), np.zeros(2)))
        super().__init__(
            Setup(
                rom,
                Sensors(("a", "b"), np.arange(2)),
                np.array([[0, 0], [9, 9]]),
                np.empty((0, 2)),
                controls,
                control_units=("W",),
            )
        )

    def advance(self, state, reading, control):
        return state / 2 + np.nan_to_num(reading) + control.sum()

    def forecast(self, state, steps, controls=None, points=None):
        return self.field(state / 2 ** np.arange(1, steps + 1)[:, None], points)

    def tracker(self):
        return self

    def assess(self, state, level, points):
        field = self.field(state, points)
        return Track(field, field - level, field + level, state[..., 0] > 3, {"mu": state[..., 1]})


FIELDS = Leaky().estimate(READINGS)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(outputs, "BLOCK_VALUES", 72)
    (tmp_path / "r.csv").write_text(CSV)

    def run(arguments, stdin="", controls=()):
        monkeypatch.setattr(estimators, "load", lambda *_: Leaky(controls), raising=False)
        source = io.BytesIO(stdin.encode()) if isinstance(stdin, str) else stdin
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=source))
        estimate.main(["run", *arguments.split()])
        return capsys.readouterr().out.splitlines()

    return run


def test_the_native_file_holds_the_estimate_with_its_track_and_forecast(run):
    run("r.csv --out f.h5 --level 0.5 --forecast 2")
    np.testing.assert_array_equal(trajectories.read("f.h5").trajectories[0].states[:], FIELDS)
    with h5py.File("f.h5") as file:
        np.testing.assert_array_equal(file["trajectories/estimate/upper"], FIELDS + 0.5)
        np.testing.assert_array_equal(file["forecast/states"][:, 0], [FIELDS[-1, 0] / 2, FIELDS[-1, 0] / 4])


def test_xarray_opens_the_netcdf_file(run):
    xarray = pytest.importorskip("xarray")
    run("r.csv --out f.nc --track --forecast 2")
    result = xarray.load_dataset("f.nc")
    assert set(result) == {"t2m", "t2m_lower", "t2m_upper", "t2m_forecast", "alarm", "mu"}
    assert result.t2m.sel(time="2024-01-01T01", lat=51, lon=1) == 5 and result.t2m.units == "K"
    assert result.forecast_time[-1] == np.datetime64("2024-01-01T05")


@pytest.mark.parametrize("out", ["f.h5", "f.nc", "f.npz", "f.csv"])
def test_points_go_to_any_file(run, tmp_path, out):
    run(f"r.csv --out {out} --points [1,2] --track --forecast 1")
    assert (tmp_path / out).stat().st_size


def test_a_stream_gives_what_the_file_gives(run):
    options = "--points 1,2 --track --forecast 2"
    table = run(f"r.csv {options}")
    assert run(f"- {options}", CSV) == table[:3] + table[4:]
    assert table[0].startswith("time,point1,point2,point1:lower,") and table[0].endswith(":forecast+2,alarm,mu")
    assert table[1] == "2024-01-01T00:00:00,2,7,1.1,6.1,2.9,7.9,0.5,7,0,2"


def test_each_row_is_answered_before_the_next_is_read_and_an_interruption_keeps_the_state(run, capsys):
    def arrivals():
        yield b"1,2\n"
        assert capsys.readouterr().out == "1,2,7,nan\n"
        yield b"3,4\n"
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run("- --save-state s.h5", SimpleNamespace(read1=arrivals().__next__))
    assert run("- --load-state s.h5 --save-state s.h5 --points 1", "bad\n5,6\n") == ["3.5,5,7,nan", "2.5", "7.25"]


def test_virtual_sensors_keep_their_names_and_controls_follow_the_sensors(run, tmp_path):
    (tmp_path / "p.csv").write_text("name,lat,lon\n=mast,51,1\n")
    assert run("- --points p.csv", "U,a,b\n10,1,2\n", ("u",)) == ["'=mast", "12"]
    np.save("r.npy", [[1, 2, 10]])
    assert run("r.npy --points p.csv", controls=("u",)) == ["'=mast", "12"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("r.csv", "--out is missing"),
        ("r.csv --out ./r.csv", "would overwrite"),
        ("r.csv --out run/estimator.h5", "would overwrite"),
        ("r.csv --out f.h5 --save-state r.csv", "would overwrite"),
        ("r.csv --out f.png", "suffix"),
        ("r.csv --out f.npy --track", "one array"),
        ("r.csv --out f.h5 --level 90", "--level"),
        ("r.csv --out f.h5 --forecast 0", "--forecast"),
        ("r.csv --points 3", "--points.*masked"),
        ("absent.csv --out f.h5", "absent.csv cannot be read"),
        ("- --out f.h5", "standard output"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(run, tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        run(arguments)
    assert [path.read_text() for path in tmp_path.iterdir()] == [CSV]


def test_the_command_loads_no_training_library():
    code = "import sys, estimators.estimate; assert not {'torch', 'lightning', 'wandb'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


FROM_KELVIN = {"K": (1, 0), "degC": (1, -273.15), "°F": (1.8, -459.67), "mK": (1000, 0), "degR": (1.8, 0)}


@given(
    arrays(float, (5, 3), elements=st.floats(0, 9) | st.just(np.nan)),
    st.tuples(*[st.sampled_from(list(FROM_KELVIN))] * 2, st.sampled_from(["W", "kW"])),
    st.sampled_from(["{} ({})", "{} [{}]", "{} / {}", None]),
)
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=25)
def test_a_log_in_other_units_gives_the_same_field(run, values, units, title):
    values[0] = 1
    scale, offset = np.array([(FROM_KELVIN | {"W": (1, 0), "kW": (1e-3, 0)})[unit] for unit in units]).T
    header = ",".join(map(title.format, "abu", units)) if title else "a,b,u\n" + ",".join(units)
    np.savetxt("same.csv", values, delimiter=",", header="a,b,u", comments="")
    np.savetxt("other.csv", values * scale + offset, delimiter=",", header=header, comments="", encoding="utf-8")
    same, file, stream = (
        np.loadtxt(run(f"{source} --points 0,1", Path("other.csv").read_bytes().decode(), ("u",))[1:], delimiter=",")
        for source in ("same.csv", "other.csv", "-")
    )
    np.testing.assert_allclose([file, stream], [same, same], atol=1e-7)


@pytest.mark.parametrize("times", [np.arange(0, 31) / 10, [0, 0.7, 1.4, 2.1, 2.3, 3], [0, 3, 4, 4, 5]])
def test_a_stream_at_any_rate_answers_each_row_and_ends_as_the_file_does(run, tmp_path, times):
    text = "time (h),a,b,u\n" + "".join(f"{time:g},{k % 9},1,{k % 4}\n" for k, time in enumerate(times))
    (tmp_path / "r.csv").write_text(text)
    table, answers = (run(f"{source} --points 0", text, ("u",)) for source in ("r.csv --step 1", "- --step 1"))
    assert len(answers) == len(times) + 1 and answers[-1].split(",")[1] == table[-1].split(",")[1]


def test_only_an_earlier_estimate_is_replaced(run, tmp_path):
    for _ in range(2):
        run("r.csv --out f.h5 --save-state s.h5")
    with h5py.File("mine.h5", "w") as file:
        file["u"] = np.ones(3)
    for options in ("--out mine.h5", "--out s.h5", "--points 0 --save-state f.h5"):
        with pytest.raises(InputError, match="would overwrite"):
            run(f"r.csv {options}")


def test_an_unwritable_state_is_found_before_the_first_row(run, capsys):
    with pytest.raises(InputError, match=r"--save-state .* cannot be written"):
        run("- --save-state r.csv/state.h5", "1,2\n")
    assert not capsys.readouterr().out


def test_the_runs_outputs_come_under_their_names(run, monkeypatch):
    def init(self, controls, plain=Leaky.__init__):
        plain(self, controls)
        hottest = Outputs(("hot",), ("max",), ("K",), np.arange(2), np.zeros(2, int), np.ones(2))
        self.setup = replace(self.setup, outputs=hottest)

    def assess(self, state, level, points, plain=Leaky.assess):
        hot = self.outputs(state)["hot"]
        return replace(plain(self, state, level, points), outputs={"hot": OutputTrack(hot, hot - 1, hot + 1)})

    monkeypatch.setattr(Leaky, "__init__", init)
    monkeypatch.setattr(Leaky, "assess", assess)
    assert run("- --points 0", "a,b\n1,2\n") == ["point0,hot", "1,2"]
    header, row = run("- --points 0 --track", "a,b\n1,2\n")
    assert header.endswith(",hot,hot:lower,hot:upper") and row.endswith(",2,1,3")
    run("r.csv --out f.h5 --track")
    with h5py.File("f.h5") as file:
        np.testing.assert_array_equal(file["trajectories/estimate/outputs/hot:upper"], FIELDS[:, 0].max(1) + 1)
    assert len(trajectories.read("f.h5").trajectories[0]) == 4


def test_a_hangup_saves_the_state(tmp_path, monkeypatch):
    def arrivals():
        yield b"1,2\n"
        signal.raise_signal(signal.SIGHUP)

    monkeypatch.setattr(estimators, "load", lambda *_: Leaky(), raising=False)
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=SimpleNamespace(read1=arrivals().__next__)))
    for name in ("handlers", "propagate", "level"):
        monkeypatch.setattr(log, name, getattr(log, name))
    before = {
        signal.SIGHUP: signal.signal(signal.SIGHUP, signal.SIG_DFL),
        signal.SIGTERM: signal.getsignal(signal.SIGTERM),
    }
    try:
        with pytest.raises(SystemExit):
            command.run(estimate.main, ["run", "-", "--save-state", str(tmp_path / "s.h5")])
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    assert Leaky().load_state(tmp_path / "s.h5").tolist() == [1, 2]
