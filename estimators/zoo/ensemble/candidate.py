"""When `best` tries an ensemble filter, on which dynamics, and at what cost."""

from dataclasses import dataclass, field

import numpy as np

from data.support.errors import log
from estimators.identification.local.fit import LocalFit
from estimators.identification.local.geometry import GridReading
from estimators.model.dynamics.local import LocalDynamics
from estimators.numerics.comparison import choose, mean_error
from estimators.reduction.problem import Problem
from estimators.reduction.projection import Projected
from estimators.zoo import regression
from estimators.zoo.candidate import Candidate, Standings
from estimators.zoo.ensemble.assembly import Material
from estimators.zoo.ensemble.fitted import FittedEnsemble, relative_errors
from estimators.zoo.ensemble.local import LocalModels
from estimators.zoo.ensemble.tuning import EnsembleSearch, lengths_of


@dataclass(frozen=True)
class EnsembleSettings:
    """What is set by hand about the ensemble filter as a candidate.

    Attributes:
        members: With localisation, more gain little. Without it, there are `members_per_value` for each of the state's.
        most_values: The largest grid. A step there takes about two seconds, and a state 40 MB.
        most_readings: The update costs their cube, and the grid's size times their number in memory.
        fewest_pairs: Of consecutive, complete training snapshots.
        filter_modes: Nonlinear filters on the modes use about so many at most.
        limiting_share: The modes limit the error if that many miss more than this share of the fluctuations, and the
            best estimator so far does too.
        hopeless_miss: A law that misses this share of the field's change after its trial has found no law.
        validation_steps: How many steps give the score and the intervals.
        value_seconds: The time of a step for each value of the grid, and `fit_seconds` that of the fits on a small one.
        scoring_steps: About how many steps the run's own scoring takes.
    """

    members: int = 40
    members_per_value: int = 6
    most_values: int = 2**17
    most_readings: int = 1024
    fewest_pairs: int = 20
    filter_modes: int = 40
    limiting_share: float = 0.1
    hopeless_miss: float = 0.4
    validation_steps: int = 600
    value_seconds: float = 1.2e-5
    fit_seconds: float = 60.0
    scoring_steps: int = 2000
    fit: LocalFit = field(default_factory=LocalFit)
    search: EnsembleSearch = field(default_factory=EnsembleSearch)


class Ensemble(Candidate):
    """An ensemble filter: on local dynamics where the field is on a grid, or on the modes' if it is asked for."""

    name, title = "ensemble", "the ensemble filter"

    def __init__(self, settings: EnsembleSettings | None = None) -> None:
        self.settings = settings or EnsembleSettings()

    def obstacle(self, standings: Standings) -> str | None:
        request = standings.request
        GridReading().check(standings.problem.rom.layout, request.boundaries)
        if request.method == self.name and request.dynamics != "local":
            return None
        if request.dynamics not in ("auto", "local"):
            return f"--dynamics {request.dynamics} asks for a model of the modes"
        return self._against_local(standings.problem)

    def precedes_policy(self, standings: Standings) -> bool:
        return self.modes_limit(standings)

    def seconds(self, standings: Standings) -> float:
        """The scoring counts too, since it takes longer than the fit on a large grid."""
        settings, size = self.settings, standings.problem.rom.layout.size
        if not (standings.request.method == self.name or self.modes_limit(standings)):
            return 0.0
        steps = settings.search.usual_steps + settings.validation_steps + settings.scoring_steps
        return settings.fit_seconds * max(1, size / 8192) + settings.value_seconds * size * steps

    def least_errors(self, standings: Standings) -> np.ndarray:
        """No better than the leader's, unless the modes limit the error and a short trial finds a law."""
        errors = standings.leader.errors
        if not self.modes_limit(standings):
            return errors
        found = min(map(mean_error, self._local(standings).trials.values())) < self.settings.hopeless_miss
        return 0 * standings.floor if found else errors

    def modes_limit(self, standings: Standings) -> bool:
        """Whether the field needs more modes than a filter can run on, and no estimator has made up for that."""
        problem, episodes, kept = standings.problem, standings.problem.episodes, self.settings.filter_modes
        mean = problem.coordinates.mean(0)
        leading = np.where(np.arange(len(mean)) < kept, episodes.coordinates, mean)
        limit = self.settings.limiting_share * episodes.score(mean)
        return episodes.score(leading) > limit and not (
            standings.entries and mean_error(standings.leader.errors) < limit
        )

    def fit(self, standings: Standings) -> FittedEnsemble:
        problem, settings, kind = standings.problem, self.settings, standings.request.dynamics
        obstacle = self._against_local(problem) if kind == "auto" else None
        if obstacle:
            log.info("The ensemble filter runs on the modes, since %s.", obstacle)
        if kind in ("auto", "local") and not obstacle:
            local = self._local(standings)
            material, models, members = local.material, [local.best], settings.members
        else:
            material, models = Material(problem, local=False), standings.dynamics("quadratic" if obstacle else kind)  # type: ignore[assignment]
            members = max(settings.members, settings.members_per_value * models[0].size)
        known = standings.entries.get("regression")
        fallback, episodes = known.step if known else regression.fit(problem), problem.episodes
        episode = episodes.chosen(np.array([lengths_of(episodes).argmax()]))
        truth = material.truth(episode)[0]

        def score(estimates: np.ndarray, span: slice) -> np.ndarray:
            return relative_errors(material, estimates, truth[span], episode.weights[0, span])

        log.info("Tuning %s on the validation data.", self.title)
        some = episodes.thinned(material.most_values // 4 // problem.rom.layout.size if material.local else np.inf)
        options = [
            settings.search.tuned(material.ensemble(each, members, fallback, some), episode, score) for each in models
        ]
        ensemble = options[choose(errors for _, errors in options)][0]
        chosen: dict[str, float | str] = {"members": members, "process noise": ensemble.tuning.process_noise}
        if isinstance(dynamics := ensemble.dynamics, LocalDynamics):
            chosen |= {"dynamics": "local", "operators": dynamics.law.name, "boundaries": local.geometry.boundaries}
            chosen |= {"substeps": int(dynamics.law.substeps), "radius": round(ensemble.tuning.radius, 1)}
            chosen |= {"free run's miss": float(f"{mean_error(local.misses(dynamics)):.2g}")}
        return FittedEnsemble(material, ensemble, chosen, settings.validation_steps)

    def _against_local(self, problem: Problem) -> str | None:
        settings, layout = self.settings, problem.rom.layout
        if obstacle := GridReading().obstacle(layout):
            return obstacle
        if layout.size > settings.most_values:
            return (
                f"local dynamics take a grid of at most {settings.most_values:,} values, and this has {layout.size:,}"
            )
        if len(problem.sensors) > settings.most_readings:
            return f"the ensemble takes at most {settings.most_readings:,} readings on a grid"
        if not (problem.roaming or problem.sensors.located):
            return "local dynamics need to know where the sensors are"
        if problem.roaming and layout.points:
            return "sensors move over local dynamics only where each axis has its own coordinates"
        pairs = [sum(map(_complete_pairs, runs)) for runs in (problem.train, problem.validation)]
        if not problem.fields or pairs[0] < settings.fewest_pairs or not pairs[1]:
            return f"local dynamics need {settings.fewest_pairs} pairs of snapshots without gaps, and one to validate"
        return None

    def _local(self, standings: Standings) -> LocalModels:
        material = Material(standings.problem, local=True)
        fresh = LocalModels(material, standings.request, standings.remember, self.settings.fit)
        return standings.shared.setdefault("local models", fresh)


def _complete_pairs(run: Projected) -> int:
    whole = np.ones(len(run), bool) if run.gaps is None else np.array([each is None for each in run.gaps.patterns])
    return int((whole[1:] & whole[:-1]).sum())
