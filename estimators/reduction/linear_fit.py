"""The linear model by least squares: its dynamics and its observation."""

import numpy as np

from data.support.errors import log
from estimators.model import ROM, Basis, Dynamics, FixedObservation, LinearDynamics
from estimators.reduction.projection import Projected


def fit_rom(basis: Basis, runs: list[Projected]) -> ROM:
    """The model with linear dynamics, from the projected training trajectories."""
    dynamics = fit_linear(runs, basis.centred)
    if (radius := spectral_radius(dynamics)) > 1.02:
        log.warning(
            "The reduced model is unstable (spectral radius %.3f): the data may hold a growing transient, or too few "
            "snapshots for this rank. Estimates that lean on it can blow up when readings stop.",
            radius,
        )
    return ROM(basis, dynamics, fit_observation(runs, basis.centred))


def fit_linear(runs: list[Projected], centred: bool) -> LinearDynamics:
    """One DMD over all trajectories. Least squares on the coordinates gives `A = Uᵀ Y V Σ⁻¹`, and B beside it."""
    controls = np.concatenate([run.controls[1:] for run in runs])
    origin = controls.mean(0) * centred
    before = np.hstack([np.concatenate([run.coordinates[:-1] for run in runs]), controls - origin])
    after = np.concatenate([run.coordinates[1:] for run in runs])
    measured = measured_steps(runs)
    before, after = before[measured], after[measured]
    units = deviations(before)
    model = (np.linalg.lstsq(before / units, after, rcond=1e-10)[0] / units[:, None]).T
    transition, actuation = np.hsplit(model, [after.shape[1]])
    return LinearDynamics(origin, transition, actuation)


def measured_steps(runs: list[Projected]) -> np.ndarray | slice:
    """Which of the trajectories' steps, end to end, join two measured snapshots; all of them if too few do."""
    measured = np.concatenate([run.known[:-1] & run.known[1:] for run in runs])
    return slice(None) if measured.all() or measured.sum() < 4 * runs[0].coordinates.shape[1] else measured


def fit_observation(runs: list[Projected], centred: bool) -> FixedObservation:
    """Least squares on the rows of X gives exactly `C U` where `y = C z`, and also serves recorded readings."""
    offset = np.nanmean(np.concatenate([run.readings for run in runs]), 0) * centred
    states = np.concatenate([run.coordinates[:-1] for run in runs])
    readings = np.concatenate([run.readings[:-1] for run in runs]) - offset
    if np.isfinite(readings).all():
        return FixedObservation(np.linalg.lstsq(states, readings)[0].T, offset)
    rows = [np.linalg.lstsq(states[np.isfinite(y)], y[np.isfinite(y)])[0] for y in readings.T]
    return FixedObservation(np.stack(rows), offset)


def spectral_radius(dynamics: Dynamics) -> float:
    """The largest modulus of A's eigenvalues. Above 1, the model grows without bound unless readings hold it."""
    return float(np.abs(np.linalg.eigvals(dynamics.jacobians()[0])).max())


def process_noise(dynamics: Dynamics, runs: list[Projected]) -> np.ndarray:
    """What the dynamics miss in each measured step of these trajectories: w, of shape (steps, r)."""
    misses = [r.coordinates[1:] - dynamics.predict(r.coordinates[:-1], r.controls[1:]) for r in runs]
    return np.concatenate(misses)[measured_steps(runs)]


def deviations(values: np.ndarray) -> np.ndarray:
    """Each column's standard deviation, to divide by: a constant column gets its own size, or 1."""
    deviation, size = np.nanstd(values, axis=0), np.nanmax(np.abs(values), axis=0)
    return np.where(deviation > 1e-12 * size, deviation, np.where(size > 0, size, 1.0))
