"""Sensors that go wrong one way after another, read by an estimator trained for faults and by one that was not.

python examples/faults.py runs/robust --plain runs/plain
"""

from pathlib import Path

import numpy as np
from gallery import BLUE, GREY, ORANGE, QUICK, finished, held_out, new_figure, parser, relative_error, save

import estimators
from lightning_modules import fit

PHASES = {
    "no fault": slice(0, 40),
    "spikes": slice(40, 75),
    "outage": slice(75, 100),
    "recovery": slice(100, 135),
    "offsets and noise": slice(135, 201),
}


def spoiled(readings: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """What faulty sensors report in place of the true readings (time, sensor)."""
    result, deviation = readings.copy(), readings.std(0)
    spikes, worn = result[PHASES["spikes"]], result[PHASES["offsets and noise"]]
    spikes[generator.random(spikes.shape) < 0.04] = 30 * deviation.max()
    result[PHASES["outage"]] = np.nan
    worn += deviation * (
        0.08 * generator.choice([-1, 1], len(deviation)) + 0.03 * generator.standard_normal(worn.shape)
    )
    return result


def main(
    run: Path, out: Path | None = None, quick: bool = False, plain: Path | None = None
) -> dict[str, dict[str, float]]:
    """Draw both estimators' errors over the test trajectories, and return their means in each phase."""
    runs = {"best": plain or run.with_name(f"{run.name}-plain"), "robust": run}
    for preset, folder in runs.items():
        if not finished(folder):
            fit("burgers", sensors=4, rank=10, config=preset, out=folder, settings=QUICK if quick else None)
    truths, generator = list(held_out(run).values()), np.random.default_rng(0)
    readings = np.stack([spoiled(estimators.load(run).sensors.measure(truth), generator) for truth in truths])

    figure, means = new_figure(5), {}
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=[2, 3])
    above.plot(readings[len(truths) // 2], color=GREY, linewidth=1)
    above.set(ylabel="readings", ylim=(-2.5, 2.5), xlim=(0, readings.shape[1] - 1))
    for (preset, folder), colour in zip(runs.items(), (BLUE, ORANGE), strict=True):
        estimates = estimators.load(folder).estimate(readings)  # all the trajectories at once
        error = np.mean([relative_error(*pair) for pair in zip(estimates, truths, strict=True)], axis=0)
        below.semilogy(error, color=colour, linewidth=1.8, label=f"--config {preset}")
        means[preset] = {phase: float(error[steps].mean()) for phase, steps in PHASES.items()}
        print(f"{preset}: " + ", ".join(f"{phase} {mean:.3g}" for phase, mean in means[preset].items()))
    for index, (phase, steps) in enumerate(PHASES.items()):
        above.text((steps.start + steps.stop) / 2, 2.65, phase, ha="center")
        for axes in (above, below):
            axes.axvspan(steps.start, steps.stop, color="0.93" if index % 2 else "white", zorder=0)
    below.set(xlabel="step", ylabel="relative error")
    below.legend(frameon=False, loc="upper left")
    save(figure, out or run, "faults.png")
    return means


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--plain", type=Path, metavar="RUN", help="the run without faults (default: RUN-plain)")
    main(**vars(arguments.parse_args()))
