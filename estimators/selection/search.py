"""Trying a list of candidates on the validation data, within a budget of time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

from data.support.errors import InputError, log
from data.support.parallel import ahead
from estimators.numerics.comparison import choose, is_better, mean_error
from estimators.reduction.problem import Problem
from estimators.selection.budget import Chip
from estimators.selection.models import Models
from estimators.selection.sizing import sized_candidates
from estimators.zoo import BASELINES, CANDIDATES
from estimators.zoo.candidate import Candidate, Entry, Remember, Request, Standings
from estimators.zoo.kalman.nonlinear import best_guide
from estimators.zoo.step import Step


@dataclass(frozen=True)
class SearchSettings:
    """What is set by hand in the search.

    Attributes:
        headroom: No fit gets nearer than this factor to its candidate's least errors, so one that would need to is
            not tried.
        failing_weight: The weight of the errors with failing sensors in the final choice. It is small, so that they
            decide only where clean readings leave nothing to choose.
    """

    headroom: float = 1.05
    failing_weight: float = 0.02


class Search:
    """Fits the estimator that `--method` asks for and the baselines, or with "auto" all candidates that may win.

    Training is the caller's: where `needs_policy`, it trains one on `policy_problem` inside `meanwhile`, and hands it
    to `finish`.

    Args:
        baselines: Those to score and save beside kf-roe and regression, by name or as candidates; by default all.
        minutes: The budget for the candidates' own estimates of their time. The policy has its own settings.

    Attributes:
        skipped: Why each candidate that was left out was, by its name.
        chip: With a budget, what holds the candidates to it. Those that do not fit are scored, but cannot be kept.
    """

    def __init__(
        self,
        problem: Problem,
        request: Request,
        remember: Remember,
        baselines: Sequence[str | Candidate] | None = None,
        minutes: float = 10.0,
        settings: SearchSettings | None = None,
    ) -> None:
        if request.dynamics == "local":
            if request.method in ("filter", "guided"):
                raise InputError(
                    f"--method {request.method} runs on modes. For --dynamics local, give --method ensemble."
                )
            request = replace(request, method="ensemble")
        self.problem, self.request, self.settings = problem, request, settings or SearchSettings()
        self.chip = request.budget and Chip(request.budget, problem)
        listed = sized_candidates(CANDIDATES, self.chip) if self.chip else CANDIDATES
        self.candidates = {candidate.name: candidate for candidate in listed}
        self.baselines = self._named([*BASELINES] if baselines is None else ["kf-roe", "regression", *baselines])
        self.asked = {"auto": [], "guided": ["policy", "guided"]}.get(request.method, [request.method])
        self._models = Models(problem, request.method != "policy", request.seed, remember)
        self.standings = Standings(problem, request, remember, self._models.of_kind)
        self.skipped: dict[str, str] = {}
        self._seconds, self._queue = 60 * minutes, list[Candidate]()
        self._ahead: Iterator[tuple[str, Entry | str]] = iter(())
        if request.beta_q is not None and not request.beta_q > 0:
            raise InputError(f"--beta_q must be positive, not {request.beta_q}.")
        for name in self.asked:  # before a policy is trained, or a huge fit begun
            if obstacle := self.candidates[name].obstacle(self.standings):
                raise InputError(f"--method {request.method} does not apply, since {obstacle}.")

    @cached_property
    def needs_policy(self) -> bool:
        """Whether a policy has to be trained. To tell, the candidates that precede it are fitted."""
        if self.request.method != "auto":
            return "policy" in self.asked
        for candidate in self._waiting():
            if candidate.precedes_policy(self.standings):
                self._record(candidate.name, self._tried(candidate, self.standings))
        if reason := self._reason_against(self.candidates["policy"], self.standings):
            self.skipped["policy"] = reason
        return not reason

    @property
    def rival(self) -> float:
        """The validation error that a policy must beat to be of use, if only as a filter's guide."""
        entries = self.standings.entries
        return mean_error(entries[best_guide(self.standings)].errors) if entries else math.inf

    @cached_property
    def policy_problem(self) -> Problem:
        """The problem, with the dynamics that the policy is to correct."""
        if self.request.method != "policy" or self.request.dynamics == "auto":
            return self.problem
        dynamics = self._models.of_kind(self.request.dynamics)[-1]
        return replace(self.problem, rom=replace(self.problem.rom, dynamics=dynamics))

    def with_simulations(self) -> Problem:
        """`policy_problem`, with runs of learned dynamics to train on where they can stand in for the data."""
        models = self._models if self._models.parameters else replace(self._models, parameters=True)
        if runs := models.simulated():
            log.info("The policy also trains on %d snapshots that learned dynamics simulated.", sum(map(len, runs)))
        return replace(self.policy_problem, simulated=tuple(runs))

    @contextmanager
    def meanwhile(self) -> Iterator[None]:
        """While the block trains the policy, another core fits the candidates that do not depend on it."""
        standings = replace(self.standings, entries=dict(self.standings.entries))
        queue = [each for each in self._waiting() if each.name != "policy" and not each.follows_policy]
        self._queue = queue = queue if self.needs_policy else []

        def outcomes() -> Iterator[tuple[str, Entry | str]]:
            for candidate in queue:
                if isinstance(outcome := self._tried(candidate, standings), Entry):
                    standings.entries[candidate.name] = outcome
                yield candidate.name, outcome

        seconds = sum(each.seconds(standings) for each in queue if not each.obstacle(standings))
        with ahead(outcomes(), seconds / 10) as self._ahead:  # for a short wait, the policy's memory is not copied
            yield

    def finish(self, policy: Step | None = None) -> str:
        """Fit what is left, and name the candidate to keep. `policy` is the trained one, if one was needed."""
        if self.needs_policy:
            self.standings.policy = policy
            self._record("policy", self._tried(self.candidates["policy"], self.standings, forced=True))
        # The other core may still be at work, so those that it does not have come first.
        for candidate in sorted(self._waiting(), key=lambda each: not each.follows_policy):
            outcome: Entry | str | None = self._reason_against(candidate, self.standings)
            if outcome is None and candidate in self._queue:
                outcome = next(found for name, found in self._ahead if name == candidate.name)
            self._record(candidate.name, outcome or self._tried(candidate, self.standings))
        return self._winner()

    def _named(self, baselines: Sequence[str | Candidate]) -> list[str]:
        """The baselines' names in the order of the table. Those that come as candidates join the list."""
        known = [name for name in self.candidates if name not in ("policy", "guided")]
        for name in (each for each in baselines if isinstance(each, str) and each not in known):
            raise InputError(f"--baselines: there is no '{name}'. Choose from: {', '.join(known)}, or a class's path.")
        self.candidates |= {each.name: each for each in baselines if isinstance(each, Candidate)}
        names = [each if isinstance(each, str) else each.name for each in baselines]
        return [name for name in dict.fromkeys([*BASELINES, *names]) if name in names]

    def _waiting(self) -> list[Candidate]:
        """Those that are still to be tried."""
        wanted = self.candidates if self.request.method == "auto" else [*self.baselines, *self.asked]
        wanted = [*wanted, *(f"{name}-small" for name in self.baselines)]  # what a budget makes of them
        done = self.standings.entries.keys() | self.skipped.keys()
        return [candidate for name, candidate in self.candidates.items() if name in wanted and name not in done]

    def _reason_against(self, candidate: Candidate, standings: Standings) -> str | None:
        """Why a candidate is not to be fitted. One that was asked for is fitted wherever it applies."""
        if obstacle := candidate.obstacle(standings):
            return obstacle
        # The linear filter is what backs any other estimator in gaps.
        unrivalled = not any(entry.competes for entry in standings.entries.values())
        if candidate.name in (*self.baselines, *self.asked, "kalman") or unrivalled:
            return None
        spent = sum(self.candidates[name].seconds(standings) for name in standings.entries)
        if spent + candidate.seconds(standings) > self._seconds:
            return f"it would not fit into the {self._seconds / 60:g} minutes of --search_minutes"
        if not is_better(self.settings.headroom * candidate.least_errors(standings), standings.leader.errors):
            return "it could not do better than what had been found"
        return None

    def _tried(self, candidate: Candidate, standings: Standings, forced: bool = False) -> Entry | str:
        """The candidate's entry, or the reason why it has none."""
        if not forced and (reason := self._reason_against(candidate, standings)):
            return reason
        if candidate.seconds(standings) > 2:
            log.info("Fitting %s.", candidate.title)
        fitted = candidate.fit(standings)
        competes = candidate.competes and (not self.chip or self.chip.holds(fitted))
        return Entry(fitted, fitted.errors(self.problem, self.problem.episodes), competes)

    def _record(self, name: str, outcome: Entry | str) -> None:
        if isinstance(outcome, str):
            self.skipped[name] = outcome
        else:
            self.standings.entries[name] = outcome

    def _winner(self) -> str:
        """The first that no other really beats. A policy that was trained only as a guide does not stand."""
        entries, weight = self.standings.entries, self.settings.failing_weight
        names = [name for name in self.candidates if name in entries and entries[name].competes]
        errors = {name: entries[name].errors for name in names if name not in self.asked[:-1]}
        least = min(map(mean_error, errors.values()))
        near = [name for name in errors if mean_error(errors[name]) < least + weight]
        if self.request.method == "auto" and len(near) > 1:
            failing = {name: entries[name].fitted.errors(self.problem, self.problem.failing_episodes) for name in near}
            errors = {name: errors[name] + weight * min(mean_error(failing[name]), 1) for name in near}
        return list(errors)[choose(errors.values())]
