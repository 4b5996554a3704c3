"""The filters on learned nonlinear dynamics as candidates: alone, and guided by an estimator that is not a filter."""

import numpy as np

from estimators.identification.pairs import pairs_of
from estimators.numerics.comparison import choose, mean_error
from estimators.zoo.candidate import Candidate, Standings
from estimators.zoo.kalman.tuning import FilterSearch, TuningSettings
from estimators.zoo.step import Step

LARGEST = 64  # values in the state: past it, the r³ cost of a filter's step is too much for a small computer
EXACT = 0.02  # a miss of this share in each step adds next to nothing to a filter's error


class NonlinearFilter(Candidate):
    """A Kalman filter on the dynamics that `--dynamics` names, or on those that do best."""

    name, title = "filter", "the nonlinear filter"

    def obstacle(self, standings: Standings) -> str | None:
        problem = standings.problem
        size = problem.rom.rank + len(problem.parameter_names)
        if standings.request.dynamics == "local":
            return "local dynamics need --method ensemble"
        if size > LARGEST and standings.request.dynamics != "linear":
            return f"it takes at most {LARGEST} modes and parameters, and there are {size} (see --data.rank)"
        return None

    def precedes_policy(self, standings: Standings) -> bool:
        return bool(standings.problem.noise.any()) and not self.obstacle(standings) and _is_exact(standings)

    def seconds(self, standings: Standings) -> float:
        problem = standings.problem
        return min(problem.episodes.weights.size * problem.rom.rank**3, TuningSettings.work) / 4e6

    def fit(self, standings: Standings) -> Step:
        return self._tuned(standings, None)

    def _tuned(self, standings: Standings, guide: Step | None) -> Step:
        """A filter that was asked for by name is tuned however far it lags."""
        rival = standings.leader.fitted if standings.request.method == "auto" else None
        dynamics = standings.dynamics(standings.request.dynamics)
        return FilterSearch(standings.problem, guide).tuned(dynamics, rival if isinstance(rival, Step) else None)


class Guided(NonlinearFilter):
    """That filter, guided by the policy, or with `--method auto` by the regression with memory if that is better."""

    name, title, follows_policy = "guided", "the guided filter", True

    def precedes_policy(self, standings: Standings) -> bool:
        return False

    def least_errors(self, standings: Standings) -> np.ndarray:
        return attainable_errors(standings)

    def fit(self, standings: Standings) -> Step:
        name = best_guide(standings) if standings.request.method == "auto" else "policy"
        guide = standings.entries[name].step
        # The guide's errors are measured on the validation data, so it must not have been fitted on them.
        guide = guide.folds[-1].step if guide.folds else guide
        step = self._tuned(standings, guide)
        step.settings = {"guide": name} | step.settings
        return step


def best_guide(standings: Standings) -> str:
    """The name of the best estimator so far that needs no dynamics to find the state."""
    names = [name for name in ("regression", "memory", "policy") if name in standings.entries]
    names = [name for name in names if standings.entries[name].competes] or names  # within a budget, if any is
    return names[choose(standings.entries[name].errors for name in names)]


def attainable_errors(standings: Standings) -> np.ndarray:
    """The errors (E, T) that no estimator on the problem's basis can go below.

    Mostly that is the floor. But on exact dynamics, a filter's own covariance is what the noise allows, so a filter
    whose errors are no larger than it claims leaves nothing to learn.
    """
    entry, problem = standings.entries.get(NonlinearFilter.name), standings.problem
    if entry is None or not problem.noise.any() or not _is_exact(standings):
        return standings.floor
    episodes = problem.episodes.thinned(TuningSettings.fewest_steps)
    variances = entry.step.block_along(episodes, "variance")[..., 0].numpy()
    claimed = (np.sqrt(variances + episodes.residuals) * episodes.weights)[episodes.weights > 0].mean()
    return np.maximum(standings.floor, entry.errors * min(1.0, claimed / mean_error(entry.errors)))


def _is_exact(standings: Standings) -> bool:
    """Whether quadratic dynamics miss a negligible share, in a step, of the least error so far."""
    problem = standings.problem
    if standings.request.dynamics not in ("auto", "quadratic"):
        return False
    miss = pairs_of(problem, problem.validation, True).thinned(1000).error(standings.dynamics("quadratic")[-1])
    return miss / problem.typical_norm < EXACT * mean_error(standings.leader.errors)
