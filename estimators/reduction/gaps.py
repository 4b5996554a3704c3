"""Values that are missing at only some times: filled from the basis for training, and left out of every score."""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from data.snapshots import checked_blocks
from data.trajectories import Dataset, Trajectory
from estimators.model.decoder import Basis, Decoder
from estimators.numerics.ridge import ridge_solver

LEAST_NOISE = 1e-9  # of the first mode's variance, so that a mode which no measured point shows stays at zero
SOLVED_VALUES = 2**20  # of the r × r systems that are solved at once
VALUES_PER_MODE = 2  # a snapshot with this many measured values for each mode is known well enough to learn from


@dataclass(frozen=True, eq=False)
class Gaps:
    """What was missing from a trajectory of T snapshots and v variables, and what was put in its place.

    Attributes:
        measured: How many values (T, v) were measured.
        known: Whether enough of a snapshot (T,) was measured to learn from it.
        patterns: For each snapshot (T,), the mask of its missing values as compressed bytes, or None if it is whole.
        amplitudes: The a (T, r) of the filling, which is `mean + scale · U a`.
        filling: The decoder whose U that is. The trajectory may since have been cut to fewer of its modes.
    """

    measured: np.ndarray
    known: np.ndarray
    patterns: np.ndarray
    amplitudes: np.ndarray
    filling: Decoder

    @classmethod
    def none_yet(cls, steps: int, decoder: Decoder) -> "Gaps":
        """The record of a trajectory from which nothing is missing, for `note` to add to."""
        measured = whole_counts(steps, decoder)
        return cls(measured, np.ones(steps, bool), np.full(steps, None), np.zeros((steps, decoder.rank)), decoder)

    def note(self, span: slice, missing: np.ndarray, amplitudes: np.ndarray, decoder: Decoder) -> None:
        """Record that the values `missing` (steps, n) of a block of time were filled with these amplitudes."""
        self.measured[span] = decoder.field_norms((decoder.valid & ~missing).astype(float))
        self.known[span], self.amplitudes[span] = well_measured(missing, decoder), amplitudes
        for step in np.flatnonzero(missing.any(1)):
            self.patterns[span.start + step] = zlib.compress(np.packbits(missing[step]).tobytes(), 1)

    def __getitem__(self, span: slice) -> "Gaps":
        return Gaps(self.measured[span], self.known[span], self.patterns[span], self.amplitudes[span], self.filling)

    def on_measured(
        self, squares: np.ndarray, decoder: Decoder, steps: np.ndarray, estimates: np.ndarray
    ) -> np.ndarray:
        """Take the filled values' part out of the scaled squared errors (..., v) of estimates (..., r) at `steps`."""
        count, flat = len(decoder.scales), steps.ravel()
        result = squares.reshape(-1, len(flat), count).copy()
        estimates = estimates.reshape(-1, len(flat), decoder.rank)
        for index, step in enumerate(flat):
            if self.patterns[step] is None or not self.measured[step].any():
                continue
            points = np.flatnonzero(np.unpackbits(np.frombuffer(zlib.decompress(self.patterns[step]), np.uint8)))
            misses = decoder.expand(estimates[:, index], points) - self.filling.expand(self.amplitudes[step], points)
            misses -= (decoder.mean[points] - decoder.origin[points]) / decoder.scale[points]
            variables = points[:, None] // decoder.layout.space_size == np.arange(count)
            result[:, index] -= misses**2 * decoder.weights[points] @ variables
        return np.where(self.measured[steps] > 0, result.reshape(squares.shape), 0)


@dataclass(frozen=True)
class Missing:
    """How much of a split was not measured: the share of its unmasked values, and how many snapshots whole."""

    share: float
    whole_snapshots: int

    def sentence(self, split: str) -> str:
        """What the user is told."""
        count = self.whole_snapshots
        whole = f", with {count} whole snapshot{'s' * (count > 1)}" * bool(count)
        handling = "The gaps were filled from the basis" if split != "test" else "Only what was measured is scored"
        return f"{100 * self.share:.3g}% of the values in the {split} data are missing{whole}. {handling}."


def whole_counts(steps: int, decoder: Decoder) -> np.ndarray:
    """The number of values (steps, v) of each variable in snapshots without gaps, each counted by its weight."""
    return np.tile(decoder.weights.reshape(len(decoder.scales), -1).sum(1), (steps, 1))


def missing_values(block: np.ndarray) -> np.ndarray | None:
    """The gaps (steps, n) in one of `checked_blocks`, or None if it has none."""
    return np.isnan(block) if np.isnan(block.sum()) else None


def well_measured(missing: np.ndarray, decoder: Decoder) -> np.ndarray:
    """Which snapshots (steps,) have enough measured values to fix their coordinates."""
    points = decoder.valid.sum()
    return points - missing.sum(1) >= min(points / 2, VALUES_PER_MODE * decoder.rank)


def fluctuations_of(block: np.ndarray, basis: Basis) -> np.ndarray:
    """A block's scaled departures from the mean, with zeros at its gaps and at masked points."""
    values = (block - basis.mean) / basis.scale
    values[np.isnan(values)] = 0
    return values


def rough_variances(dataset: Dataset, runs: Iterable[Trajectory], basis: Basis) -> np.ndarray:
    """Each mode's variance (r,) about the mean, in one pass that takes every gap for the mean."""
    total, weight, points = np.zeros(basis.rank), 0.0, basis.valid.sum()
    for run in runs:
        for _, block in checked_blocks(dataset, run, basis.valid):
            total += ((basis.weighed(fluctuations_of(block, basis)) @ basis.modes) ** 2).sum(0)
            weight += ((1 - np.isnan(block).sum(1) / points) ** 2).sum()
    return total / max(weight, 1.0)


def filler(dataset: Dataset, run: Trajectory, decoder: Decoder) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function from a block of `run` and its missing values to the amplitudes (steps, r) that fill them.

    Modes fill a gap from the rest of its snapshot. A grid ties no value to another, so it fills with the mean.
    """
    if not isinstance(decoder, Basis):
        return lambda block, _: np.zeros((len(block), decoder.rank))
    variances, roots = rough_variances(dataset, [run], decoder), np.sqrt(decoder.weights)
    modes = decoder.modes if decoder.sizes is None else decoder.modes * roots[:, None]
    return lambda block, missing: gappy_amplitudes(fluctuations_of(block, decoder) * roots, missing, modes, variances)


def gappy_amplitudes(values: np.ndarray, missing: np.ndarray, modes: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Gappy POD: the amplitudes a (steps, r) that fit the measured part of `values`, which hold zeros at the gaps.

    They solve `(UₒᵀUₒ + σ² Λ⁻¹) a = Uₒᵀ w` on the measured rows Uₒ, where Λ holds the modes' `variances`. The noise σ²
    is what plain least squares leaves unexplained, but at most the smallest variance. So a field that the modes hold
    is recovered exactly, and a large hole in any other is filled towards the mean. A snapshot costs O(n r + g r² + r³)
    for g missing values.
    """
    amplitudes, rank, whole = values @ modes, modes.shape[1], modes.T @ modes
    least = LEAST_NOISE * (variances.max() or 1.0)
    variances, gappy = np.maximum(variances, least), np.flatnonzero(missing.any(1))
    width = max(1, SOLVED_VALUES // rank**2)
    for rows in (gappy[start : start + width] for start in range(0, len(gappy), width)):
        grams = whole - np.stack([lost.T @ lost for lost in (modes[missing[row]] for row in rows)])
        overlaps = amplitudes[rows, :, None]
        plain = ridge_solver(grams, least / variances)(overlaps)
        unexplained = np.einsum("ti,ti->t", values[rows], values[rows]) - (plain * overlaps).sum((1, 2))
        noise = np.clip(unexplained, least, variances.min())
        amplitudes[rows] = ridge_solver(grams, noise[:, None] / variances)(overlaps)[..., 0]
    return amplitudes


def refined(dataset: Dataset, basis: Basis, rank: int, variances: np.ndarray) -> tuple[Basis, np.ndarray, float]:
    """One round of fitting a basis to a record with gaps, in one pass and in the memory of a few bases.

    The gaps are filled from the leading `rank` modes. The mean is taken again, and the modes take one step of subspace
    iteration. Returns the new basis, its modes' variances, and the share of the measured fluctuations that the old one
    left unexplained.
    """
    # Times the roots of the weights, the weighted norm is the plain one.
    roots = np.sqrt(np.where(basis.valid, basis.weights, 1))
    old, shift = basis.modes * roots[:, None], np.nan_to_num((basis.mean - basis.origin) / basis.scale) * roots
    product, total, count = np.zeros_like(old), np.zeros(len(shift)), 0
    squares, energy, misfit, leading = np.zeros((basis.rank, basis.rank)), 0.0, 0.0, old[:, :rank]
    for run in dataset.trajectories:
        for _, block in checked_blocks(dataset, run, basis.valid):
            block = block[well_measured(np.isnan(block), basis)]
            missing, values = np.isnan(block), fluctuations_of(block, basis) * roots
            fitted = gappy_amplitudes(values, missing, leading, variances[:rank]) @ leading.T
            energy += np.einsum("ti,ti->", values, values)
            np.copyto(values, fitted, where=missing)
            misfit += ((values - fitted) ** 2).sum()
            coordinates = values @ old
            product += values.T @ coordinates
            squares += coordinates.T @ coordinates
            total += values.sum(0)
            count += len(values)
    if not count:
        return basis, variances, 0.0
    moved = total / count
    # The products were taken about the old mean. They are wanted about the new one, or about zero if not centred.
    centre = shift + moved if not basis.centred else np.zeros_like(moved)
    product += count * (np.outer(centre, centre @ old) - np.outer(moved, moved @ old))
    modes = np.zeros_like(product)
    modes[basis.valid] = np.linalg.svd(product[basis.valid], full_matrices=False)[0]
    turn = old.T @ modes
    modes *= np.where(np.diag(turn) < 0, -1, 1)
    variances = np.einsum("ir,ij,jr->r", turn, squares / count, turn)
    modes /= roots[:, None]
    return (
        replace(basis, modes=modes, mean=basis.mean + moved * basis.scale / roots),
        variances,
        misfit / (energy or 1.0),
    )
