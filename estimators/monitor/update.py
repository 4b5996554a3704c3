"""The monitor's update, written once in PyTorch. Calibration runs its stages, and a run saves its trace.

The update gives two factors for the variance of the field's error. a² multiplies the variance that a settled estimate
had on the validation data, and says how hard the present state is. b² multiplies the field's own variance, and grows
with a recent start, missing readings and readings that fit badly. Each is a weighted sum of the `Terms`.

Readings are *standardised* here: less their mean in training, and over their standard deviation in training. An
*innovation* is a standardised reading less its prediction.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from estimators.model.blocks import Blocks
from estimators.monitor.adaptive import SETTLING
from estimators.monitor.offsets import OffsetDetector
from estimators.monitor.past import Past, StepPast
from estimators.monitor.readout import Readout
from estimators.program.graph import Program
from estimators.program.trace import trace

WATCHED = ("estimate", "variance", "expected", "refused")  # the blocks of a step's state that it reads
NOT_YET_FITTED = torch.empty(0)


@dataclass(frozen=True)
class Timescales:
    """How fast the monitor notices and forgets. Where there are several, calibration finds the weight of each.

    Attributes:
        start: The steps over which the start is forgotten.
        gap_rates: The rates of the running means of the share of readings that are missing.
        outage: The steps over which an estimate decays while no reading comes at all.
        recovery: The share of that decay that is left after each step with a reading.
        innovation_rate: Of the running means of the innovations. Faster ones would take noise for a fault.
        offset_rate: Likewise for the apparent offsets.
        parameter_steps: The parameters are constant, so their estimates are averaged for long.
    """

    start: tuple[float, ...] = (1.0, 4.0, 16.0)
    gap_rates: tuple[float, ...] = (1.0, 0.3, 0.05)
    outage: tuple[float, ...] = (4.0, 16.0, 64.0)
    recovery: float = 0.75
    innovation_rate: float = 0.1
    offset_rate: float = 0.07
    parameter_steps: float = 40.0


class ReadingHistory(NamedTuple):
    """What the readings show by themselves, without any estimate."""

    values: Tensor  # standardised, and zero where not seen
    seen: Tensor
    age: Tensor  # 1 at the first step
    gaps: Tensor  # the share of missing readings, averaged at each of the gap rates
    decay: Tensor  # from 0 to 1 as an outage goes on, for each of its timescales
    silence: Tensor  # for how many steps no reading has come; each step with one halves it
    repeats: Tensor  # for how many steps each reading has not changed
    complete: Tensor  # 1 while no reading was missing of late, so that offsets can be judged
    apparent: Tensor  # each reading's offset, as it appears at this step
    offsets: Tensor  # the running mean of that


class Evidence(NamedTuple):
    """All that the update finds before it needs a calibrated constant."""

    history: ReadingHistory
    innovations: Tensor
    residuals: Tensor  # the standardised readings less the estimated field at the sensors: a sample of its error
    difficulty: Tensor  # the error variance that the readout expects at this estimate, relative to its usual one
    variance: Tensor  # the error variance that the step claims for itself; empty if it claims none
    lost: Tensor  # the error variance of an estimate that knows nothing of the truth, over the field's own variance
    shift: Tensor  # the estimate's change in this step, which is its error if it is right but a step late
    parameters: Tensor


class InnovationMeans(NamedTuple):
    """Running means of the innovations."""

    bias: Tensor  # of each reading's innovation over its expected size
    magnitude: Tensor  # of that ratio's absolute value
    square: Tensor  # of the squared innovations, less what a start or a gap explains
    residual: Tensor  # of the squared residuals


class Terms(NamedTuple):
    """The terms whose weighted sums are a² and b²."""

    settled: Tensor
    gaps: Tensor  # those of b² that come from the start and from missing readings
    excess: Tensor  # those of b² that come from each signal beyond its healthy range


@dataclass(frozen=True, eq=False)
class Observer:
    """The stages of the update that the estimators on one decoder share.

    Attributes:
        means: The training mean (p + m,) of each reading and control, and `deviations` their standard deviations.
        mode_mean: The training mean (r,) of the coordinates, and `field_variance` their summed variance.
        sensing: The affine map (r + 1, p) from the coordinates to the standardised readings.
        read: The indices of the coordinates that the readout looks at.
    """

    means: Tensor
    deviations: Tensor
    detector: OffsetDetector
    readout: Readout
    sensing: Tensor
    read: np.ndarray
    mode_mean: Tensor
    field_variance: float
    timescales: Timescales = Timescales()

    def evidence(self, past: Past, readings: Tensor, controls: Tensor, state: dict[str, Tensor]) -> Evidence:
        """From one step's inputs, and the WATCHED blocks of the state that they led to. An absent block is empty."""
        estimate, count = state["estimate"], readings.shape[-1]
        if state["refused"].shape[-1]:
            readings = torch.where(state["refused"] != 0, math.nan, readings)
        history = self._history(past, readings, controls)
        expected, guess, difficulty = self._read_off(estimate[..., self.read], not state["expected"].shape[-1])
        if state["expected"].shape[-1]:
            expected = (state["expected"] - self.means[:count]) / self.deviations[:count]
        else:
            expected = past.previous(expected)
            if controls.shape[-1]:
                push = controls - torch.tensor(self.readout.control_origin)
                expected = expected + push @ torch.tensor(self.readout.reading_response)
        shift = torch.where(history.age > 1, estimate - past.previous(estimate), 0.0)
        # A mean that weighs later steps more while it is young, and forgets once it is old.
        parameters = past.mean(guess, (2 / (history.age + 1)).clamp(min=1 / self.timescales.parameter_steps))
        lost = 1 + (estimate - self.mode_mean).square().sum(-1, keepdim=True) / self.field_variance
        innovations = (history.values - expected).clamp(-1e3, 1e3) * history.seen
        residuals = (history.values - estimate @ self.sensing[:-1] - self.sensing[-1]).clamp(-1e3, 1e3) * history.seen
        variance = state["variance"].clamp(0, 1e30)
        return Evidence(history, innovations, residuals, difficulty, variance, lost, shift, parameters)

    def _history(self, past: Past, readings: Tensor, controls: Tensor) -> ReadingHistory:
        times, count = self.timescales, readings.shape[-1]
        values, drive = ((torch.cat([readings, controls], -1) - self.means) / self.deviations).tensor_split([count], -1)
        present = readings.abs() < math.inf
        values, seen = torch.where(present, values, 0.0).clamp(-1e6, 1e6), present.to(values.dtype)  # safe to square
        age, missing = past.carried(1.0, torch.ones_like(values[..., :1])), 1 - seen
        gaps = past.mean(missing.mean(-1, keepdim=True), _tensor(times.gap_rates))
        silent = 1 - seen.amax(-1, keepdim=True)
        growth = silent / _tensor(times.outage)
        decay = past.carried(silent + times.recovery * (1 - silent) - growth, growth)
        silence = past.carried((1 + silent) / 2, silent)
        same = seen * (values == past.previous(past.carried(missing, values)))
        repeats = past.carried(same + missing, same)
        complete = ((gaps[..., 1:2] * count < 0.01) & (age > SETTLING)).to(values.dtype)
        apparent = self.detector.offsets(past, values, seen, drive, (age < 2).to(values.dtype)) * complete
        offsets = past.mean(apparent, times.offset_rate)
        return ReadingHistory(values, seen, age, gaps, decay, silence, repeats, complete, apparent, offsets)

    def _read_off(self, estimate: Tensor, with_readings: bool) -> tuple[Tensor, Tensor, Tensor]:
        """What the readout says at an estimate: the next readings, the parameters and the difficulty."""
        readout, features = self.readout, self.readout.features
        parts = [readout.reading_weights[:, : None if with_readings else 0], readout.parameter_weights]
        weights = np.column_stack([*parts, readout.size_weights])
        terms = (estimate - torch.tensor(features.mean)) / torch.tensor(features.scale)
        if weights[1 + terms.shape[-1] :].any():
            slopes, offsets = map(torch.tensor, features.exponents)
            lifted = torch.cat([terms, terms.square().sum(-1, keepdim=True)], -1)
            terms = torch.cat([terms, torch.exp(lifted @ slopes + offsets)], -1)
        results = terms @ torch.tensor(weights[1 : 1 + terms.shape[-1]]) + torch.tensor(weights[0])
        expected, parameters, size = results.split([*(part.shape[1] for part in parts), 1], -1)
        return expected, parameters.clamp(*torch.tensor(readout.parameter_range)), torch.exp(2 * size.clamp(-3, 3))


@dataclass(frozen=True, eq=False)
class Update:
    """The whole update for one estimator. Calibration fills in the constants, stage by stage.

    Attributes:
        watched: The sizes of the WATCHED blocks that the step has.
        typical_variance: The median of the variance that the step claims on healthy readings.
        usual: Each reading's usual innovation (p,).
        gap_weights: The weights on `Terms.gaps` that say how much larger the innovations may be after a gap.
        healthy: The most that each of the `signals` reaches in nearly all healthy steps.
        weights: The weights on all the `Terms`, and last on the square of `Evidence.shift`.
        longest_outage: The longest that calibration tried, in steps. In as many steps again, b² grows to that of
            an estimate that knows nothing.
        thresholds: The `symptoms` (4, p) above which the alarm is raised.
        blame: A reading is suspect only if its symptom is at least this share of the worst one.
        tolerance: The innovations' square may be this many times what a start or a gap explains.
    """

    observer: Observer
    watched: Blocks
    typical_variance: float = 1.0
    usual: Tensor = NOT_YET_FITTED
    gap_weights: Tensor = NOT_YET_FITTED
    healthy: Tensor = NOT_YET_FITTED
    weights: Tensor = NOT_YET_FITTED
    longest_outage: float = 1.0
    thresholds: Tensor = NOT_YET_FITTED
    blame: float = 0.7
    tolerance: float = 2.0

    def difficulty(self, evidence: Evidence) -> Tensor:
        """The present error variance over the usual one: by the step's own covariance, or else by the readout."""
        return evidence.variance / self.typical_variance if evidence.variance.shape[-1] else evidence.difficulty

    def gap_terms(self, evidence: Evidence) -> Tensor:
        """The terms for the start, for missing readings, for what those do to a start or a filter, and for an outage.

        Many sensors hardly miss a few of their number, so the share that is missing also comes as its fourth power.
        """
        history = evidence.history
        start = torch.exp(2 * (1 - history.age) / _tensor(self.observer.timescales.start))
        decay = history.decay.square() * evidence.lost.clamp(max=1e12)
        hampered = torch.cat([start[..., -1:].sqrt().sqrt(), evidence.variance / self.observer.field_variance], -1)
        hampered = hampered * history.gaps[..., -1:]
        return torch.cat([start, history.gaps, history.gaps.square().square(), hampered, decay], -1)

    def innovation_means(self, past: Past, evidence: Evidence) -> InnovationMeans:
        """Weigh the innovations against those that are to be expected here, after the start and the gaps."""
        history, rate = evidence.history, self.observer.timescales.innovation_rate
        explained = past.previous(self.gap_terms(evidence) @ self.gap_weights[:, None] + self._unknown(evidence))
        ratios = evidence.innovations / (self.usual**2 * self.difficulty(evidence).clamp(min=1) + explained).sqrt()
        rates = history.seen * (history.age > SETTLING) * rate
        bias, magnitude = past.mean(torch.cat([ratios, ratios.abs()], -1), torch.cat([rates, rates], -1)).chunk(2, -1)
        share, started = history.seen.mean(-1, keepdim=True), rate * (history.age > 1).to(ratios.dtype)
        square = evidence.innovations.square().mean(-1, keepdim=True) - self.tolerance * explained * share
        # A missing reading leaves the mean as it is.
        squares = torch.cat([square.clamp(min=0), evidence.residuals.square().mean(-1, keepdim=True)], -1)
        return InnovationMeans(bias, magnitude, *past.carried(1 - started * share, started * squares).chunk(2, -1))

    def signals(self, evidence: Evidence, means: InnovationMeans) -> Tensor:
        """Signs of a large error, as shares of a variance: innovations, offsets, residuals and the step's own claim."""
        offsets = evidence.history.offsets.square().mean(-1, keepdim=True)
        return torch.cat([means.square, offsets, means.residual, evidence.variance / self.observer.field_variance], -1)

    def terms(self, evidence: Evidence, means: InnovationMeans) -> Terms:
        """In its healthy range a signal scales the usual error. Beyond it, the error takes the field's own shape."""
        signals = self.signals(evidence, means)
        within = torch.minimum(signals, self.healthy)
        settled = [torch.ones_like(evidence.lost), evidence.difficulty, within / self.healthy]
        return Terms(torch.cat(settled, -1), self.gap_terms(evidence), signals - within)

    def factors(self, evidence: Evidence, terms: Terms) -> tuple[Tensor, Tensor]:
        """a² and b²."""
        first, second, _ = self.weights[:, None].tensor_split([terms.settled.shape[-1], -1])
        return terms.settled @ first, torch.maximum(torch.cat(terms[1:], -1) @ second, self._unknown(evidence))

    def symptoms(self, history: ReadingHistory, means: InnovationMeans) -> Tensor:
        """For each reading (..., 4, p): how long it has been stuck, its offset, its drift and its innovations' size."""
        return torch.stack([history.repeats, history.offsets.abs(), means.bias.abs(), means.magnitude], -2)

    def results(self, past: Past, readings: Tensor, given: Tensor) -> Tensor:
        """The results in the order of `Places`. `given` holds the state's watched blocks, and then the controls."""
        state = self.watched.split(given)
        evidence = self.observer.evidence(past, readings, given[..., self.watched.size :], state)
        history, means = evidence.history, self.innovation_means(past, evidence)
        settled, widening = self.factors(evidence, self.terms(evidence, means))

        stuck, offset, drift, magnitude = (self.symptoms(history, means) / self.thresholds).unbind(-2)
        misfit = torch.maximum(drift, magnitude)
        blame = torch.maximum(offset, misfit * (1 - history.complete))  # innovations stand in while there are gaps
        suspect = ((blame > (self.blame * blame.amax(-1, keepdim=True)).clamp(min=1)) | (stuck > 1)).to(given.dtype)
        suspect = torch.maximum(suspect, state["refused"]) if "refused" in self.watched else suspect
        # An estimate that has blown up makes one of these NaN, and NaN fails every comparison.
        healthy = (torch.cat([misfit, 2 * suspect, 0 * evidence.lost], -1) <= 1).to(given.dtype)
        alarm = (1 - healthy).amax(-1, keepdim=True)
        shift = evidence.shift * self.weights[-1].sqrt()
        return torch.cat([settled, widening, alarm, suspect, evidence.parameters, shift], -1)

    def traced(self) -> Program:
        """The update as plain operations. Its memory is the results, and then what the `Past` keeps."""
        count, first = len(self.usual), StepPast(None)
        width = self.watched.size + len(self.observer.means) - count
        shown = self.results(first, *(torch.zeros(1, size, dtype=torch.float64) for size in (count, width))).shape[-1]

        def step(memory: Tensor, readings: Tensor, given: Tensor) -> Tensor:
            past = StepPast(memory[:, shown:])
            return torch.cat([self.results(past, readings, given), *past.written], -1)

        return trace(step, (shown + sum(part.shape[-1] for part in first.written), count, width), double=False)

    def _unknown(self, evidence: Evidence) -> Tensor:
        """The least b² in an outage that lasts longer than any that calibration saw."""
        return (evidence.history.silence / self.longest_outage - 1).clamp(0, 1) * evidence.lost.clamp(max=1e12)


def _tensor(values: tuple[float, ...]) -> Tensor:
    return torch.tensor(values, dtype=torch.float64)
