"""Fitting the monitor's model of the error's variance, and scoring it on errors that it was not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from estimators.monitor.adaptive import ErrorShapes
from estimators.monitor.calibration.intervals import IntervalFit, Misses, Weight
from estimators.monitor.calibration.replay import Observed
from estimators.monitor.past import EpisodePast
from estimators.monitor.update import Update
from estimators.reduction.problem import Problem
from estimators.reduction.projection import probe_points


class Sample(NamedTuple):
    """N errors of a replay in scaled units, each at one step and one probe.

    Attributes:
        steps: The episode and the step of each.
        probes: The number (N,) of each one's probe.
        sizes: Its magnitude (N,), and `shifts` (N,) the field of `Evidence.shift` there.
    """

    steps: tuple[np.ndarray, np.ndarray]
    probes: np.ndarray
    sizes: np.ndarray
    shifts: np.ndarray

    @classmethod
    def of(cls, problem: Problem, part: Observed, count: int) -> "Sample":
        """About `count` errors in random order, spread evenly over the real steps."""
        (run, evidence), decoder, draws = part, problem.rom.decoder, np.random.default_rng(7)
        points, real = probe_points(decoder), np.argwhere(run.real)
        episode, step = real[np.resize(draws.permutation(len(real)), count)].T
        probes = draws.integers(len(points), size=count)
        at = episode, step, probes
        misses = decoder.reconstruct(run.estimates, points)[at] - run.episodes.probes[at]
        shifts = decoder.expand(evidence.shift.numpy(), points)[at]
        sizes, known = np.abs(misses) / decoder.scale[points[probes]], np.isfinite(misses)
        return cls((episode[known], step[known]), probes[known], sizes[known], shifts[known])

    def misses(self, terms: Sequence[Tensor], variances: np.ndarray) -> Misses:
        """With the terms (E, T, ·) of a², and then those of b², times the `variances` (2, probes) that they scale."""
        first, *second = (term.numpy()[self.steps] for term in terms)
        settled, whole = variances[:, self.probes, None]
        columns = [first * settled, *(part * whole for part in second), self.shifts[:, None] ** 2]
        return Misses(self.sizes, np.hstack(columns))


@dataclass(frozen=True)
class VarianceFit:
    """The weights of the update's terms, and the shapes in which they spread the variance over the field.

    Attributes:
        samples: The errors that are taken from each kind of trial. The few weights need no more.
        folds: The quantiles are cross-fitted: each of so many parts of the usual trial is scored by shapes and
            weights that were fitted without it.
        calm_age: By this step the start adds little to the error.
        fault_importances: What the trial with faults may count for, beside the usual one. The first is taken that
            widens the intervals of calm, usual readings by no more than the factor `allowance`. A fault that leaves no
            sign can only be covered by widening them all.
        most_calmness: The most by which the gaps' terms are raised for validation data that vary less than training.
        healthy_shares: The share of usual steps in which each of `Update.signals` counts as within its healthy range.
            Small faults raise the first two only a little. The others keep the usual shape for longer.
        settled: For a term of a².
        excess: For each of `Terms.excess`. A few episodes cannot show that readings which fit far worse than usual
            are harmless, nor that a filter overstates its own doubt.
        timing: For the square of the estimate's last change.
    """

    intervals: IntervalFit = field(default_factory=IntervalFit)
    samples: int = 6000
    folds: int = 3
    calm_age: int = 24
    fault_importances: tuple[float, ...] = (3.0, 0.5)
    allowance: float = 1.6
    most_calmness: float = 4.0
    healthy_shares: tuple[float, ...] = (0.75, 0.75, 0.99, 0.95)
    settled: Weight = field(default=Weight(0.3, 1e-3, 1e4))
    excess: tuple[Weight, ...] = (
        Weight(1.0, 0.3, 30.0),
        Weight(1.0, 1e-3, 8.0),
        Weight(0.01, 1e-6, 1.0),
        Weight(1.0, 0.5, 30.0),
    )
    timing: Weight = field(default=Weight(0.01, 1e-6, 10.0))

    def fit(
        self, problem: Problem, update: Update, clean: Observed, trials: Sequence[Observed]
    ) -> tuple[Update, ErrorShapes, np.ndarray]:
        """The update with its weights, the shapes, and the usual errors over their cross-fitted standard deviations.

        `trials` are the usual one, that with gaps, that with outages and that with faults.
        """
        decoder, points, usual = problem.rom.decoder, probe_points(problem.rom.decoder), trials[0]
        counts = 4 * self.samples, self.samples, self.samples // 2, self.samples
        samples = [Sample.of(problem, part, count) for part, count in zip(trials, counts, strict=True)]
        shapes = _shapes(problem, update, clean, clean.run.settled, problem.unresolved)
        variances, every = shapes.scaled_variances(decoder, points), np.ones(len(samples[0].sizes), bool)

        def fitted(
            groups: list[Misses], rows: np.ndarray, search: list[Weight], faults: float, steps: int
        ) -> np.ndarray:
            few = np.flatnonzero(rows)[: self.samples]
            spoilt = [Misses(*group[:2], share) for group, share in zip(groups[1:], (0.5, 0.5, faults), strict=False)]
            return self.intervals.weights([Misses(groups[0].sizes[few], groups[0].terms[few]), *spoilt], search, steps)

        # First what a start and gaps add by themselves, since the innovations are weighed against that.
        # A few episodes cannot show that a gap is harmless, so each of its terms adds at least 1% to the variance.
        terms = [(torch.ones_like(part.evidence.lost), update.gap_terms(part.evidence)) for part in trials[:3]]
        share = float(np.clip(variances[0].sum() / max(variances[1].sum(), 1e-300), 1e-12, 1))
        gaps = [Weight(min(share, 0.1), 0.01 * share, 1e4)] * terms[0][1].shape[-1]
        # An outage's terms come last. They begin large, since a weight that is far too small has no gradient.
        decays = len(update.observer.timescales.outage)
        gaps[-decays:] = [gaps[0]._replace(first=0.1)] * decays
        gap_weights = fitted(_misses(samples, terms, variances), every, [self.settled, *gaps, self.timing], 0, 40)[1:-1]
        update = replace(update, gap_weights=torch.tensor(gap_weights))

        means = [update.innovation_means(EpisodePast(), part.evidence) for part in trials]
        signals = update.signals(usual.evidence, means[0]).numpy()[usual.run.settled].T
        healthy = [np.quantile(values, level) for values, level in zip(signals, self.healthy_shares, strict=False)]
        update = replace(update, healthy=torch.tensor(healthy).clamp(min=1e-12))
        whole = [update.terms(part.evidence, own) for part, own in zip(trials, means, strict=True)]
        kinds, outages = whole[0].settled.shape[-1], trials[2].run
        search = [self.settled] * kinds + _from(gaps, gap_weights)
        # Where healthy innovations are large already, as with noisy sensors, the error is a smaller multiple of them.
        misfit = self.excess[0]._replace(least=min(self.excess[0].least, share / float(update.healthy[0])))
        search += [misfit, *self.excess[1 : len(signals)], self.timing]
        groups, history = _misses(samples, whole, variances), usual.evidence.history
        calm = (history.complete * (history.age > self.calm_age) > 0).numpy()[..., 0][samples[0].steps]
        calm_terms, importance = groups[0].terms[calm | ~calm.any()], 0.0
        weights = fitted(groups, every, search, importance, 40)
        widest = self.allowance * np.sqrt(calm_terms @ weights).sum()
        for tried in self.fault_importances:
            wider = fitted(groups, every, search, tried, 60)
            if np.sqrt(calm_terms @ wider).sum() <= widest:
                weights, importance = wider, tried
                break

        ratios, fold_of = [], usual.run.folds(self.folds)[samples[0].steps]
        truth = clean.run.episodes
        squares = ((truth.probes - decoder.reconstruct(truth.coordinates, points)) / decoder.scale[points]) ** 2
        for fold in np.unique(fold_of):
            held, known = fold_of == fold, clean.run.settled & (clean.run.folds(self.folds) != fold)
            known, unresolved = known if known.any() else clean.run.settled, problem.unresolved.copy()
            measured = np.isfinite(squares[known]).sum(0)
            unresolved[points[measured > 0]] = (np.nansum(squares[known], 0) / measured.clip(1))[measured > 0]
            shape = _shapes(problem, update, clean, known, unresolved).scaled_variances(decoder, points)
            groups = _misses(samples, whole, shape)
            own = fitted(groups, every if held.all() else ~held, _from(search, weights), importance, 5)
            sizes, columns, _ = groups[0]
            ratios.append(sizes[held] / np.sqrt(columns[held] @ own + 1e-300))

        # An error in a gap grows with the field's own variance, so calm validation data understate it.
        departures = outages.episodes.coordinates[outages.real] - problem.coordinates.mean(0)
        calmness = update.observer.field_variance / ((departures**2).sum(1).mean() + 1e-30)
        weights[kinds : kinds + len(gaps)] *= np.clip(calmness, 1, self.most_calmness)
        return replace(update, weights=torch.tensor(weights)), shapes, np.concatenate(ratios)

    def of_outputs(
        self, problem: Problem, update: Update, usual: Observed, estimates: np.ndarray, count: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The outputs' variances (2, q) and quantiles (q, levels), from their estimates (E, T, q) in the usual trial.

        b² scales each output's own variance, and a² the variance that then holds the level.
        """
        run, evidence = usual
        terms = update.terms(evidence, update.innovation_means(EpisodePast(), evidence))
        factors, folds = torch.cat(update.factors(evidence, terms), -1).numpy(), run.folds(self.folds)
        known = np.concatenate([np.asarray(trajectory.outputs) for trajectory in problem.train + problem.validation])
        # Where a region was never measured whole, the field that the decoder fills in must stand for the truth.
        filled = problem.outputs.of_coordinates(problem.rom.decoder, run.episodes.coordinates)
        variances, quantiles = [], []
        for i, truth in enumerate(np.moveaxis(np.asarray(run.episodes.outputs), -1, 0)):
            truth = truth if np.isfinite(truth[run.real]).any() else filled[..., i]
            rows, values = run.real & np.isfinite(truth), known[np.isfinite(known[:, i]), i]
            whole, sizes = (values if values.size else truth[rows]).var(), np.abs(estimates[..., i] - truth)[rows]
            (a, b), fold_of = factors[rows].T, folds[rows]
            # The settled variance at which each error would lie just on its interval's end.
            needed = np.maximum((sizes / self.intervals.multiple) ** 2 - b * whole, 1e-6 * sizes**2 + 1e-30) / a
            others = [needed[fold_of != fold] if (fold_of != fold).any() else needed for fold in range(self.folds)]
            settled = np.array([np.quantile(part, self.intervals.level) for part in (*others, needed)])
            variances.append((settled[-1], whole))
            quantiles.append(self.intervals.quantiles(sizes / np.sqrt(a * settled[fold_of] + b * whole), count))
        return np.transpose(variances), np.array(quantiles)


def _misses(samples: list[Sample], terms: Sequence[Sequence[Tensor]], variances: np.ndarray) -> list[Misses]:
    return [sample.misses(own, variances) for sample, own in zip(samples, terms, strict=False)]


def _from(search: Sequence[Weight], firsts: np.ndarray) -> list[Weight]:
    return [weight._replace(first=first) for weight, first in zip(search, firsts, strict=True)]


def _shapes(problem: Problem, update: Update, clean: Observed, rows: np.ndarray, unresolved: np.ndarray) -> ErrorShapes:
    """From the errors at these steps. Each is held to ten times the median, so that a lost episode does not rule."""
    difficulty = update.difficulty(clean.evidence).numpy()[rows].clip(0.1)
    errors = (clean.run.estimates - clean.run.episodes.coordinates)[rows] / np.sqrt(difficulty)
    norms = np.linalg.norm(errors, axis=1, keepdims=True)
    errors *= np.minimum(1, 10 * np.median(norms) / np.maximum(norms, 1e-300))
    covariance = errors.T @ errors / len(errors)
    return ErrorShapes(covariance, unresolved / difficulty.mean() + 1e-30, problem.coordinates.var(0))
