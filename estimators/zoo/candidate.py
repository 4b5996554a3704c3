"""A candidate: one way to fit an estimator, which says beforehand whether it applies and what it will cost."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

from estimators.base import Estimator
from estimators.identification.local.geometry import Boundaries
from estimators.model import Dynamics
from estimators.model.budget import Budget
from estimators.numerics.comparison import choose
from estimators.reduction.episodes import Episodes
from estimators.reduction.problem import Problem
from estimators.zoo.step import Step

Method = Literal["policy", "filter", "guided", "ensemble", "auto"]
Kind = Literal["linear", "quadratic", "neural", "local", "auto"]
# Gives the dynamics of this name from an earlier attempt at the same run, or else fits and keeps them.
Remember = Callable[[str, Callable[[], Dynamics]], Dynamics]


class Fitted(Protocol):
    """What a candidate fits. Mostly it is a `Step`, which is traced and given its monitor afterwards.

    Attributes:
        settings: What was chosen for it, for the report.
    """

    settings: dict[str, float | str]

    def errors(self, problem: Problem, episodes: Episodes) -> np.ndarray:
        """The relative error (E, T) at each step of these validation episodes; NaN where it was not scored."""


class Untraced(ABC):
    """A `Fitted` that is not a `Step`, and so makes its own `Estimator`."""

    settings: dict[str, float | str]

    @abstractmethod
    def errors(self, problem: Problem, episodes: Episodes) -> np.ndarray:
        """As `Fitted.errors`."""

    @abstractmethod
    def finished(self, problem: Problem) -> Estimator:
        """The estimator that is scored, and saved if it can be."""


@dataclass(frozen=True)
class Request:
    """What the user asked for, as the flags of the same names give it.

    Attributes:
        free_rank: Whether the number of modes was left open, so that a candidate may take its own.
        budget: What the kept estimator's C export may take, if that is bounded.
    """

    method: Method = "auto"
    dynamics: Kind = "auto"
    beta_q: float | None = None
    free_rank: bool = False
    seed: int = 0
    budget: Budget | None = None
    boundaries: Boundaries = None


@dataclass(frozen=True, eq=False)
class Entry:
    """A fitted candidate, with its errors (E, T) on `Problem.episodes`, and whether it may be kept."""

    fitted: Fitted
    errors: np.ndarray
    competes: bool = True

    @property
    def step(self) -> Step:
        """What was fitted, for a caller who knows that it is a `Step`."""
        assert isinstance(self.fitted, Step)
        return self.fitted


@dataclass(eq=False)
class Standings:
    """All that a candidate may know: the problem, the request, and how those before it did.

    Attributes:
        dynamics: Gives the models on the modes, of a kind, that are worth trying. Each is fitted only once.
        policy: The trained policy, once there is one.
        shared: What a candidate has worked out to decide whether it is worth fitting, and needs again to be fitted.
    """

    problem: Problem
    request: Request
    remember: Remember
    dynamics: Callable[[Kind], list[Dynamics]]
    entries: dict[str, Entry] = field(default_factory=dict)
    policy: Step | None = None
    shared: dict[str, Any] = field(default_factory=dict)

    @property
    def leader(self) -> Entry:
        """The first entry that no other really beats."""
        entries = [entry for entry in self.entries.values() if entry.competes]
        return entries[choose(entry.errors for entry in entries)]

    @property
    def floor(self) -> np.ndarray:
        """The errors (E, T) of the best estimate that the problem's basis can hold."""
        return self.problem.on_measured(self.problem.episodes, self.problem.episodes.coordinates)

    def without_floor(self, name: str) -> np.ndarray:
        """The errors that an entry would have on a basis that left nothing out; zeros if there is no such entry."""
        errors = self.entries[name].errors if name in self.entries else self.floor
        return np.sqrt(np.maximum(errors**2 - self.floor**2, 0))


class Candidate(ABC):
    """One way to fit an estimator. `best` tries a list of them, and keeps the first that no other really beats.

    Attributes:
        name: What it is called in a run's table, and `title` what it is called in a sentence.
        competes: Whether it may become the run's `rl-roe`.
        follows_policy: Whether it needs the trained policy. Others are fitted on another core while that trains.
    """

    name: str
    title: str
    competes = True
    follows_policy = False

    def obstacle(self, standings: Standings) -> str | None:
        """Why it does not apply to this problem, as the end of a sentence; None if it does."""
        return None

    def precedes_policy(self, standings: Standings) -> bool:
        """Whether it is fitted first, because it may show that a policy is not worth training, or not for long."""
        return False

    def seconds(self, standings: Standings) -> float:
        """About how long `fit` takes on one core. It follows from the sizes alone, so that a run can be repeated."""
        return 0.0

    def least_errors(self, standings: Standings) -> np.ndarray:
        """The errors (E, T) that it has at the very best. Where those would not win, `best` does not try it."""
        return standings.floor

    @abstractmethod
    def fit(self, standings: Standings) -> Fitted:
        """The estimator, with its settings chosen on the validation data."""
