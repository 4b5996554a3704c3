"""Users' own estimators in a run. Each is fitted and completed alone, so that one that fails stops no other."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from data.support.errors import log
from estimators.numerics.comparison import mean_error
from estimators.program.runner import ProgramEstimator
from estimators.selection.completion import complete
from estimators.zoo.candidate import Standings
from estimators.zoo.own import OwnCandidate, OwnError, OwnEstimator


@dataclass
class OwnEstimators:
    """What became of the user's classes, each by its name.

    Attributes:
        scored: Those that were fitted. `saved` holds the ones among them that gave a step.
        details: What `metrics.json` holds of each beside its scores.
        failures: Why each of the others could not be fitted.
    """

    scored: dict[str, ProgramEstimator | OwnEstimator] = field(default_factory=dict)
    details: dict[str, dict[str, Any]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def saved(self) -> dict[str, ProgramEstimator]:
        """The estimators that `estimator.h5` can hold."""
        return {name: estimator for name, estimator in self.scored.items() if isinstance(estimator, ProgramEstimator)}


def fit_own(candidates: Sequence[OwnCandidate], standings: Standings) -> OwnEstimators:
    """Fit each class, and give each step that one offers its program and its monitor."""
    own, problem = OwnEstimators(), standings.problem
    for candidate in candidates:
        name = candidate.name
        try:
            fitted = candidate.fit(standings)
        except OwnError as failure:
            own.failures[name] = str(failure)
            log.warning("%s could not be fitted: %s", name, failure)
            continue
        error = mean_error(fitted.errors(problem, problem.episodes))
        own.details[name], own.scored[name] = {"validation_error": error, "settings": fitted.settings}, fitted
        try:
            if (step := fitted.step(problem)) is not None:
                own.scored[name] = complete({name: step}, problem.with_decoder(step.decoder))[name]
        except Exception as failure:
            own.notes.append(f"{name} is scored by its `estimate`, but is not saved: {failure}")
    return own
