"""Choosing the number of modes on validation data."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import cdist

from estimators.model import Basis
from estimators.reduction.linear_fit import deviations
from estimators.reduction.projection import Projected

USUAL_MODES = 40  # the most, unless the basis is what limits the error
MOST_MODES = 200
LARGEST_BASIS = 2**27  # values, past which a basis is not enlarged unasked
NEGLIGIBLE = 0.0025  # of the fluctuations: a floor this low is below what an estimator reaches
NEGLIGIBLE_PAST_USUAL = 0.02  # a field that needs so many modes is not estimated closer than this
LAST_MODES = 10
SEEN = 0.3  # of the last modes' variance, which the readings must explain for more modes to be worth having
DELAYS = 8


def choose_rank(basis: Basis, validation: list[Projected]) -> int:
    """The fewest modes whose floor on the validation data is negligible, or within 5% of the floor of all modes.

    A learned estimator loses little to a mode that it cannot see, so only the cost of a step speaks against more.
    """
    floors = _floors(basis, validation)
    negligible = NEGLIGIBLE if basis.rank <= USUAL_MODES else NEGLIGIBLE_PAST_USUAL
    return int(np.argmax(floors <= max(negligible, 1.05 * floors[-1]))) + 1


def basis_limits_the_error(basis: Basis, train: list[Projected], validation: list[Projected]) -> bool:
    """Whether the floor is high although the readings still tell the last modes, as for a front that travels.

    In turbulence and weather the floor is high too, but the sensors know nothing of the fine modes. The probe takes,
    for each validation step, the training step whose last few readings were the most alike.
    """
    if basis.rank <= USUAL_MODES - LAST_MODES or _floors(basis, validation)[-1] < NEGLIGIBLE_PAST_USUAL:
        return False
    readings = np.concatenate([run.readings for run in train])
    mean, scale = np.nanmean(readings, 0), deviations(readings)

    def samples(runs: list[Projected], most: int) -> tuple[np.ndarray, np.ndarray]:
        runs = [run for run in runs if len(run) >= DELAYS]
        windows = [sliding_window_view(np.nan_to_num((run.readings - mean) / scale), DELAYS, axis=0) for run in runs]
        steps = np.array([(i, k) for i, part in enumerate(windows) for k in range(len(part))]).reshape(-1, 2)
        steps = np.random.default_rng(0).permutation(steps)[:most]
        fine = [runs[i].coordinates[k + DELAYS - 1, -LAST_MODES:] for i, k in steps]
        return np.array([windows[i][k].ravel() for i, k in steps]), np.array(fine)

    (known, fine), (asked, truth) = samples(train, 5000), samples(validation, 500)
    if not (len(known) and len(asked)):
        return False
    guess, truth = fine[cdist(asked, known).argmin(1)] - fine.mean(0), truth - fine.mean(0)
    overlap = max((guess * truth).sum(), 0.0)
    return bool(overlap**2 > SEEN * (guess**2).sum() * (truth**2).sum())


def _floors(basis: Basis, validation: list[Projected]) -> np.ndarray:
    """The mean error (r,) of the projection on 1 to r modes, relative to the fluctuations."""
    energies = np.concatenate([run.energies.sum(1) for run in validation])
    captured = np.cumsum(np.concatenate([run.coordinates for run in validation]) ** 2, axis=1)
    size = np.sqrt(np.concatenate([(run.fluctuations / basis.scales**2).sum(1) for run in validation])).mean()
    return np.sqrt(np.maximum(energies[:, None] - captured, 0)).mean(0) / (size or 1.0)
