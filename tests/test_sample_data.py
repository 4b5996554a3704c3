import numpy as np
import pytest
import xarray

from data.support.errors import InputError
from estimators.cli import estimate
from tests import toys


@pytest.mark.parametrize(
    ("name", "most"),  # the most error that is allowed; the mean field's is 1
    [("KS_chaotic.mat", 0.95), ("burgers_complex_dtype.mat", 0.5), ("fibre-optic-temperature.nc", 0.99)],
)
def test_a_public_file_trains_to_a_report_with_no_flags(samples, tmp_path, monkeypatch, name, most):
    monkeypatch.setattr("estimators.report.curves.picture", toys.no_picture)
    folder, metrics = toys.train(*toys.TINY, "--report=true", "--data.train", samples / name, "--out", tmp_path)
    assert metrics["floor"]["rmse"] < metrics["estimators"]["rl-roe"]["rmse"]
    assert metrics["estimators"]["rl-roe"]["fluctuation_error"] < most
    assert (folder / "report.html").exists()


def test_the_six_step_series_is_too_short(samples, tmp_path):
    with pytest.raises(InputError, match="too short"):
        toys.train("--data.train", samples / "paraview", "--out", tmp_path / "run")


def test_grib_and_a_loggers_table_give_a_netcdf_field_in_two_commands(samples, tmp_path):
    grib, sensors = samples / "era5-2mt-2019-03-uk.grib", samples / "era5-uk-sensors.csv"
    folder, _ = toys.train(*toys.TINY, "--data.train", grib, "--data.sensors", sensors, "--out", tmp_path / "run")
    estimate.main([str(folder), str(samples / "era5-uk-readings.csv"), "--out", str(tmp_path / "field.nc")])
    with (
        xarray.open_dataset(tmp_path / "field.nc") as found,
        xarray.open_dataset(grib, backend_kwargs={"indexpath": ""}) as true,
    ):
        misses = found.t2m - true.t2m
        assert (misses.shape, found.t2m.units) == ((149, 33, 49), "K")
        assert np.sqrt((misses**2).mean()) < 1.25


def test_on_era5_placed_sensors_beat_the_stations_and_intervals_hold(samples, tmp_path):
    flags = [
        *toys.TINY,
        "--data.rank=20",
        *(f"--data.{s}={samples}/era5-uk-{s}.h5" for s in ("train", "test")),
        "--out",
        tmp_path / "run",
    ]
    stations, placed = (toys.train(*flags, "--data.sensors", spec)[1] for spec in (samples / "era5-uk-sensors.csv", 6))
    assert placed["estimators"]["rl-roe"]["rmse"] < stations["estimators"]["rl-roe"]["rmse"] < 1.2
    assert 0.8 < stations["tracking"]["coverage"] < 0.97
