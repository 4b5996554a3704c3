"""The same four readings, as various loggers save them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from data.layout import Layout
from data.readings.files import read_readings
from data.readings.recorded import read_recorded
from data.support.errors import InputError

NAN = np.nan
KELVIN = np.array([[20, 30], [21, NAN], [22, 32], [23, 33]]) + 273.15
TIMES = np.datetime64("2025-03-17T09:12:40.250", "us") + np.arange(4) * np.timedelta64(500, "ms")


def read(source, **options):
    layout, units = Layout((3,), dt=0.5, time_units="s"), {"west": "K", "east": "K", "heater": "W"}
    return read_readings(source, ("west", "east"), layout, units=units, **options)


@pytest.mark.parametrize(
    ("header", "row", "overload"),
    [
        ("Scan,Time,west (C),Alarm 1,east (C),Alarm 2", "{k},3/17/2025 09:12:{s}:{ms},{a},0,{b},0", "-9.9E+37"),
        (
            "Model,GL\nData\nNumber,Date&Time,ms,west,east,Alarm1-10,AlarmOut\nNO.,Time,ms,degC,degC,A1234567890,A1234",
            "{k},2025/03/17 09:12:{s},{ms},+ {a},{b},LLLLLLLLLL,LLLL",
            "+++++++",
        ),
        (
            '"TOA5","rig","CR1000"\n"TIMESTAMP","RECORD","west","east"\n"TS","RN","Deg C","Deg C"\n"","","Smp","Smp"',
            '"2025-03-17 09:12:{s}.{ms}",{k},{a},{b}',
            '"NAN"',
        ),
        ("Date;Time;Millitm;east;Status;west\n;;;[°C];;[°C]", "17.03.2025;09:12:{s};{ms};{b};OK;{a}", "BURNOUT"),
        ("name,west,east\nunit,°C,°C\ntime,,", "2025-03-17 09:12:{s}.{ms},{a},{b}", "9.99999E+35"),
    ],
)
def test_a_loggers_habits(tmp_path, header, row, overload):
    cells = [(20 + k, overload if k == 1 else 30 + k, *divmod(40250 + 500 * k, 1000)) for k in range(4)]
    lines = [row.format(k=k + 1, a=a, b=b, s=s, ms=ms) for k, (a, b, s, ms) in enumerate(cells)]
    (tmp_path / "log.csv").write_text("\n".join([header, *lines]), encoding="utf-8")
    readings, recorded = read(tmp_path / "log.csv"), read_recorded(tmp_path / "log.csv", TIMES, 4, "s")
    assert_allclose(readings.values, KELVIN)
    assert (readings.times == TIMES).all() and (recorded.times == TIMES).all()
    assert sorted(recorded.names) == ["east", "west"] and all(unit.endswith("C") for unit in recorded.units)


def test_a_long_table_states_a_unit_in_each_row(tmp_path):
    rows = ["0,west,20,degC", "0,east,303.15,K", "0.5,west,69.8,degF", "1,west,22,degC", "1,east,305.15,K"]
    (tmp_path / "log.csv").write_text("\n".join(["time,sensor,value,unit", *rows]))
    assert_allclose(read(tmp_path / "log.csv").values, KELVIN[:3])


def test_tdms_with_channels_at_two_rates(tmp_path):
    tdms = pytest.importorskip("nptdms")

    def channel(name, values, unit, spacing):
        stated = {"unit_string": unit, "wf_increment": spacing, "wf_start_offset": 0.0, "wf_start_time": TIMES[0]}
        return tdms.ChannelObject("rig", name, np.array(values, float), stated)

    with tdms.TdmsWriter(tmp_path / "log.tdms") as file:
        sensors = [channel("east", [30, 32], "°C", 1.0), channel("west", KELVIN[:, 0], "K", 0.5)]
        file.write_segment([*sensors, channel("heater", range(7), "kW", 0.25), channel("noise", [0] * 9, "V", 0.3)])
    readings = read(tmp_path / "log.tdms", controls=["heater"])
    assert_allclose(readings.values, np.r_[KELVIN[:3], [[KELVIN[3, 0], NAN]]])
    assert readings.controls[:, 0].tolist() == [0, 1500, 3500, 5500] and (readings.times == TIMES).all()


def test_tdms_with_a_channel_of_times(tmp_path):
    tdms = pytest.importorskip("nptdms")
    columns = {"Time (ms)": np.r_[0.0, 500, 1000, 1500], "west": KELVIN[:, 0].copy(), "east": KELVIN[:, 1].copy()}
    with tdms.TdmsWriter(tmp_path / "log.tdms") as file:
        file.write_segment([tdms.ChannelObject("rig", name, values) for name, values in columns.items()])
    assert_allclose(read(tmp_path / "log.tdms").values, KELVIN)


def test_mdf_with_raw_counts_and_an_invalid_sample(tmp_path):
    mdf = pytest.importorskip("asammdf")
    times = np.arange(4) / 2
    with mdf.MDF(version="4.10") as file:
        file.append([mdf.Signal(np.arange(4, dtype="u1"), times, "degC", "west", conversion={"a": 1.0, "b": 20.0})])
        file.append([mdf.Signal(np.r_[30.0, 0, 32, 33], times, "°C", "east", invalidation_bits=np.arange(4) == 1)])
        file.save(tmp_path / "log.mf4")
    assert_allclose(read(tmp_path / "log.mf4").values, KELVIN)


@pytest.mark.parametrize("index", [pd.DatetimeIndex(TIMES, tz="UTC"), pd.RangeIndex(0, 2000, 500, name="time (ms)")])
def test_parquet_and_data_frames(tmp_path, index):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"east [degC]": KELVIN[:, 1] - 273.15, "note": "ok", "west": KELVIN[:, 0]}, index)
    frame.to_parquet(tmp_path / "log.parquet")
    for source in (frame, tmp_path / "log.parquet"):
        assert_allclose(read(source).values, KELVIN)
        assert read(source).step in (0.5, 500)


@pytest.mark.parametrize(("start", "module"), [(b"TDSm", "nptdms"), (b"PAR1", "pyarrow"), (b"MDF     ", "asammdf")])
def test_a_damaged_file_is_named(tmp_path, start, module):
    pytest.importorskip(module)
    (tmp_path / "log").write_bytes(start + bytes(range(256)))
    with pytest.raises(InputError, match=r"damaged|no channel"):
        read(tmp_path / "log")
