"""The core temperature of a real battery cell from one thermocouple on its surface: simulate, train, calibrate.

python examples/battery.py runs/cell --calibration battery-calibration.csv --test battery-test.csv
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas
import xarray
from gallery import BLUE, GREY, ORANGE, QUICK, finished, new_figure, parser, save
from scipy import signal

import estimators
from estimators.device import calibrate
from lightning_modules import fit

# A cylindrical cell of the size 32113, in metres, with handbook values for its material.
Z, R = np.linspace(0, 0.113, 21), np.linspace(0.001, 0.016, 15)
CAPACITY, RADIAL, AXIAL = 2.4e6, 0.66, 30.0  # J/m³K, and the conductivities in W/mK
MIDDLE, CONTROLS = len(Z) // 2, ["heat", "air"]
SETTLED = 300  # seconds: the estimator starts without knowing the temperature


class Rig(NamedTuple):
    """A cell in its chamber. The estimator is told only the air's temperature."""

    radial: float  # W/mK
    cooling: float  # W/m²K
    air: float  # °C


def conduction(nodes: np.ndarray, radial: bool, conductivity: float, cooling: float) -> tuple[np.ndarray, np.ndarray]:
    """Finite volumes along one axis: the matrix of heat flows per volume and kelvin, and each node's cell size."""
    faces = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
    areas, sizes = (faces, np.diff(faces**2) / 2) if radial else (np.ones_like(faces), np.diff(faces))
    difference = np.diff(np.eye(len(nodes)), axis=0)
    flows = difference.T * (conductivity * areas[1:-1] / np.diff(nodes)) @ difference
    flows[-1, -1] += cooling * areas[-1]
    flows[0, 0] += 0 if radial else cooling  # no air reaches the hollow axis
    return -flows / sizes[:, None], sizes


def simulate(seed: int, seconds: int, rig: Rig | None = None) -> tuple[xarray.DataArray, pandas.DataFrame]:
    """The temperatures and the controls under a random load. Unless a rig is given, its cooling and air are random."""
    draw = np.random.default_rng(seed)
    radial, cooling, room = rig or Rig(RADIAL, draw.uniform(25, 60), draw.uniform(5, 25))
    (along, heights), (across, rings) = conduction(Z, False, AXIAL, cooling), conduction(R, True, radial, cooling)
    rates = (np.kron(along, np.eye(len(R))) + np.kron(np.eye(len(Z)), across)) / CAPACITY
    by_heat = np.full(len(rates), 1 / (CAPACITY * 2 * np.pi * heights.sum() * rings.sum()))
    by_air = -rates.sum(1)  # a cell that is as warm as the air stays so
    system = rates, np.column_stack([by_heat, by_air]), np.eye(len(rates)), 0
    transition, actuation, *_ = signal.cont2discrete(system, 1.0)

    time = np.arange(seconds)
    heat = draw.uniform(0, 6, seconds)[time // 150] * draw.exponential(size=seconds)[time // 3]
    air = room + 0.4 * np.sin(time / draw.uniform(5, 30))
    controls = pandas.DataFrame({"heat": heat, "air": air}, pandas.Index(time, name="time"))
    fields = np.full((seconds, len(rates)), air[0])
    for step, inputs in enumerate(controls.to_numpy()[1:], 1):
        fields[step] = transition @ fields[step - 1] + actuation @ inputs
    coordinates = {"time": ("time", time, {"units": "s"}), "z": Z, "r": R}
    values = fields.reshape(seconds, len(Z), len(R)).astype(np.float32)
    return xarray.DataArray(values, coordinates, list(coordinates), "temperature", {"units": "degC"}), controls


def made_up(path: Path, seed: int) -> Path:
    """The log of a cell that conducts heat worse than the handbook says, in place of a measured one."""
    fields, log = simulate(seed, 600, Rig(0.6 * RADIAL, 40, 10))
    log[["core", "surface"]] = fields.values[:, MIDDLE, [0, -1]] + np.random.default_rng(seed).normal(0, 0.05, (600, 2))
    log.to_csv(path)
    return path


def main(
    run: Path, out: Path | None = None, quick: bool = False, calibration: Path | None = None, test: Path | None = None
) -> dict[str, float]:
    """Draw the core's temperature in the test log, and return its RMSE before and after the calibration."""
    if not (quick or (calibration and test)):
        raise SystemExit("Give the logs as --calibration and --test, or --quick for made-up ones.")
    if not finished(run):
        fields, controls = zip(*(simulate(seed, 150 if quick else 1500) for seed in range(12)), strict=True)
        surface = pandas.DataFrame({"name": ["surface"], "z": Z[MIDDLE], "r": R[-1]})
        settings = QUICK | {"method": "filter", "dynamics": "linear"} if quick else None
        fit(fields, controls=controls, sensors=surface, noise=0.05, out=run, settings=settings)
    calibration, test = calibration or made_up(run / "calibration.csv", 20), test or made_up(run / "test.csv", 21)
    if not finished(calibrated := run.with_name(f"{run.name}-calibrated")):
        calibrate(run, calibration, references={"core": MIDDLE * len(R)}, out=calibrated)  # by its flat index

    log, figure, errors = pandas.read_csv(test, index_col="time"), new_figure(3.8), {}
    series, section = figure.subplots(1, 2, width_ratios=[6, 1])
    series.plot(log["surface"], color=GREY, linewidth=1, label="surface, read")
    for name, folder, colour in (("uncalibrated", run, BLUE), ("calibrated", calibrated, ORANGE)):
        track = estimators.load(folder).track(log[["surface"]].to_numpy(), controls=log[CONTROLS].to_numpy())
        core, lower, upper = (part[:, MIDDLE, 0] for part in (track.field, track.lower, track.upper))
        errors[name] = float(np.sqrt(((core - log["core"]).iloc[SETTLED:] ** 2).mean()))
        held = ((lower <= log["core"]) & (log["core"] <= upper)).iloc[SETTLED:].mean()
        print(f"{name}: the core's RMSE is {errors[name]:.3g} K, and the 90% intervals hold {held:.0%}")
        series.plot(log.index, core, color=colour, linewidth=1.4, label=f"core, {name}")
    series.fill_between(log.index, lower, upper, color="#F5D7BF", label="90% interval")
    series.plot(log["core"], color="black", linewidth=0.8, label="core, measured")
    series.set(xlabel="time (s)", ylabel="°C", ylim=(log["air"].min() - 1, log["core"].max() + 3))
    hottest = int(log["core"].argmax())
    image = section.pcolormesh(1e3 * R, 1e3 * Z, track.field[hottest], cmap="inferno", shading="gouraud")
    section.set(xlabel="r (mm)", ylabel="z (mm)", title=f"at {log.index[hottest]:g} s")
    figure.colorbar(image, ax=section, label="°C")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    save(figure, out or run, "battery.png")
    return errors


if __name__ == "__main__":
    arguments = parser(__doc__)
    columns = "with the columns time, surface, core, heat and air"
    arguments.add_argument("--calibration", type=Path, metavar="LOG", help=f"the log to calibrate on, {columns}")
    arguments.add_argument("--test", type=Path, metavar="LOG", help="another such log, on which it is scored")
    main(**vars(arguments.parse_args()))
