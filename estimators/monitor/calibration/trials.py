"""The validation episodes on which a monitor is calibrated: with readings missing, and with small faults."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from data.sensors.faults import Faults, FaultSizes
from estimators.reduction.episodes import IN_TIME, Episodes
from estimators.reduction.problem import Problem


@dataclass(frozen=True)
class Trials:
    """How many steps of each kind an estimator is run for. A costly one gets the same share of each.

    Attributes:
        operations: The arithmetic that all the runs of one estimator may take: a few seconds' worth.
        least_share: Fewer steps than this share would leave the alarm's thresholds to luck, whatever they cost.
        usual_steps: On the validation episodes as they are. More would hardly move a quantile.
        training_steps: On the training episodes, for the regressions on the estimator's own estimates.
        gaps: The number and the length of the episodes with readings missing.
        outages: Likewise for those in which all readings stop for a time.
        stresses: Likewise for those under each of the `faults`.
        faults: What the intervals learn to widen for. The stress table holds others too.
    """

    operations: float = 4e10
    least_share: float = 0.16
    usual_steps: int = 8000
    training_steps: int = 6000
    gaps: tuple[int, int] = (18, 120)
    outages: tuple[int, int] = (12, 170)
    stresses: tuple[int, int] = (10, 80)
    faults: tuple[FaultSizes, ...] = (
        FaultSizes(lag=0.3),
        FaultSizes(offset=0.05),
        FaultSizes(lag=0.3, gain=0.03, offset=0.03, noise=0.02),
    )

    def within(self, operations: int) -> "Trials":
        """The trials that are affordable for a step of so many operations."""
        counted = {name: getattr(self, name) for name in ("gaps", "outages", "stresses")}
        steps = self.usual_steps + self.training_steps + sum(map(np.prod, [*counted.values(), *[self.stresses] * 2]))
        affordable = self.operations / max(1, operations * steps)
        share = float(np.clip(affordable, self.least_share, 1))
        fewer: dict[str, Any] = {
            name: (int(np.ceil(share * count)), length) for name, (count, length) in counted.items()
        }
        # The true coordinates then stand in for the estimates on the training data.
        training = round(share * self.training_steps) if affordable > self.least_share else 0
        return replace(self, usual_steps=round(share * self.usual_steps), training_steps=training, **fewer)

    def with_gaps(self, clean: Episodes) -> Episodes:
        """Episodes that lose readings from some step on: at random, as slow sensors do, or as dead ones do."""
        episodes, draws = _windows(clean, *self.gaps), np.random.default_rng(2)
        _, steps, count = episodes.readings.shape
        time, readings = np.arange(steps)[:, None], episodes.readings.copy()
        for number, own in enumerate(readings):
            chance, rank = draws.random((steps, count)), draws.permutation(count)
            half = rank < count // 2
            patterns = [time % 2 > 0, chance < 0.2, half & (time % 10 > 0), chance < 0.5, rank < min(1, count - 1)]
            patterns += [time % 5 > 0, chance < 0.9, half & (time % 3 > 0), chance < 0.05]
            own[
                patterns[number % len(patterns)] & (time >= draws.integers(-steps // 8, steps // 3 + 1)) & (rank >= 0)
            ] = np.nan
        return replace(episodes, readings=readings)

    def with_outages(self, clean: Episodes) -> tuple[Episodes, int]:
        """Episodes with an outage, of several lengths, and the longest of those. The readings come back after each."""
        episodes = _windows(clean, *self.outages)
        count, steps = episodes.weights.shape
        onset, time = steps // 6, np.arange(steps)
        lengths = np.resize([4, 2, 4, 1], count)[:, None] * onset
        silent = (time >= onset) & (time < onset + lengths)
        readings = np.where(silent[..., None], np.nan, episodes.readings)
        return replace(episodes, readings=readings), max(1, int((silent & (episodes.weights > 0)).sum(1).max()))

    def with_faults(self, clean: Episodes, problem: Problem) -> Episodes:
        """The same few episodes under each of the faults in turn."""
        episodes, draws, deviation = (
            _windows(clean, *self.stresses),
            np.random.default_rng(6),
            problem.reading_deviations,
        )
        # Far from zero, as in kelvin, only a small error of gain is a small fault.
        share = (deviation / np.hypot(deviation, problem.reading_mean)).min()
        faults = [Faults(sizes=replace(sizes, gain=sizes.gain * share), deviations=deviation) for sizes in self.faults]
        readings = np.concatenate([each.apply(episodes.readings, draws) for each in faults])
        return replace(episodes.chosen(np.tile(np.arange(len(episodes.readings)), len(faults))), readings=readings)


def _windows(episodes: Episodes, count: int, length: int) -> Episodes:
    """So many stretches of up to `length` steps, spread over the episodes. Each holds a step whose truth is known."""
    steps, draws, real = min(length, episodes.weights.shape[1]), np.random.default_rng(length), episodes.weights > 0
    rows = np.resize(draws.permutation(np.flatnonzero(real.any(1))), count)
    firsts = np.array([draws.choice(np.flatnonzero(real[row])) for row in rows]) - steps // 2
    lasts = real.shape[1] - real[rows, ::-1].argmax(1)
    firsts = np.clip(firsts, 0, np.maximum(lasts - steps, 0))
    span, whole = (rows[:, None], firsts[:, None] + np.arange(steps)), vars(episodes)
    cut: dict[str, Any] = {name: whole[name][span] for name in IN_TIME if whole[name] is not None}
    emptied: dict[str, Any] = dict.fromkeys(cut)
    few = replace(episodes, **emptied).chosen(rows)
    return replace(few, firsts=few.firsts + firsts, **cut)
