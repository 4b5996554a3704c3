"""A temperature map from a few weather stations, trained on your own NetCDF file.

python examples/weather.py runs/weather --field temperature.nc --stations stations.csv
"""

from pathlib import Path

import numpy as np
import xarray
from gallery import ORANGE, QUICK, finished, held_out, new_figure, parser, save
from matplotlib.figure import Figure

import estimators
from lightning_modules import fit

SHOWN = 365  # steps of the time series


def made_up(folder: Path) -> tuple[Path, Path]:
    """A small NetCDF file in which random weather drifts east over a seasonal cycle, and a table of four stations."""
    generator, days = np.random.default_rng(0), np.arange(600)
    lat, lon = np.linspace(45, 55, 11), np.linspace(0, 15, 16)
    passing = np.convolve(generator.standard_normal(640), np.hanning(9), "same")
    weather = passing[20 + days[:, None, None] - np.arange(len(lon)) // 2] * (lat[:, None] - 35) / 15
    values = 12 - 8 * np.cos(2 * np.pi * days / 365)[:, None, None] - 0.6 * (lat[:, None] - 50) + weather
    values += 0.5 * generator.standard_normal(values.shape)  # local weather, which no station can tell
    coordinates = {"time": np.datetime64("2020-01-01", "ns") + days * np.timedelta64(1, "D"), "lat": lat, "lon": lon}
    folder.mkdir(parents=True, exist_ok=True)
    field, stations = folder / "temperature.nc", folder / "stations.csv"
    xarray.DataArray(values, coordinates, name="temperature", attrs={"units": "degC"}).to_netcdf(field)
    stations.write_text("name,lat,lon\nwest,48,0\nnorth,54,5\nsouth,46,9\neast,51,13\n")
    return field, stations


def draw(estimator: estimators.Estimator, truth: np.ndarray, track: estimators.Track) -> Figure:
    """Maps of the step with the median error, and the time series of the point with the median error."""
    layout, figure = estimator.layout, new_figure(5.4)
    positions = layout.positions()
    across, up = sorted(positions, key=lambda name: not name.lower().startswith(("lon", "x")))[:2]
    x, y, stations = positions[across], positions[up], estimator.sensors.indices
    true, estimate, lower, upper = (a.reshape(len(a), -1) for a in (truth, track.field, track.lower, track.upper))
    squares = np.ma.masked_invalid(estimate - true) ** 2
    step, point = (np.ma.argmin(abs(mean - np.ma.median(mean))) for mean in (squares.mean(1), squares.mean(0)))

    axes, label = figure.subplot_mosaic("AB;CC", height_ratios=[3, 2]), f"{layout.variables[0]} ({layout.units[0]})"
    low, high = np.nanquantile(true[step], [0.01, 0.99])
    for key, title, values in (("A", f"True, at step {step}", true), ("B", "Estimated from the stations", estimate)):
        dots = axes[key].scatter(x, y, min(400, 25_000 / len(x)), values[step], cmap="RdYlBu_r", vmin=low, vmax=high)
        axes[key].scatter(x[point], y[point], 130, "none", edgecolors="black", linewidths=1.5)
        axes[key].set(title=title, xlabel=across)
    axes["A"].set(ylabel=up)
    axes["B"].scatter(x[stations], y[stations], 90, "black", marker="^", edgecolors="white")
    figure.colorbar(dots, ax=[axes["A"], axes["B"]], label=label, pad=0.02)

    series, steps = axes["C"], np.arange(min(SHOWN, len(true)))
    series.fill_between(steps, lower[steps, point], upper[steps, point], color="#F5D7BF", label="90% interval")
    series.plot(true[steps, point], color="black", linewidth=0.8, label="true")
    series.plot(estimate[steps, point], color=ORANGE, linewidth=1.2, label="estimate")
    series.set(title="At the ringed point", xlabel="step", ylabel=label, xlim=(0, steps[-1]))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def main(
    run: Path,
    out: Path | None = None,
    quick: bool = False,
    field: Path | None = None,
    stations: Path | None = None,
    variable: str | None = None,
) -> dict[str, float]:
    """Estimate the end of the record, which training never saw, and return the RMSE and the intervals' coverage."""
    if not finished(run):
        if quick and not (field or stations):
            field, stations = made_up(run)
        if not (field and stations):
            raise SystemExit("Give --field and --stations, or --quick for made-up weather.")
        settings = QUICK | {"method": "auto", "dynamics": "linear"} if quick else None
        fit(field, sensors=stations, variable=variable, out=run, settings=settings)
    estimator, truth = estimators.load(run), next(iter(held_out(run).values()))
    track = estimator.track(estimator.sensors.measure(truth.reshape(len(truth), -1)), level=0.9)
    known = np.isfinite(truth) & np.isfinite(track.field)
    scores = {
        "rmse": float(np.sqrt(np.mean((track.field - truth)[known] ** 2))),
        "coverage": float(np.mean(((track.lower <= truth) & (truth <= track.upper))[known])),
    }
    print(f"RMSE {scores['rmse']:.3g} {estimator.layout.units[0]}; the 90% intervals hold {scores['coverage']:.0%}")
    save(draw(estimator, truth, track), out or run, "weather.png")
    return scores


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--field", type=Path, metavar="FILE", help="a NetCDF file with a map for each time step")
    arguments.add_argument("--stations", type=Path, metavar="FILE", help="a table of the stations' names and positions")
    arguments.add_argument("--variable", metavar="NAME", help="the variable to estimate, if the file has several")
    main(**vars(arguments.parse_args()))
