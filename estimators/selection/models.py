"""The dynamics on the modes that are worth trying on a problem, each fitted at most once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from data.support.errors import InputError, log
from estimators.identification.neural import fit_neural
from estimators.identification.pairs import Pairs, pairs_of, with_room_for
from estimators.identification.quadratic import fit_quadratic
from estimators.identification.simulation import simulated_runs
from estimators.model import Dynamics
from estimators.model.dynamics.nonlinear import NonlinearDynamics
from estimators.numerics.comparison import Comparison
from estimators.reduction.problem import Problem
from estimators.reduction.projection import Projected
from estimators.zoo.candidate import Kind, Remember
from estimators.zoo.kalman.nonlinear import LARGEST


@dataclass(frozen=True)
class ModelSettings:
    """What is set by hand in the choice of dynamics.

    Attributes:
        fewest_steps: A network, and the runs that it simulates, are only as good as so much data can make them.
        ridges: The best one-step fit can be unstable off the attractor, so a filter is also offered larger ridges.
        faithful: The most that simulated runs may miss, in a step and at a sensor, as a share of the fluctuations.
    """

    fewest_steps: int = 5000
    ridges: int = 3
    faithful: float = 0.02


@dataclass(frozen=True, eq=False)
class Models:
    """Fits dynamics on demand, with or without the data's `parameters` as extra states."""

    problem: Problem
    parameters: bool
    seed: int
    remember: Remember
    settings: ModelSettings = ModelSettings()

    @property
    def size(self) -> int:
        """The number of values in the state of nonlinear dynamics."""
        return self.problem.rom.rank + self.parameters * len(self.problem.parameter_names)

    @cached_property
    def training(self) -> Pairs:
        """The steps that dynamics are fitted to."""
        return pairs_of(self.problem, self.problem.train, self.parameters)

    @cached_property
    def validation(self) -> Pairs:
        """The steps that they are judged on."""
        return pairs_of(self.problem, self.problem.validation, self.parameters).thinned(5000)

    def of_kind(self, kind: Kind) -> list[Dynamics]:
        """The models of one kind, or with "auto" the nonlinear ones that may win. The most cautious comes first."""
        if kind == "linear":
            return [self.problem.rom.dynamics]
        if kind == "local":
            raise InputError("--dynamics local is a model of the grid, which only --method ensemble runs on.")
        if self.size > LARGEST:
            raise InputError(
                f"--dynamics {kind} takes at most {LARGEST} modes and parameters, and there are {self.size}. "
                "Give a lower --data.rank, or --dynamics linear."
            )
        if kind == "neural":
            return [self._neural]
        return [*self._quadratic, self._neural] if kind == "auto" and self._neural_may_win() else self._quadratic

    def simulated(self) -> list[Projected]:
        """Runs of the best dynamics that can stand in for the data. There are none unless the field is chaotic."""
        problem, faithful = self.problem, self.settings.faithful
        if problem.roaming or self.size > LARGEST or len(self.training) < self.settings.fewest_steps:
            return []
        unexplained = problem.readings - problem.rom.observation.predict(problem.coordinates)
        if not (np.sqrt(np.nanmean(unexplained**2, 0)) < faithful * problem.reading_deviations).all():
            return []
        errors = {dynamics: self.validation.error(dynamics) for dynamics in self.of_kind("auto")}
        for dynamics in sorted(errors, key=errors.__getitem__):
            assert isinstance(dynamics, NonlinearDynamics)
            close = errors[dynamics] < faithful * np.linalg.norm(problem.mode_deviations)
            if close and (runs := simulated_runs(problem, dynamics, self.seed)):
                return runs
        return []

    def _neural_may_win(self) -> bool:
        """Whether there are data enough, and the quadratic dynamics miss more in a step than the basis does."""
        floor = np.sqrt(np.concatenate([run.residuals for run in self.problem.validation])).mean()
        miss, least = self.validation.error(self._quadratic[-1]), max(floor, 1e-3 * self.problem.typical_norm)
        return len(self.training) >= self.settings.fewest_steps and miss > least

    @cached_property
    def _quadratic(self) -> list[Dynamics]:
        log.info("Fitting quadratic dynamics.")
        fits = list(fit_quadratic(self.training, self.problem.mode_scale).values())[::-1]
        errors = (np.linalg.norm(self.validation.misses(fit), axis=1) for fit in fits)
        best = Comparison(least_gain=0.05).choose(errors)  # stability is worth a twentieth of the one-step error
        return [with_room_for(self.validation, fit) for fit in fits[: best + 1][-self.settings.ridges :]]

    @cached_property
    def _neural(self) -> Dynamics:
        def fit() -> Dynamics:
            log.info("Fitting neural dynamics.")
            return with_room_for(self.validation, fit_neural(self.training, self.problem.mode_scale, self.seed))

        return self.remember(f"neural-{self.size}-{self.seed}", fit)
