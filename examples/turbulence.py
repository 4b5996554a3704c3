"""Two-dimensional turbulence from 16 noisy sensors, by an ensemble filter on a law that was learned from snapshots.

python examples/turbulence.py runs/kolmogorov
"""

from pathlib import Path

import numpy as np
from gallery import BLUE, ORANGE, QUICK, finished, held_out, new_figure, parser, relative_error, save

import estimators
from data.systems import kolmogorov
from data.systems.kolmogorov_solver import KolmogorovFlow
from lightning_modules import fit

NOISE = 0.1
LOCKED_ON = 100  # steps, which the errors leave out


def train(run: Path, quick: bool) -> None:
    """The quick form has a coarse grid, a short record and more sensors, and tries nothing but the ensemble."""
    if not quick:
        fit("kolmogorov", sensors=16, noise=NOISE, out=run)
        return
    records = kolmogorov.simulate(runs=6, snapshots=60, seed=0, flow=KolmogorovFlow(points=24))
    sensors = kolmogorov.sensors(48, records.layout).indices
    fit(records, sensors=sensors, noise=NOISE, rank=20, out=run, settings=QUICK | {"method": "ensemble"})


def main(run: Path, out: Path | None = None, quick: bool = False) -> dict[str, float]:
    """Draw the last step of a test trajectory beside two estimates of it, and return their relative errors."""
    if not finished(run):
        train(run, quick)
    estimator, regression = estimators.load(run), estimators.load(run, "regression")
    truth = next(iter(held_out(run).values()))
    readings = estimator.sensors.measure(truth.reshape(len(truth), -1))  # (time, sensor)
    readings = readings + NOISE * np.random.default_rng(0).standard_normal(readings.shape)
    estimates = {"rl-roe": estimator.estimate(readings), "regression": regression.estimate(readings)}

    figure, strongest, errors = new_figure(5.2), 3 * truth.std(), {}
    above, below = figure.subfigures(2, 1, height_ratios=(3, 2))
    panels, curves = above.subplots(1, 3), below.subplots()
    for axes, (title, fields) in zip(panels, {"the flow": truth, **estimates}.items(), strict=True):
        image = axes.imshow(
            fields[-1].T, "RdBu_r", vmin=-strongest, vmax=strongest, origin="lower", interpolation="bicubic"
        )
        axes.set(title=title, xticks=[], yticks=[])
    places = np.unravel_index(np.asarray(estimator.sensors.indices), estimator.layout.shape)
    panels[1].scatter(*places, s=30, color="gold", edgecolors="black")
    above.colorbar(image, ax=panels, label="vorticity", aspect=25, shrink=0.9, pad=0.02)
    mean = estimator.rom.decoder.mean.reshape(estimator.layout.shape)
    for (name, fields), colour in zip(estimates.items(), (ORANGE, BLUE), strict=True):
        error = relative_error(fields - mean, truth - mean)
        curves.semilogy(error, color=colour, label=name)
        errors[name] = float(error[min(LOCKED_ON, len(error) // 2) :].mean())
        print(f"{name}: relative error of the fluctuations {errors[name]:.3g}")
    curves.set(xlabel="step", ylabel="relative error")
    curves.legend(frameon=False, loc="center right")
    save(figure, out or run, "turbulence.png")
    return errors


if __name__ == "__main__":
    main(**vars(parser(__doc__).parse_args()))
