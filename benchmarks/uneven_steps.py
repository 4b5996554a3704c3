"""The cold plate's simulations, stored with a solver's steps of 0.125 to 4 s, against the same ones stored each second.

python -m benchmarks.uneven_steps FOLDER [TRAIN_FLAG...]

Each set goes through `roe prepare --resample 1` and `roe train`, by default with `--config best`. All are scored on the
plate's own test runs, which have even steps. The ratio of the errors should be at most 1.3.
"""

import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray

from data.systems import cold_plate
from data.systems.cold_plate.geometry import LAYOUT, SENSORS
from data.systems.cold_plate.solver import Duty, solve
from data.tables import write_table

RUNS = 30
LENGTHS = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0)


def times_of(kind: str, loads: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """A solver's times, which stop at each change of the loads.

    "adaptive" steps start short after each change, and then double. "random" ones have any of the lengths.
    """
    stops = [*np.flatnonzero(np.diff(loads, axis=0).any(axis=1)), len(loads) - 1]
    times = [0.0]
    for stop in stops:
        length = LENGTHS[0]
        while times[-1] < stop:
            step = {"even": 1.0, "adaptive": length, "random": generator.choice(LENGTHS)}[kind]
            times.append(min(times[-1] + step, stop))
            length = min(2 * length, LENGTHS[-1])
    return np.array(times)


def simulate(folder: Path, kind: str) -> None:
    """Write each run as a NetCDF file, and its loads as a table with a row for each of the solver's steps."""
    folder.mkdir(parents=True, exist_ok=True)
    for run in range(RUNS):
        generator = np.random.default_rng([run, *b"uneven"])
        duty, plate = Duty.random(generator, cold_plate.SNAPSHOTS), cold_plate.handbook_plate(generator)
        times = times_of(kind, duty.loads, generator)
        loads = duty.loads[np.ceil(times).astype(int)]
        coolant = np.interp(times, np.arange(len(duty.coolant)), duty.coolant)
        fields = solve(plate, Duty(loads, coolant, duty.flow), times)
        coordinates = {"time": ("time", times, {"units": "s"}), **LAYOUT.coordinates}
        field = xarray.DataArray(fields, coordinates, ("time", *LAYOUT.axes), "T", {"units": "degC"})
        field.to_netcdf(folder / f"run{run:02}.nc")
        write_table(folder / f"loads{run:02}.csv", ["time", *cold_plate.LOADS], np.c_[times, loads].tolist())


def error_of(folder: Path, flags: Sequence[str]) -> float:
    """The RMSE in K of an estimator that is trained on the folder's runs."""
    native, run = folder / "plate.h5", folder / "run"
    fields, loads = (sorted(folder.glob(pattern)) for pattern in ("run*.nc", "loads*.csv"))
    prepare = ["prepare", *fields, "--controls", *loads, "--resample", 1, "--out", native]
    train = ["train", *flags, "--data.train", native, "--data.test", "cold-plate", "--data.noise", 0.1]
    train += ["--data.sensors", list(SENSORS.values()), "--report", "false", "--wandb.mode", "disabled", "--out", run]
    for command in (prepare, train):
        subprocess.run([sys.executable, "-m", "estimators", *map(str, command)], check=True)
    return json.loads((run / "metrics.json").read_text())["estimators"]["rl-roe"]["rmse"]


def main(folder: Path, flags: Sequence[str]) -> None:
    """Print each set's error, and its ratio to that of the even steps."""
    errors = {}
    for kind in ("even", "adaptive", "random"):
        simulate(folder / kind, kind)
        errors[kind] = error_of(folder / kind, flags)
    for kind, error in errors.items():
        print(f"{kind:9} RMSE {error:.3f} K, {error / errors['even']:.2f} times that of even steps")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or ["--config", "best"])
