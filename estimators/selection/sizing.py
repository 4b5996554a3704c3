"""The candidates that `--budget` adds or changes: each takes the largest size that the chip has room for."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from data.support.errors import InputError
from estimators.model import Dynamics
from estimators.model.budget import Footprint
from estimators.numerics.comparison import choose
from estimators.policies import Policy
from estimators.reduction.problem import Problem
from estimators.selection.budget import Chip
from estimators.selection.models import Models
from estimators.zoo.candidate import Candidate, Fitted, Kind, Standings
from estimators.zoo.kalman.filter import KalmanFilter
from estimators.zoo.kalman.noise import model_of
from estimators.zoo.kalman.steady import SteadyFilters
from estimators.zoo.kalman.tuning import TuningSettings
from estimators.zoo.learned import Learned
from estimators.zoo.memory.candidates import Memory, cross_validated
from estimators.zoo.memory.compact import LayerFit, shortened
from estimators.zoo.memory.network import Layer
from estimators.zoo.memory.regression import MemoryRegression, Recall, assembled
from estimators.zoo.memory.ridge import LAGS, fit_ridge
from estimators.zoo.regression import fit as fit_regression
from estimators.zoo.step import Step

# Gives untuned steps, from the quickest to make, of which the last has the size of what the candidate would fit.
Sketches = Callable[[Standings], Iterator[Step]]


def sized_candidates(candidates: Sequence[Candidate], chip: Chip) -> list[Candidate]:
    """The list for a run with a budget. A baseline stays as it is for the run's table, and gets a smaller twin."""
    smallest = chip.truncated(chip.problem.rom.rank if chip.problem.roaming else 1)
    if not chip.budget.holds(needed := chip.sketched(fit_regression(smallest), smallest)):
        outputs = " Some of that is for --data.outputs, whose largest regions cost most." * bool(smallest.outputs)
        raise InputError(
            f"--budget: nothing fits into {chip.budget}. The smallest estimator that reads the sensors, a regression "
            f"on {smallest.rom.rank} of the {chip.problem.rom.rank} modes, needs {needed}.{outputs} "
            "Give a larger budget, or fewer sensors."
        )
    twins = {"regression": _regression, "kalman-steady": _steady_filter, "kalman": _linear_filter}
    listed: list[Candidate] = []
    for each in candidates:
        if each.name in ("filter", "guided"):
            listed.append(FewerModes(each, _nonlinear_filter, chip))
        else:
            listed.append(NotExportable(each) if each.name == "ensemble" else each)
        listed += [SmallTwin(each, twins[each.name], chip)] if each.name in twins else []
        listed += [CompactMemory(chip)] if each.name == "memory" else []
    return listed


class NotExportable(Candidate):
    """Stands in for a candidate whose estimator runs only in Python, so that no time is spent on it."""

    def __init__(self, inner: Candidate) -> None:
        self.name, self.title = inner.name, inner.title

    def obstacle(self, standings: Standings) -> str | None:
        return "it has no C export that --budget could bound"

    def fit(self, standings: Standings) -> Fitted:
        raise InputError(f"--budget: {self.title} has no C export.")


class FewerModes(Candidate):
    """Another candidate, on as many of the leading modes as fit, and on those of its dynamics that do.

    A guided filter shares the chip with its guide, and keeps all the modes, since the guide gives its errors in those.
    """

    def __init__(self, inner: Candidate, sketches: Sketches, chip: Chip) -> None:
        self.inner, self._sketches, self._chip = inner, sketches, chip
        self.name, self.title, self.follows_policy = inner.name, inner.title, inner.follows_policy
        self._modes: dict[tuple[bool, bool], int | None] = {}
        self._models: dict[int, Models] = {}

    def obstacle(self, standings: Standings) -> str | None:
        if obstacle := self.inner.obstacle(self._on(standings, self._ranks(standings)[0])):
            return obstacle
        if self.follows_policy and standings.policy and standings.policy.decoder is not None:
            return "--budget leaves no room for it beside the policy"
        return None if self.modes(standings) else f"it does not fit into --budget, {self._chip.budget}"

    def precedes_policy(self, standings: Standings) -> bool:
        return not self.obstacle(standings) and self.inner.precedes_policy(self._sized(standings))

    def seconds(self, standings: Standings) -> float:
        return self.inner.seconds(self._sized(standings))

    def least_errors(self, standings: Standings) -> np.ndarray:
        episodes = standings.problem.episodes
        kept = np.arange(standings.problem.rom.rank) < (self.modes(standings) or 0)
        return np.maximum(episodes.errors(episodes.coordinates * kept), self.inner.least_errors(standings))

    def fit(self, standings: Standings) -> Fitted:
        """It is sized for single precision, and once more for double if it turns out to need that."""
        for double in (False, True):
            if modes := self.modes(standings, double):
                own = self._on(standings, modes)
                step = self.inner.fit(replace(own, dynamics=partial(self._fitting_dynamics, own, double)))
                assert isinstance(step, Step)
                if self._chip.holds(step := _on_leading_modes(step, own.problem, standings.problem)):
                    break
        return step

    def modes(self, standings: Standings, double: bool = False) -> int | None:
        """The most modes that fit in this precision, if any do."""

        def footprint(modes: int) -> Footprint:
            if self.inner.obstacle(own := self._on(standings, modes)):
                return Footprint(sys.maxsize, sys.maxsize)
            for step in self._sketches(own):
                if not self._chip.budget.holds(size := self._sketched(step, own, double)):
                    break
            return size

        if (key := (double, standings.policy is None or not self.follows_policy)) not in self._modes:
            self._modes[key] = self._chip.largest(self._ranks(standings), footprint)
        return self._modes[key]

    def _ranks(self, standings: Standings) -> range:
        """A truncated problem's sensors would stand still."""
        rank = standings.problem.rom.rank
        return range(rank if self.follows_policy or standings.problem.roaming else 1, rank + 1)

    def _sketched(self, step: Step, standings: Standings, double: bool) -> Footprint:
        size, guide = self._chip.sketched(step, standings.problem, double), standings.policy
        return size + self._chip.sketched(guide, standings.problem, double) if self.follows_policy and guide else size

    def _fitting_dynamics(self, standings: Standings, double: bool, kind: Kind) -> list[Dynamics]:
        """A network is large, so "auto" offers one only to a filter that has room for all the modes."""
        whole = standings.problem is self._chip.problem
        models = standings.dynamics("quadratic" if kind == "auto" and not whole else kind)
        steps = (KalmanFilter(model_of(standings.problem, model)) for model in models)
        fits = [self._chip.budget.holds(self._sketched(step, standings, double)) for step in steps]
        return [model for model, fit in zip(models, fits, strict=True) if fit] or models[:1]

    def _sized(self, standings: Standings) -> Standings:
        return self._on(standings, self.modes(standings) or standings.problem.rom.rank)

    def _on(self, standings: Standings, modes: int) -> Standings:
        """The standings of the problem on so many modes. No estimator on the others can be its rival."""
        if modes == standings.problem.rom.rank:
            return standings
        problem, request = self._chip.truncated(modes), replace(standings.request, method="filter", free_rank=False)
        models = self._models.setdefault(modes, Models(problem, True, request.seed, standings.remember))
        return replace(standings, problem=problem, request=request, dynamics=models.of_kind)


class SmallTwin(FewerModes):
    """A baseline on fewer modes, for where it does not fit as it is."""

    def __init__(self, inner: Candidate, sketches: Sketches, chip: Chip) -> None:
        super().__init__(inner, sketches, chip)
        self.name, self.title = f"{inner.name}-small", f"{inner.title} on fewer modes"

    def obstacle(self, standings: Standings) -> str | None:
        entry = standings.entries.get(self.inner.name)
        if entry and isinstance(entry.fitted, Step) and self._chip.room.holds(self._chip.footprint(entry.fitted)):
            return f"{self.inner.name} fits as it is"
        return super().obstacle(standings)


class Shape(NamedTuple):
    """The size of a regression with memory. With no hidden units it is linear."""

    lags: int
    modes: int
    hidden: int


class CompactMemory(Memory):
    """The regression with memory and one hidden layer. Lags, modes and hidden units share the room.

    For each number of lags, it tries all the modes with the widest layer that fits. Where that is wide, it also
    tries half of it. Where it is narrow, it also tries fewer modes with a layer of `usual_width`, and with none. The
    validation data choose among them.
    """

    name, title = "memory-small", "the small regression with memory"
    widths, usual_width = range(4, 97, 4), 16

    def __init__(self, chip: Chip) -> None:
        self._chip, self._shapes = chip, cache(self._fitting_shapes)

    def obstacle(self, standings: Standings) -> str | None:
        return super().obstacle(standings) or (None if self._shapes() else f"it does not fit into {self._chip.budget}")

    def seconds(self, standings: Standings) -> float:
        return super().seconds(standings) + len(LAGS)

    def fit(self, standings: Standings) -> Step:
        (whole, all_blocks, _), steps, errors = cross_validated(standings.problem), [], []
        for shape in self._shapes():
            problem, (history, blocks) = self._chip.truncated(shape.modes), shortened(whole, all_blocks, *shape[:2])
            if shape.hidden:
                step = MemoryRegression(problem, LayerFit()(history, blocks[:-1], shape.hidden), {"lags": shape.lags})
                step.settings["hidden"] = shape.hidden
            else:
                step = assembled(problem, history, blocks, fit_ridge(history, blocks))
            errors.append(step.errors_on(problem.episodes))
            steps.append(_on_leading_modes(step, problem, standings.problem))
        return steps[choose(errors)]

    def _fitting_shapes(self) -> list[Shape]:
        whole, rank, shapes = cross_validated(self._chip.problem)[0], self._chip.problem.rom.rank, []
        for lags in sorted({min(count, whole.lags) for count in LAGS}):
            widest = self._largest([Shape(lags, rank, hidden) for hidden in self.widths])
            if widest is None or widest.hidden < self.usual_width:
                for hidden in (0, self.usual_width):
                    shapes.append(self._largest([Shape(lags, modes, hidden) for modes in range(1, rank + 1)]))
            if widest and widest.hidden >= 2 * self.usual_width:
                shapes.append(widest._replace(hidden=widest.hidden // 2))
            shapes.append(widest)
        return [shape for shape in shapes if shape]

    def _largest(self, shapes: list[Shape]) -> Shape | None:
        (whole, blocks, _), draw = cross_validated(self._chip.problem), np.random.default_rng(0).standard_normal
        history, _ = shortened(whole, blocks, shapes[0].lags, 1)

        def footprint(shape: Shape) -> Footprint:
            _, modes, hidden = shape
            layer = Layer(draw((history.size, hidden)), draw(hidden), draw((hidden, modes)), draw(modes))
            recall = Recall(history, draw((1 + history.size, modes)), layer if hidden else None)
            problem = self._chip.truncated(modes)
            return self._chip.sketched(MemoryRegression(problem, recall, {}), problem)

        return self._chip.largest(shapes, footprint)


def sized_policy(chip: Chip, problem: Problem, policy: Policy, guides: bool) -> tuple[Problem, Policy]:
    """The problem to train on, and the widest form of this unbuilt policy that fits; the narrowest if none does.

    Below a third of its widths a network gains more from a unit than from a mode, so from there the modes shrink too.
    One that `guides` a filter leaves room for it, and keeps all the modes.
    """
    rank, fixed = problem.rom.rank, guides or problem.roaming or problem.rom is not chip.problem.rom
    other = Footprint()
    if guides:
        model = model_of(problem, Models(problem, True, 0, lambda name, fit: fit()).of_kind("quadratic")[0])
        covariances = 4 * len(TuningSettings.ages) * model.blocks.size**2  # of the guide's errors, in single precision
        other = chip.sketched(KalmanFilter(model), problem) + Footprint(flash=covariances)

    def sized(share: float) -> tuple[Problem, Policy]:
        modes = rank if fixed else min(rank, max(1, round(3 * share * rank)))
        simulated = tuple(run.truncated(modes) for run in problem.simulated)
        own = problem if modes == rank else replace(chip.truncated(modes), simulated=simulated)
        return own, policy.narrowed(share)

    def footprint(share: float) -> Footprint:
        own, narrowed = sized(share)
        return chip.sketched(Learned(own, narrowed), own) + other

    shares = np.geomspace(1 / 16, 1, 32).tolist()
    return sized(chip.largest(shares, footprint) or shares[0])


def _on_leading_modes(step: Step, own: Problem, whole: Problem) -> Step:
    """A step that was fitted to a truncated problem, marked as having that problem's decoder."""
    if own.rom.rank < whole.rom.rank:
        step.settings["modes"] = own.rom.rank
        for each in (step, *(fold.step for fold in step.folds)):
            each.decoder = own.rom.decoder
    return step


def _regression(standings: Standings) -> Iterator[Step]:
    yield fit_regression(standings.problem)


def _steady_filter(standings: Standings) -> Iterator[Step]:
    yield SteadyFilters(model := model_of(standings.problem), [model])


def _linear_filter(standings: Standings) -> Iterator[Step]:
    yield KalmanFilter(model_of(standings.problem))


def _nonlinear_filter(standings: Standings) -> Iterator[Step]:
    yield from _linear_filter(standings)
    kind = "quadratic" if standings.request.dynamics == "auto" else standings.request.dynamics
    yield KalmanFilter(model_of(standings.problem, standings.dynamics(kind)[0]))
