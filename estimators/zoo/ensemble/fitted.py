"""A tuned ensemble filter: its errors on the validation data, and the estimator that is saved."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators.base import Companions, Estimator
from estimators.ensemble.estimator import EnsembleEstimator, EnsembleSmoother
from estimators.ensemble.filter import EnsembleFilter
from estimators.ensemble.monitor import EnsembleMonitor
from estimators.ensemble.outputs import PooledReadout
from estimators.model import ROM
from estimators.model.dynamics.local import LocalDynamics
from estimators.monitor.adaptive import LEVELS
from estimators.monitor.calibration.intervals import IntervalFit
from estimators.monitor.calibration.setup import setup_of
from estimators.monitor.forecast import ModelForecast
from estimators.numerics.comparison import choose
from estimators.numerics.ridge import fit_affine
from estimators.reduction.episodes import Episodes
from estimators.reduction.problem import Problem
from estimators.zoo.candidate import Untraced
from estimators.zoo.ensemble.assembly import Material, mean_square
from estimators.zoo.ensemble.tuning import lengths_of, states_along

RIDGES = (1.0, 1e-2, 1e-4, 1e-8)


def relative_errors(material: Material, estimates: np.ndarray, truth: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The errors (T,) of estimates (T, rank) against scaled fields (T, n), as `Episodes.errors` measures them."""
    squares = material.decoder.field_norms(np.nan_to_num(material.decoder.expand(estimates) - truth)).sum(-1)
    return np.where(weights > 0, np.sqrt(squares) * weights, np.nan)


@dataclass(frozen=True, eq=False)
class Replay:
    """What the filter did in the K scored steps of some validation episodes.

    Attributes:
        errors: The relative errors (E, T) on all the episodes; NaN where it was not run.
        trust: The members' weight (K,).
        settled: False (K,) in the first third of an episode.
        misses: The errors (2, K, n + q) of the members' mean and of the fallback, in the scaled field and the outputs.
        variances: What the members claim (K, n + q) for the first.
    """

    errors: np.ndarray
    trust: np.ndarray
    settled: np.ndarray
    misses: np.ndarray
    variances: np.ndarray


@dataclass(eq=False)
class FittedEnsemble(Untraced):
    """A step is dear, so only a few validation episodes are run, once, for both the score and the intervals.

    Attributes:
        steps: About how many steps are run, in episodes of at most `longest`.
        readout_modes: How many leading modes a recorded output may depend on.
        most_ratios: Of the errors over their standard deviations, from which a quantile is taken.
    """

    material: Material
    ensemble: EnsembleFilter
    settings: dict[str, float | str]
    steps: int
    longest: int = 300
    readout_modes: int = 40
    most_ratios: int = 2**20

    def errors(self, problem: Problem, episodes: Episodes) -> np.ndarray:
        return (self._replay if episodes is self.material.problem.episodes else self._replayed(episodes)).errors

    def finished(self, problem: Problem) -> Estimator:
        ensemble, replay, size = self.ensemble, self._replay, self.material.decoder.layout.size
        fallback_variances = mean_square(replay.misses[1])
        # The members' multiples are set where they count. Just after a search, they are wider apart than usual.
        trusted = replay.settled & (replay.trust >= min(0.9, np.quantile(replay.trust[replay.settled], 0.75)))
        with np.errstate(all="ignore"):
            ratios = np.abs(replay.misses[0, trusted]) / np.sqrt(replay.variances[trusted])
            parts = ratios, np.abs(replay.misses[1]) / np.sqrt(fallback_variances)
        multiples = [[self._multiples(part[:, :size]), *map(self._multiples, part[:, size:].T)] for part in parts]
        monitor = replace(self._monitor, multiples=np.array(multiples), fallback_variances=fallback_variances)
        forecast, smoother = ModelForecast(ensemble.dynamics, ensemble.rank), EnsembleSmoother(ensemble)
        setup = setup_of(problem)
        if self.material.local:
            rom = ROM(self.material.decoder, ensemble.dynamics, ensemble.observation)  # type: ignore[arg-type]
            setup = replace(setup, rom=rom)
        return EnsembleEstimator(setup, ensemble, Companions(monitor, forecast, smoother, outputs=monitor.readout))

    def _multiples(self, ratios: np.ndarray) -> np.ndarray:
        """The quantiles at LEVELS. A field's points are many samples, and the steps of one series count as few."""
        known = ratios[np.isfinite(ratios)]
        known = known[:: len(known) // self.most_ratios + 1] if known.size else np.full(1, 2.0)
        return IntervalFit().quantiles(known, ratios.size / 10).reshape(len(LEVELS))

    @cached_property
    def _replay(self) -> Replay:
        return self._replayed(self.material.problem.episodes)

    def _replayed(self, episodes: Episodes) -> Replay:
        """From the last episodes, since the first one chose the settings."""
        material, ensemble, monitor = self.material, self.ensemble, self._monitor
        assert ensemble.fallback is not None
        errors, lengths = (
            np.full(episodes.weights.shape, np.nan),
            lengths_of(episodes).clip(0, min(self.longest, self.steps)),
        )
        distinct = np.unique([episodes.sources, episodes.firsts], axis=1, return_index=True)[1]
        rows = [row for row in (*distinct[::-1], *np.setdiff1d(range(len(errors)), distinct)) if lengths[row]]
        trust, settled, misses, variances = [], [], [], []
        for row in rows[: np.searchsorted(np.cumsum(lengths[rows]), 0.75 * self.steps) + 1]:
            episode, span = episodes.chosen(np.array([row])), slice(lengths[row])
            readings, inputs, truth = episode.readings[0, span], episode.controls[0, span], material.truth(episode)[0]
            outputs = np.empty((len(truth), 0)) if episode.outputs is None else episode.outputs[0]
            estimates = np.empty((len(readings), ensemble.rank))
            for k, state in enumerate(states_along(ensemble, readings, inputs)):
                estimates[k] = state[: ensemble.rank]
                both = np.stack(
                    [ensemble.members(state)[:, : ensemble.rank].mean(0), ensemble.fallback(readings[k], inputs[k])]
                )
                values = np.hstack([material.decoder.expand(both), monitor.output_values(both)])
                trust.append(state[ensemble.blocks["trust"]][0])
                settled.append(k >= len(readings) // 3)
                misses.append((values - np.append(truth[k], outputs[k])).astype(np.float32))
                variances.append(
                    np.append(monitor.field_variances(state), monitor.output_variances(state)).astype(np.float32)
                )
            errors[row, span] = relative_errors(material, estimates, truth[span], episode.weights[0, span])
        return Replay(errors, np.array(trust), np.array(settled), np.stack(misses, 1), np.array(variances))

    @cached_property
    def _monitor(self) -> EnsembleMonitor:
        """The monitor before its multiples are known."""
        material, problem, (readout, misses) = self.material, self.material.problem, self._readout()
        unresolved = np.append(0 * problem.unresolved if material.local else problem.unresolved, misses)
        count = self.ensemble.dynamics.size - self.ensemble.rank
        names, scaling = problem.parameter_names[:count], material.parameter_scaling[:, :count]
        return EnsembleMonitor(
            self.ensemble,
            material.decoder,
            problem.outputs,
            np.empty(0),
            unresolved,
            np.empty(0),
            names,
            scaling,
            readout,
        )

    def _readout(self) -> tuple[PooledReadout | None, np.ndarray]:
        """The map from true states to the recorded outputs, and the variance (q,) of its error on validation data."""
        material, problem, dynamics = self.material, self.material.problem, self.ensemble.dynamics
        variances, basis, rank = np.zeros(len(problem.outputs)), problem.rom.decoder, self.ensemble.rank
        if not problem.outputs.recorded.any():
            return None, variances
        projection = (basis.weighed(basis.modes.T).T if material.local else np.eye(rank))[:, : self.readout_modes]
        blank = PooledReadout(projection, np.empty(0), dynamics if isinstance(dynamics, LocalDynamics) else None)
        parts = []
        for snapshots, runs in ((material.train, problem.train), (material.validation, problem.validation)):
            blocks = np.array_split(snapshots.states[:, :rank], snapshots.states.size // 2**20 + 1)
            values = np.array([runs[run].outputs[step] for run, step in snapshots.origins.T])  # type: ignore[index]
            parts.append((np.concatenate([blank.features(block) for block in blocks]), values))
        (features, targets), (held, truths) = parts
        weights, modes = np.zeros((features.shape[1] + 1, len(variances))), projection.shape[1]
        # The fewest features first: the means over the grid, then with the modes, then with their squares.
        counts = [count for count in (len(weights) - 1 - k * modes for k in (2, 1, 0)) if count]
        for i in np.flatnonzero(problem.outputs.recorded & np.isfinite(targets).any(0)):
            known = np.isfinite(targets[:, i])
            fits = [
                fit_affine(features[known, :count], targets[known, i, None], r)[:, 0]
                for count in counts
                for r in RIDGES
            ]
            misses = [np.abs(held[:, : len(fit) - 1] @ fit[:-1] + fit[-1] - truths[:, i]) for fit in fits]
            best = choose(misses)
            weights[: len(fits[best]) - 1, i], weights[-1, i] = fits[best][:-1], fits[best][-1]
            variances[i] = mean_square(misses[best])
        return replace(blank, weights=weights), variances
