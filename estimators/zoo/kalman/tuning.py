"""Tuning a nonlinear filter, alone or guided, on the validation data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import torch

from data.support.parallel import mapped
from data.support.progress import Progress
from estimators.identification.pairs import carried_parameters
from estimators.model import Dynamics
from estimators.model.state_space import GuideErrors, StateSpaceModel, Tuning
from estimators.numerics.comparison import choose, is_better
from estimators.numerics.ridge import fit_affine
from estimators.reduction.episodes import LONGEST_EPISODE
from estimators.reduction.problem import Problem
from estimators.zoo.kalman.filter import KalmanFilter
from estimators.zoo.kalman.guided import GuidedFilter
from estimators.zoo.kalman.noise import error_covariance, model_of
from estimators.zoo.step import Step


@dataclass(frozen=True)
class TuningSettings:
    """What is set by hand in the search.

    Attributes:
        ladders: The values that each setting may take, in the order in which the settings are tried. A limit for
            `lost` below 4 trips by chance, too seldom for validation to show.
        alone: Where the search starts for a filter alone. Only a real gain moves it from there, so it is cautious.
        guided: The same for a guided filter. It has few sensors to find the state by, and since it always listens to
            its guide, it can wait longer before it restarts.
        guided_steps: The length of a guided filter's episodes. It cannot drift far, so many starts matter more.
        work: The steps of a trial times the cube of the state's size, which bounds its cost.
        fewest_steps: Validation data that are shorter than this are topped up with training episodes. A filter that is
            a little too sure drifts off only over hundreds of steps.
        ages: The steps after a start at which a guide's error is measured anew.
        most_gain: Tuning seldom lowers the error by more than this factor, so a filter that lags further is dropped.
    """

    ladders: Mapping[str, Sequence[float]] = field(
        default_factory=lambda: {
            "distrust": (1.0, 3.0, 10.0, 30.0, 100.0, math.inf),
            "process": (1e3, 100.0, 20.0, 4.0, 1.0, 0.25, 0.05, 0.01, 1e-3),
            "inflation": (1.3, 1.16, 1.08, 1.04, 1.02, 1.0),
            "lost": (100.0, 20.0, 8.0, 4.0),
            "curvature": (40.0, 12.0, 1.0),
            "measurement": (10.0, 3.0, 1.0),
            "lead": (48, 28, 16, 8, 4, 2),
        }
    )
    alone: Tuning = field(default=Tuning(inflation=1.04, ceiling=2.0, lost=4.0))
    guided: Tuning = field(default=Tuning(curvature=12.0, ceiling=2.0, lost=20.0, lead=8, distrust=30.0))
    guided_steps: int = 160
    work: float = 6e7
    fewest_steps: int = 2000
    ages: tuple[int, ...] = (0, 2, 4, 8, 16, 32)
    most_gain: float = 2.0


class Choice(NamedTuple):
    """One point of the search."""

    model: StateSpaceModel
    tuning: Tuning


class FilterSearch:
    """Tunes a filter on whole validation episodes from cold starts, one setting at a time.

    A filter must find the state, not lose it, and hold it closely. When it finds the state is partly luck, and would
    rule the mean error. So settings are compared by the square roots of their errors.

    Args:
        guide: The estimator that guides the filter, if one does.
    """

    def __init__(self, problem: Problem, guide: Step | None = None, settings: TuningSettings | None = None) -> None:
        self.problem, self.guide, self.settings = problem, guide, settings or TuningSettings()
        steps = self.settings.work / (problem.rom.rank + len(problem.parameter_names)) ** 3
        episodes, lacking = problem.episodes, self.settings.fewest_steps - sum(map(len, problem.validation))
        if lacking > 0 and not guide:  # a guide would flatter itself on the training data
            added = problem.train[: max(1, len(problem.train) * lacking // len(problem.coordinates))]
            episodes = problem.cut([*problem.validation, *(run[:lacking] for run in added)], LONGEST_EPISODE)
        length = self.settings.guided_steps if guide else LONGEST_EPISODE
        self.episodes = episodes.thinned(max(steps, self.settings.fewest_steps), length)
        self._trials: dict[Choice, np.ndarray] = {}
        if guide:
            self._guide_errors, self._guide_states = self._errors_of(guide), guide.doubled().block_along(self.episodes)

    def tuned(self, dynamics: Sequence[Dynamics], rival: Step | None = None) -> Step:
        """The best filter on any of these dynamics, the simplest of which comes first.

        One that cannot hope to beat the `rival` is left as the search starts.
        """
        models, start = [model_of(self.problem, each) for each in dynamics], self.settings.alone
        best = self._best([Choice(model, self.settings.guided if self.guide else start) for model in models])
        bar = np.sqrt(self.settings.most_gain * rival.errors(self.problem, self.episodes)) if rival else math.inf
        progress = Progress("Tuning the filter", len(self.settings.ladders) + 1)
        for name in (*self.settings.ladders, "process"):
            if self.guide or name not in ("distrust", "lead"):
                best = self._walk(best, name)
                if is_better(bar, self._trials[best]):
                    break
            progress.advance()
        return self.built(best)

    def built(self, choice: Choice) -> Step:
        """The filter for this model and these settings."""
        step, size = KalmanFilter(*choice), choice.model.blocks.size
        if self.guide is None:
            return step
        weights, ages, covariances = vars(self._guide_errors).values()
        errors = GuideErrors(weights[:, : size - choice.model.rank], ages, covariances[:, :size, :size])
        return GuidedFilter(step, self.guide, errors)

    def _walk(self, best: Choice, name: str) -> Choice:
        """Move one setting along its ladder, for as long as a neighbouring value is really better."""
        rungs: list[Any] = list(self.settings.ladders[name])
        ladder = [Choice(best.model, replace(best.tuning, **{name: value})) for value in rungs]
        for _ in ladder:
            at = ladder.index(best)
            if (best := self._best([best, *ladder[max(at - 1, 0) : at], *ladder[at + 1 : at + 2]])) == ladder[at]:
                break
        return best

    def _best(self, choices: list[Choice]) -> Choice:
        new = [choice for choice in choices if choice not in self._trials]
        seconds = self.episodes.weights.size * choices[0].model.blocks.size ** 2 / 1e7
        self._trials |= zip(new, mapped(self._trial, new, seconds), strict=True)
        return choices[choose(self._trials[choice] for choice in choices)]

    @torch.inference_mode()
    def _trial(self, choice: Choice) -> np.ndarray:
        """The guide does not depend on the filter, so its states are computed once for all trials."""
        step, episodes = self.built(choice), self.episodes
        if not isinstance(step, GuidedFilter):
            return np.sqrt(step.errors_on(episodes))
        state, estimates = torch.zeros(len(episodes.readings), step.state_size, dtype=torch.float64), []
        series = (self._guide_states, torch.tensor(episodes.readings), torch.tensor(episodes.controls))
        try:
            for now in zip(*(part.unbind(1) for part in series), strict=True):
                state = step.follow(state, *now)
                estimates.append(state[:, step.blocks["estimate"]].clone())
        except torch.linalg.LinAlgError:
            return episodes.errors(np.array(math.inf))
        return np.sqrt(episodes.errors(torch.stack(estimates, 1).numpy()))

    def _errors_of(self, guide: Step) -> GuideErrors:
        """The parameters are regressed on the guide's state along the training data."""
        problem, ages = self.problem, np.array(self.settings.ages)
        train, held = (problem.cut(runs, 5 * ages[-1]) for runs in (problem.train, problem.validation))
        trained, states = (guide.doubled().block_along(part).numpy() for part in (train, held))
        known, wanted = (carried_parameters(problem, part.parameters)[:, None] for part in (train, held))
        rows = train.measured_among(np.arange(trained.shape[1]) >= min(ages[-1], trained.shape[1]) // 4)
        weights = fit_affine(trained[rows], np.broadcast_to(known, (*rows.shape, known.shape[-1]))[rows], 1e-2)
        bins, by_age = np.searchsorted(ages, np.arange(5 * ages[-1]), "right") - 1, []
        for episodes, own, true in ((train, trained, known), (held, states, wanted)):
            parameters, aged = own @ weights[:-1] + weights[-1] - true, bins[: own.shape[1]]
            misses = np.concatenate([own[..., : problem.rom.rank] - episodes.coordinates, parameters], -1)
            by_age.append([misses[episodes.measured_among(aged == min(i, aged[-1]))] for i in range(len(ages))])
        return GuideErrors(weights, ages, np.stack(list(map(error_covariance, *by_age))))
