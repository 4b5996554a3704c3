"""NetCDF files, as CDO, a checker of the CF conventions and xarray read them."""

import subprocess

import numpy as np
import pytest

from data.layout import Layout
from data.writers import Block, Record, write_fields
from tests.programs import needs

xarray = pytest.importorskip("xarray")

FIELDS = np.where(np.arange(6) == 0, np.nan, np.arange(18.0).reshape(3, 6)).reshape(3, 2, 3)
GRID = Layout((2, 3), ("lat", "lon"), {"lat": np.r_[-1.0, 1], "lon": np.r_[0, 1, 2]}, variables=("T",), units=("K",))
POINTS = Layout(
    (2, 3), ("variable", "node"), points={"index": np.r_[1, 2, 3]}, variables=("T", "p"), labels={"node": tuple("aéc")}
)
SERIES = {"alarm": np.r_[False, True, True], "suspect": np.eye(3, 2, dtype=bool), "outputs/hot:lower": np.ones(3)}
LATE = np.datetime64("2040-01-01T06:00", "us")  # its seconds since 1970 are past 32 bits
CASES = {
    "dates": (GRID, LATE + np.arange(3) * np.timedelta64(90, "m"), "", "2040-01-01T07:30:00"),
    "hours": (GRID, np.arange(3) * 1.5, "h", "1970-01-01T01:30:00"),
    "milliseconds": (GRID, np.arange(3) * 2000, "ms", "1970-01-01T00:00:02"),
    "steps": (POINTS, np.arange(3), "", "1970-01-01T00:00:01"),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("netcdf")
    for name, (layout, times, units, _) in CASES.items():
        block, later = Block({"states": FIELDS, "lower": FIELDS - 1}, SERIES), times[-1] + (times[1:] - times[0])
        estimate = Record(times, [block], units, ("north", "süd"), {"outputs/hot:lower": "K"})
        write_fields(folder / f"{name}.nc", layout, estimate, Record(later, [Block({"states": FIELDS[:2]})], units))
    return folder


def cdo(*arguments):
    needs("cdo")
    return subprocess.run(["cdo", "-s", *arguments], capture_output=True, text=True, check=True)


def test_cdo_leaves_masked_points_out_of_a_mean(folder):
    means = cdo("output", "-fldmean", "-selname,T", folder / "dates.nc").stdout.split()
    np.testing.assert_allclose(np.array(means, float), np.nanmean(FIELDS, (1, 2)), rtol=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_cdo_reads_the_times(folder, name):
    assert cdo("showtimestamp", folder / f"{name}.nc").stdout.split()[1] == CASES[name][3]


def test_cdo_reads_the_suspects_without_a_warning(folder):
    result = cdo("output", "-selname,suspect", folder / "hours.nc")
    assert result.stdout.split() == list("100100") and not result.stderr


def test_a_checker_of_the_cf_conventions_finds_no_fault(folder):
    needs("compliance-checker")
    command = ["compliance-checker", "--test=cf:1.8", "--criteria=strict", *folder.glob("*.nc")]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.stdout.count("All tests passed") == len(CASES), result.stdout


def test_xarray_gets_the_names_the_mask_and_the_outputs_back(folder):
    found = xarray.load_dataset(folder / "steps.nc")
    np.testing.assert_array_equal(found["T"], FIELDS[:, 0])
    assert found.suspect.reading_name.values.tolist() == ["north", "süd"]
    assert found["T"].node_name.values.tolist() == ["a", "é", "c"]
    assert found.hot_lower.units == "K"
