"""Calibrating an estimator's monitor on validation data, one stage of its update after the other."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch

from estimators.model.blocks import Blocks
from estimators.monitor.adaptive import SETTLING, AdaptiveMonitor, ErrorShapes
from estimators.monitor.calibration.intervals import IntervalFit, Misses, independent_steps
from estimators.monitor.calibration.replay import Replay
from estimators.monitor.past import EpisodePast
from estimators.monitor.update import WATCHED, Evidence, Observer, Update
from estimators.reduction.problem import Problem
from estimators.reduction.projection import probe_points


class Replays(NamedTuple):
    """One estimator's runs over the `Trials`.

    Attributes:
        clean: With no more than the stated noise.
        usual: With the faults that the run was trained for; without any it is `clean`. The intervals hold their
            share here, and the alarm stays silent.
        folds: How many blocks of one record `clean` and `usual` pool.
    """

    clean: Replay
    usual: Replay
    gaps: Replay
    outages: Replay
    faults: Replay
    longest_outage: int
    folds: int = 1


class Observed(NamedTuple):
    """A replay, with the stages of the update that need no calibration."""

    run: Replay
    evidence: Evidence


class Sample(NamedTuple):
    """N errors of a replay, each at one step and one probe. Scaled units.

    Attributes:
        steps: The episode and the step (2, N) of each.
        probes: The number (N,) of each one's probe.
        sizes: Its magnitude (N,), and `shifts` (N,) the field of `Evidence.shift` there.
    """

    steps: tuple[np.ndarray, np.ndarray]
    probes: np.ndarray
    sizes: np.ndarray
    shifts: np.ndarray


@dataclass(frozen=True)
class AlarmFit:
    """The alarm's thresholds lie above what healthy validation data showed.

    Attributes:
        margin: The factor on the worst healthy symptom, since use lasts far longer than validation.
        scatters: An offset counts only beyond this many times the detector's scatter on healthy readings.
        short_record: The blocks of one record share its regime, so thresholds from them rise by this over the root
            of the independent steps in a block.
        least: The lowest threshold for each symptom. Noiseless simulations would otherwise allow no fault at all.
    """

    margin: float = 1.5
    scatters: float = 4.0
    short_record: float = 2.0
    least: tuple[float, ...] = (12.0, 0.13, 3.0, 4.0)

    def thresholds(self, update: Update, problem: Problem, *parts: Observed) -> np.ndarray:
        """The thresholds (4, p), from the clean replay, any others that are healthy, and last the usual one."""
        symptoms = [
            update.symptoms(evidence.history, update.innovation_means(EpisodePast(), evidence)).numpy()[run.real]
            for run, evidence in parts
        ]
        thresholds = self.margin * np.max([part.max(0) for part in symptoms], 0)
        scatter = np.sqrt((parts[0].evidence.history.apparent.numpy()[parts[0].run.real] ** 2).mean(0)).max()
        worst = max(self.scatters * scatter, self.margin * symptoms[0][:, 1].max())
        thresholds[1] = np.maximum(worst, np.quantile(symptoms[-1][:, 1], 0.995, axis=0))
        repeats = np.max([_longest_repeats(run.readings) for run in problem.train], 0)
        thresholds[0] = np.clip(2 * np.where(problem.noise == 0, repeats, 0), thresholds[0], 1e30)
        return thresholds


@dataclass(frozen=True)
class MonitorFit:
    """The settings of the whole calibration.

    Attributes:
        samples: The errors from each kind of trial that the variance model is fitted to. Its few weights need no more.
        folds: The quantiles are cross-fitted: each of so many parts of the usual trial is scored by a variance model
            that was fitted without it.
        fault_importance: What the trials with faults count for, beside the usual one. There are three kinds of them.
        healthy_share: The share of usual steps in which a signal counts as within its healthy range.
        excess_bounds: A few episodes cannot show that readings which fit far worse than usual are harmless, nor that
            they are worse than knowing nothing. So the weight of their excess lies between these.
        widest_covariance: With more coordinates than this, their errors are taken as uncorrelated.
    """

    intervals: IntervalFit = field(default_factory=IntervalFit)
    alarm: AlarmFit = field(default_factory=AlarmFit)
    samples: int = 6000
    folds: int = 3
    fault_importance: float = 3.0
    healthy_share: float = 0.95
    excess_bounds: tuple[float, float] = (0.3, 30.0)
    widest_covariance: int = 1024

    def fit(
        self, problem: Problem, observer: Observer, blocks: Blocks, replays: Replays, outputs: np.ndarray | None
    ) -> AdaptiveMonitor:
        """The monitor of a step whose state has these blocks.

        The replays have watched `watched_indices`. `outputs` are the estimates (E, T, q) along the usual one.
        """
        rank = problem.rom.rank
        watched = Blocks.of(estimate=rank, **{name: len(blocks.indices(name)) for name in WATCHED[1:]})
        observed = {run: _observed(observer, watched, run) for run in dict.fromkeys(replays[:5])}
        clean, usual, gaps, outages, faults = (observed[run] for run in replays[:5])
        variances = clean.evidence.variance.numpy()[clean.run.settled]
        typical = max(float(np.median(variances)), 1e-30) if variances.size else 1.0
        update = Update(observer, watched, typical, longest_outage=max(replays.longest_outage, 2 * SETTLING))
        update = replace(update, usual=_usual_innovations(update, clean))
        update, shapes, ratios = self._with_intervals(problem, update, clean, usual, (gaps, outages), faults)

        # The blocks of one record share its regime, so for a later time they are no better a guide than one of them is.
        errors = np.log(usual.run.episodes.errors(usual.run.estimates) + 1e-300)
        count = max(1.0, independent_steps(errors, usual.run.real) / replays.folds)
        thresholds = self.alarm.thresholds(update, problem, clean, gaps, usual)
        thresholds[1:] *= 1 + (replays.folds > 1) * self.alarm.short_record / count**0.5
        update = replace(update, thresholds=torch.tensor(np.maximum(thresholds.T, self.alarm.least).T))
        indices, shifted = np.append(np.arange(rank), watched_indices(blocks)), bool(usual.evidence.shift.shape[-1])
        quantiles = self.intervals.quantiles(ratios, count)
        monitor = AdaptiveMonitor(update.traced(), indices, shapes, quantiles, problem.parameter_names, shifted)
        return monitor if outputs is None else self._with_outputs(monitor, problem, update, usual, outputs, count)

    def _with_intervals(
        self,
        problem: Problem,
        update: Update,
        clean: Observed,
        usual: Observed,
        gaps: tuple[Observed, ...],
        faults: Observed,
    ) -> tuple[Update, ErrorShapes, np.ndarray]:
        """The update with its variance model, the shapes that it scales, and the usual errors' cross-fitted ratios."""
        decoder, points = problem.rom.decoder, probe_points(problem.rom.decoder)
        parts = (usual, *gaps, faults)
        sizes = [4 * self.samples, *[self.samples // len(gaps)] * len(gaps), self.samples]
        samples = [_sample(problem, part, size) for part, size in zip(parts, sizes, strict=True)]
        shapes = self._shapes(problem, update, clean, clean.run.settled, problem.unresolved)
        at_probes = shapes.scaled_variances(decoder, points)

        def misses(terms: list[list[np.ndarray]], variances: np.ndarray) -> list[Misses]:
            """For the usual trial, for all those with gaps, and for the faults."""
            found = []
            for (first, *second), sample in zip(terms, samples, strict=True):
                settled, field = variances[:, sample.probes, None]
                columns = [first * settled, *(part * field for part in second), sample.shifts[:, None] ** 2]
                found.append((sample.sizes, np.hstack(columns)))
            with_gaps = map(np.concatenate, zip(*found[1:-1], strict=True))
            return [Misses(*found[0]), Misses(*with_gaps), Misses(*found[-1], self.fault_importance)]

        def fitted(groups: list[Misses], rows: np.ndarray, *start: np.ndarray, iterations: int = 40) -> np.ndarray:
            few = np.flatnonzero(rows)[: self.samples]
            return self.intervals.weights([Misses(groups[0].sizes[few], groups[0].terms[few]), *groups[1:]], *start, iterations)

        # First what a start and gaps add by themselves, since the innovations are weighed against that.
        share, every = at_probes[0].sum() / max(at_probes[1].sum(), 1e-300), np.ones(len(samples[0].sizes), bool)
        terms = [
            [torch.ones_like(evidence.lost).numpy()[at.steps], update.gap_terms(evidence).numpy()[at.steps]]
            for (_, evidence), at in zip(parts, samples, strict=True)
        ]
        count = terms[0][1].shape[1]
        settled, gap, shift = (
            (1.0, 1e-4, 1e4),
            (np.clip(share, 1e-12, 0.1), 0.01 * min(share, 1) + 1e-30, 1e4),
            (0.01, 1e-6, 10),
        )
        start = np.array([settled, *[gap] * count, shift]).T
        weights = fitted(misses(terms, at_probes)[:2], every, start[0], start[1:])
        update = replace(update, gap_weights=torch.tensor(weights[1:-1]))

        means = [update.innovation_means(EpisodePast(), part.evidence) for part in parts]
        signals = update.signals(usual.evidence, means[0]).numpy()[usual.run.settled]
        update = replace(
            update, healthy=torch.tensor(np.quantile(signals, self.healthy_share, axis=0)).clamp(min=1e-12)
        )
        terms = [
            [term.numpy()[at.steps] for term in update.terms(part.evidence, own)]
            for part, own, at in zip(parts, means, samples, strict=True)
        ]
        kinds, signs = terms[0][0].shape[1], signals.shape[1]
        excess = [(1.0, *self.excess_bounds), *[(1.0, 1e-4, self.excess_bounds[1])] * (signs - 1)]
        start = np.array([*[settled] * kinds, *[gap] * count, *excess, shift]).T
        start[0, :kinds], start[0, kinds : kinds + count] = weights[0] / kinds, weights[1:-1]
        weights = fitted(misses(terms, at_probes), every, start[0], start[1:])

        ratios, fold_of = [], _folds(usual.run, self.folds)[samples[0].steps]
        unresolved = (_truths(problem, clean.run) - decoder.expand(clean.run.episodes.coordinates, points)) ** 2
        for fold in np.unique(fold_of):
            known, held = clean.run.settled & (_folds(clean.run, self.folds) != fold), fold_of == fold
            known, rows = known if known.any() else clean.run.settled, every if held.all() else ~held
            measured, own = np.isfinite(unresolved[known]), problem.unresolved.copy()
            own[points] = np.where(
                measured.any(0), np.nansum(unresolved[known], 0) / measured.sum(0).clip(1), own[points]
            )
            groups = misses(terms, self._shapes(problem, update, clean, known, own).scaled_variances(decoder, points))
            variances = groups[0].terms[held] @ fitted(groups, rows, weights, start[1:], iterations=5)
            ratios.append(groups[0].sizes[held] / np.sqrt(variances + 1e-300))
        return replace(update, weights=torch.tensor(weights)), shapes, np.concatenate(ratios)

    def _shapes(
        self, problem: Problem, update: Update, clean: Observed, rows: np.ndarray, unresolved: np.ndarray
    ) -> ErrorShapes:
        """The errors' second moment. Each is held to ten times the median, so that a lost episode does not rule."""
        difficulty = update.difficulty(clean.evidence).numpy()[rows].clip(0.1)
        errors = (clean.run.estimates - clean.run.episodes.coordinates)[rows] / np.sqrt(difficulty)
        norms = np.linalg.norm(errors, axis=1, keepdims=True)
        errors *= np.minimum(1, 10 * np.median(norms) / np.maximum(norms, 1e-300))
        moment = (errors**2).sum(0) if problem.rom.rank > self.widest_covariance else errors.T @ errors
        return ErrorShapes(moment / len(errors), unresolved / difficulty.mean() + 1e-30, problem.coordinates.var(0))

    def _with_outputs(
        self,
        monitor: AdaptiveMonitor,
        problem: Problem,
        update: Update,
        usual: Observed,
        found: np.ndarray,
        count: float,
    ) -> AdaptiveMonitor:
        """Each output gets its own variance in training for b², and for a² what then holds its level."""
        run, evidence = usual
        terms = update.terms(evidence, update.innovation_means(EpisodePast(), evidence))
        factors = torch.cat(update.factors(evidence, terms), -1).numpy()
        known = np.concatenate([trajectory.outputs for trajectory in problem.train + problem.validation])
        # Where a region was never measured whole, the field that the decoder fills in must stand for the truth.
        filled = problem.outputs.of_coordinates(problem.rom.decoder, run.episodes.coordinates)
        variances, quantiles = [], []
        for i, truth in enumerate(np.moveaxis(run.episodes.outputs, -1, 0)):
            truth = truth if np.isfinite(truth[run.real]).any() else filled[..., i]
            rows, values = run.real & np.isfinite(truth), known[np.isfinite(known[:, i]), i]
            own, sizes = (values if values.size else truth[rows]).var(), np.abs(found[..., i] - truth)[rows]
            (a, b), fold_of = factors[rows].T, _folds(run, self.folds)[rows]
            # The settled variance at which each error would lie just on its interval's end.
            needed = np.maximum((sizes / self.intervals.multiple) ** 2 - b * own, 1e-6 * sizes**2 + 1e-30) / a
            others = [needed[fold_of != fold] if (fold_of != fold).any() else needed for fold in range(self.folds)]
            settled = np.array([np.quantile(part, self.intervals.level) for part in (*others, needed)])
            variances.append((settled[-1], own))
            quantiles.append(self.intervals.quantiles(sizes / np.sqrt(a * settled[fold_of] + b * own), count))
        return replace(monitor, output_variances=np.transpose(variances), output_quantiles=np.array(quantiles))


def watched_indices(blocks: Blocks) -> np.ndarray:
    """Where a state holds what its monitor reads beside the estimate."""
    return np.concatenate([blocks.indices(name) for name in WATCHED[1:]])


def _observed(observer: Observer, watched: Blocks, run: Replay) -> Observed:
    """The monitor is told of the controls alone. What it needs of moving sensors' positions, the step offers."""
    readings, state = torch.tensor(run.episodes.readings), torch.tensor(np.dstack([run.estimates, run.watched]))
    controls = torch.tensor(run.episodes.controls[..., : len(observer.means) - readings.shape[-1]])
    return Observed(run, observer.evidence(EpisodePast(), readings, controls, watched.split(state)))


def _usual_innovations(update: Update, clean: Observed) -> torch.Tensor:
    history, difficulty = clean.evidence.history, update.difficulty(clean.evidence).clamp(min=1)
    counted = history.seen * (history.age > 1) * torch.tensor(clean.run.settled[..., None])
    squares = (counted * clean.evidence.innovations**2 / difficulty).sum((0, 1))
    return (squares / counted.sum((0, 1)).clamp(min=1)).sqrt().clamp(min=1e-3)


def _truths(problem: Problem, run: Replay) -> np.ndarray:
    """The true scaled field (E, T, k) at the probes; NaN where it was not measured."""
    decoder, points = problem.rom.decoder, probe_points(problem.rom.decoder)
    return (run.episodes.probes - decoder.origin[points]) / decoder.scale[points]


def _sample(problem: Problem, part: Observed, count: int) -> Sample:
    """About `count` errors, in random order, spread evenly over the real steps."""
    (run, evidence), decoder, draws = part, problem.rom.decoder, np.random.default_rng(7)
    points, real = probe_points(decoder), np.argwhere(run.real)
    episode, step = real[np.resize(draws.permutation(len(real)), count)].T
    probes = np.resize(draws.permutation(len(points)), count + count // len(real) + 1)[
        np.arange(count) + np.arange(count) // len(real)
    ]
    at, shift = (episode, step, probes), evidence.shift.numpy()
    sizes = np.abs(
        decoder.expand(run.estimates, points)[at]
        - (run.episodes.probes[at] - decoder.origin[points][probes]) / decoder.scale[points][probes]
    )
    shifts = decoder.expand(shift, points)[at] if shift.shape[-1] else np.zeros(count)
    known = np.isfinite(sizes)
    return Sample((episode[known], step[known]), probes[known], sizes[known], shifts[known])


def _folds(run: Replay, count: int) -> np.ndarray:
    """The fold (E, T) of each step. Folds take turns in blocks of time, which differ between trajectories."""
    episodes, steps = run.episodes, run.real.shape[1]
    length = max(1, steps // count)
    return ((episodes.firsts[:, None] + np.arange(steps)) // length + episodes.sources[:, None]) % count


def _longest_repeats(readings: np.ndarray) -> np.ndarray:
    """The most steps (p,) that each of the readings (T, p) stood still; infinite where that was most of the time."""
    changed, steps = np.diff(readings, axis=0) != 0, np.arange(1, len(readings))[:, None]
    repeats = (steps - np.maximum.accumulate(steps * changed, axis=0)).max(0)
    return np.where(repeats >= max(len(readings) / 4, SETTLING), np.inf, repeats)
