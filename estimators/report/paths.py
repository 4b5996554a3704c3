"""The figure of where moving sensors went."""

import numpy as np

from estimators.base import Estimator
from estimators.evaluation import Trial
from estimators.report.style import PALETTE, Plate, panels, picture

LONGEST = 400
MOST_PATHS = 8


def paths_plate(estimator: Estimator, trial: Trial) -> Plate | None:
    """Draw the paths of one test trajectory: against time on a line, and else in the two first directions of travel."""
    if trial.truth.positions is None:
        return None
    names, axes_names = estimator.sensors.names, estimator.rom.observation.coordinates
    positions = trial.truth.positions[trial.steps[:LONGEST]].reshape(-1, len(names), len(axes_names))
    distinct = np.sort(np.unique(positions, axis=1, return_index=True)[1])[:MOST_PATHS]  # components share a path
    travelled = np.flatnonzero(np.ptp(positions, axis=(0, 1))).tolist() or [0]
    across, up = (None, travelled[0]) if len(travelled) == 1 else travelled[:2]
    if across is not None and axes_names[across].lower().startswith(("y", "lat")):
        across, up = up, across
    figure, ((axes,),) = panels()
    for number, sensor in enumerate(distinct):
        x = trial.steps[:LONGEST] if across is None else positions[:, sensor, across]
        y, colour = positions[:, sensor, up], PALETTE[number % len(PALETTE)]
        axes.plot(x, y, ".", color=colour, markersize=4, label=names[sensor].replace("$", r"\$"))
        axes.plot(x[0], y[0], "o", color=colour, markerfacecolor="none", markersize=10)
    axes.set(xlabel="step" if across is None else axes_names[across], ylabel=axes_names[up])
    figure.legend(loc="outside right upper")
    caption = "Each dot is a reading, and a ring marks the first. Training never drew these paths."
    return Plate("paths", f"The sensors' paths: {trial.truth.name}", caption, [picture(figure)])
