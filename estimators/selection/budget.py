"""Holding a step to `--budget`: what it would take on the chip, in the form in which it would be deployed."""

import copy
from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from estimators.base import Companions, Estimator
from estimators.model.budget import KB, Budget, Footprint, kilobytes
from estimators.monitor.features import Features
from estimators.monitor.outputs import OutputReadout, exported_footprint
from estimators.numerics.comparison import is_better, mean_error
from estimators.program.footprint import footprint
from estimators.program.rounding import single_precision_error
from estimators.program.runner import ProgramEstimator
from estimators.reduction.problem import Problem
from estimators.selection.completion import Traced, setup_of
from estimators.zoo.candidate import Entry, Fitted
from estimators.zoo.kalman.filter import KalmanFilter
from estimators.zoo.step import Step
from estimators.zoo.wrappers.backed import Backed, backed
from estimators.zoo.wrappers.gate import gated

Size = TypeVar("Size")


@dataclass(frozen=True)
class ChipSettings:
    """What is set by hand in sizing an estimator.

    Attributes:
        spare: What is left free, where an estimator is sized, for the correction that a calibration adds.
        most_spare: That is no more than this share of a small budget.
        rounding: Single precision is used if it moves the field by no more than this share of its norm. The export's
            own check allows three times as much, since its sums run in another order.
    """

    spare: Budget = Budget(flash=5 * KB, ram=0.75 * KB)  # noqa: RUF009
    most_spare: float = 0.16
    rounding: float = 3e-5


@dataclass(frozen=True, eq=False)
class Chip:
    """A budget, and the problem whose estimators are held to it. A step is measured behind its gate."""

    budget: Budget
    problem: Problem
    settings: ChipSettings = ChipSettings()
    _truncated: dict[int, Problem] = field(default_factory=dict, init=False)

    @cached_property
    def room(self) -> Budget:
        """The budget less what is spared for a calibration."""
        pairs = zip(vars(self.budget).values(), vars(self.settings.spare).values(), strict=True)
        return Budget(*(size - min(spare, self.settings.most_spare * size) for size, spare in pairs))

    def truncated(self, modes: int) -> Problem:
        """The problem on so many leading modes. Each is made once, so that its estimators share a decoder."""
        if modes < self.problem.rom.rank and modes not in self._truncated:
            self._truncated[modes] = self.problem.truncated(modes)
        return self._truncated.get(modes, self.problem)

    def holds(self, fitted: Fitted) -> bool:
        """Whether this can be exported within the budget. Only a step can be exported at all."""
        return isinstance(fitted, Step) and self.budget.holds(self.footprint(fitted))

    def backed(self, step: Step, backups: Iterable[Step]) -> Step:
        """The step with the first of these filters behind it that there is room for, or else alone."""
        own = self.footprint(step)
        for backup in backups:
            roomy = backup is not step and self.room.holds(own + self.footprint(backup))
            if roomy and self.holds(both := backed(step, backup, self.problem)):
                return both
        return step

    def deployed(self, step: Step) -> Step:
        """The step behind its gate, and in the precision that it needs."""
        return self.in_least_precision(gated(step, self.problem))

    def in_least_precision(self, step: Step) -> Step:
        """The step in single precision, unless that spoils it."""
        if not step.needs_double:
            return step
        step, error = copy.copy(step), single_precision_error(self._estimator(step, self.problem))
        step.needs_double = not error <= self.settings.rounding
        return step

    def footprint(self, step: Step) -> Footprint:
        """What a fitted step takes when it is deployed."""
        return exported_footprint(self._estimator(self.deployed(step), self.problem))

    def sketched(self, step: Step, problem: Problem, double: bool = False) -> Footprint:
        """The same for a step on `problem` that has its final sizes but not its final weights."""
        whole = gated(step, problem)
        whole.needs_double = double
        return exported_footprint(self._estimator(whole, problem))

    def largest(self, sizes: Sequence[Size], measure: Callable[[Size], Footprint]) -> Size | None:
        """The last of these rising sizes that leaves room to spare, or else the first if it fits at all."""
        if self.room.holds(measure(sizes[-1])):
            return sizes[-1]
        count = bisect_left(sizes[:-1], True, key=lambda size: not self.room.holds(measure(size)))
        return sizes[count - 1] if count else sizes[0] if self.budget.holds(measure(sizes[0])) else None

    def notes(self, estimator: Estimator, step: Fitted, entries: Mapping[str, Entry]) -> list[str]:
        """What the user should know of the estimator that was kept: its size, and what the budget has cost."""
        assert isinstance(estimator, ProgramEstimator) and isinstance(step, Step)
        size, precision = exported_footprint(estimator), "double" if estimator.program.double else "single"
        notes = [f"In {precision} precision its step takes {size}, of a budget of {self.budget}."]
        if estimator.setup.outputs:
            notes[0] += f" The outputs take {kilobytes(size.flash - footprint(estimator.program).flash)} of that flash."
        fitting = min((entry.errors for entry in entries.values() if entry.competes), key=mean_error)
        if is_better(entries[name := min(entries, key=lambda name: mean_error(entries[name].errors))].errors, fitting):
            ratio = mean_error(entries[name].errors) / mean_error(fitting)
            notes.append(f"On the validation data {name} has {ratio:.2g} times the error, but it does not fit.")
        if not any(isinstance(part, Backed | KalmanFilter) for part in step.modules()):
            notes.append("No Kalman filter stands behind it to take over in long gaps. A larger budget may hold one.")
        return notes

    @staticmethod
    def _estimator(step: Step, problem: Problem) -> ProgramEstimator:
        step, problem = copy.copy(step), problem.with_decoder(step.decoder)
        step.folds, step.smoothed_size = (), 0  # neither is exported, so neither need be traced
        readout, rank, count = None, problem.rom.rank, len(problem.outputs)
        if problem.outputs.recorded.any():  # they are learned last, and need room for at least a linear map
            draw = np.random.default_rng(0).standard_normal
            features, weights = Features(draw(rank), draw(rank), np.empty((0, rank)), 1.0), draw((1 + rank, count))
            readout = replace(
                OutputReadout.zero(count), seen=np.arange(rank), features=features, feature_weights=weights
            )
        return ProgramEstimator(setup_of(problem), Traced.of(step, problem).program, Companions(outputs=readout))
