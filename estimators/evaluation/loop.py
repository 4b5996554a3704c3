"""The one loop that scores estimators. All of them meet the same episodes, noise and gaps."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from data.sensors.faults import NO_FAULTS, Faults, FaultSizes, dead_readings, noise_levels
from data.splits import check_controls, check_same_field
from data.support.errors import InputError, log
from data.systems import system
from data.trajectories import Dataset
from estimators.base import Estimator, Setup
from estimators.evaluation.running import (
    Episode,
    EstimateError,
    Scored,
    WholeRecord,
    field_errors,
    footprint_of,
    stepped,
    whole_fields,
)
from estimators.model import MovingObservation
from estimators.model.budget import Footprint
from estimators.model.decoder import Decoder
from estimators.reduction.moving import Roaming
from estimators.reduction.projection import Projected, probe_points, project, with_outputs, with_steps

FLOOR = "floor"

# Is shown each block of a tracker's states (E, span, s), with their episodes and their span of steps.
Observer = Callable[[list[Episode], slice, np.ndarray], None]


@dataclass(frozen=True)
class Conditions:
    """How the test is run.

    By default each trajectory is scored as a user's call of `estimate` would be: from the fixed start, with readings
    from snapshot 0.

    Attributes:
        starts: Follow the paper instead: each trajectory is run from this many initial estimates `x_0 ~ N(0, I)`, and
            its first reading is that of snapshot 1.
        noise: The readings' standard deviation in the data's units: one value, or one for each reading.
        missing: The share of readings that are lost at random.
        dead: Sensors, by name, that never report.
        faults: The instrument's faults, each at its full size, with signs drawn for each episode.
    """

    starts: int | None = None
    noise: float | list[float] = 0.0
    missing: float = 0.0
    dead: tuple[str, ...] = ()
    faults: FaultSizes = NO_FAULTS

    def __post_init__(self) -> None:
        if self.starts is not None and not 1 <= self.starts <= 1000:
            raise InputError(f"The number of starts must lie between 1 and 1000, not {self.starts}.")
        if not 0 <= self.missing <= 1:
            raise InputError(f"--missing is a share between 0 and 1, not {self.missing}.")

    @classmethod
    def of_run(
        cls, name: str | None, starts: int | Literal["paper"] | None, noise: float | list[float]
    ) -> "Conditions":
        """Those of a run's own test. "paper" takes as many starts as the built-in system of this name has, or 5."""
        return cls((system(name).STARTS if name else 5) if starts == "paper" else starts, noise)

    @property
    def first(self) -> int:
        """The snapshot whose readings are the first to be given, and the first to be scored."""
        return 0 if self.starts is None else 1

    @property
    def episodes(self) -> int:
        """How often each trajectory is run. An episode draws a fault's sign only once, so one would show too few."""
        return self.starts or (5 if self.faults.drawn_once else 1)


@dataclass(frozen=True, eq=False)
class Trial:
    """One test trajectory, which is run E times over the K snapshots from `first` on.

    Attributes:
        truth: Its projection on the run's shared basis.
        readings: What the sensors report, (E, K, p).
        starts: The initial estimates (E, r) in that basis. The fixed start is all zeros.
        estimates: The first episode's estimates (K, r) by each estimator that steps, in that one's own coordinates.
    """

    truth: Projected
    readings: np.ndarray
    starts: np.ndarray
    first: int
    estimates: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def steps(self) -> np.ndarray:
        """The numbers (K,) of the snapshots that are scored."""
        return np.arange(self.first, len(self.truth))

    @property
    def controls(self) -> np.ndarray:
        """The control inputs (K, m) of those steps, and after them the positions of sensors that move."""
        return self.truth.inputs[self.first :]


class Outcome(NamedTuple):
    """What an estimator did in one episode of K steps.

    Attributes:
        squares: Each variable's squared error (K, v).
        outputs: Its estimates (K, q) of the run's outputs.
    """

    squares: np.ndarray
    outputs: np.ndarray


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What the loop measured.

    Attributes:
        setup: The one that the run's estimators share, whose basis sets the floor.
        squares: By estimator and for FLOOR, for each trial, (E, K, v): each variable's squared error, summed over its
            points, in the data's units.
        floors: The same for the projection on an estimator's decoder, where that is not the shared one.
        outputs: By estimator, for each trial, its estimates (E, K, q) of the run's outputs. NaN where it gives none.
        footprints: What the C export needs, for each estimator that has one.
        widths: The width of the decoder of each estimator that has one.
        step_seconds: The median time of one online step.
        failures: What went wrong with each estimator that could not be scored.
    """

    setup: Setup
    dataset: Dataset
    conditions: Conditions
    trials: list[Trial]
    squares: dict[str, list[np.ndarray]] = field(default_factory=dict)
    floors: dict[str, list[np.ndarray]] = field(default_factory=dict)
    outputs: dict[str, list[np.ndarray]] = field(default_factory=dict)
    footprints: dict[str, Footprint] = field(default_factory=dict)
    widths: dict[str, int] = field(default_factory=dict)
    step_seconds: dict[str, float] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    _projections: dict[Decoder, list[Projected]] = field(default_factory=dict)

    @classmethod
    def begin(cls, estimators: Mapping[str, Scored], dataset: Dataset, conditions: Conditions) -> "Evaluation":
        """The trials and the floor for these estimators, of which none has been run yet."""
        setup = shared_setup(estimators)
        evaluation = cls(setup, dataset, conditions, _trials(setup, dataset, conditions))
        evaluation.squares[FLOOR] = _floor(evaluation, setup.rom.decoder)
        return evaluation

    def add(self, name: str, estimator: Scored, observer: Observer | None = None) -> None:
        """Score one more estimator. With an `observer` its tracker is run instead, which saves a second pass."""
        began, episodes, count = time.perf_counter(), self.episodes(), self.conditions.episodes
        try:
            outcomes = self.run(estimator, episodes, f"Scoring {name}", name, observer)
        except EstimateError as failure:
            self.failures[name] = str(failure)
            return
        for series, parts in zip((self.squares, self.outputs), zip(*outcomes, strict=True), strict=True):
            series[name] = [np.stack(parts[first : first + count]) for first in range(0, len(parts), count)]
        if not all(np.isfinite(outcome.squares).all() for outcome in outcomes):
            log.warning("The estimate of %s blew up on the test data. Do not deploy it.", name)
        if not isinstance(estimator, Estimator):
            self.step_seconds[name] = (time.perf_counter() - began) / sum(len(e.steps) for e in episodes)
            return
        self.step_seconds[name], self.widths[name] = _step_seconds(estimator, self.trials[0]), estimator.rom.rank
        if counted := footprint_of(estimator):
            self.footprints[name] = counted
        if estimator.rom.decoder is not self.setup.rom.decoder:
            self.floors[name] = _floor(self, estimator.rom.decoder)

    def truths(self, decoder: Decoder) -> list[Projected]:
        """The trials' trajectories, projected on this decoder."""
        if decoder is self.setup.rom.decoder:
            return [trial.truth for trial in self.trials]
        if decoder not in self._projections:
            self._projections[decoder] = project(self.dataset, decoder)
        return self._projections[decoder]

    def episodes(self) -> list[Episode]:
        """Every run of every trial, in their order."""
        return [
            Episode(index, trial.steps, readings, trial.controls, None if self.conditions.starts is None else start)
            for index, trial in enumerate(self.trials)
            for readings, start in zip(trial.readings, trial.starts, strict=True)
        ]

    def run(
        self,
        estimator: Scored,
        episodes: list[Episode],
        stage: str,
        name: str | None = None,
        observer: Observer | None = None,
    ) -> list[Outcome]:
        """Run an estimator over any episodes of the test data. With a `name`, the trials keep its estimates under it.

        An estimator that only has `estimate` raises an `EstimateError` if it gives no usable field.
        """
        if not isinstance(estimator, Estimator):
            return [self._whole_record(estimator, episode) for episode in episodes]
        decoder = estimator.rom.decoder
        if decoder is not self.setup.rom.decoder:  # random initial estimates are coordinates in the shared basis
            episodes = [replace(episode, start=None) for episode in episodes]
        truths, widths = self.truths(decoder), (len(decoder.scales), len(self.setup.outputs))
        outcomes = [Outcome(*(np.full((len(e.steps), width), np.nan) for width in widths)) for e in episodes]
        firsts = {episode.trial: number for number, episode in reversed(list(enumerate(episodes)))} if name else {}
        kept = {number: np.empty((len(episodes[number].steps), decoder.rank)) for number in firsts.values()}
        for numbers, span, states in stepped(estimator.tracker() if observer else estimator, episodes, stage):
            if observer:
                observer([episodes[number] for number in numbers], span, states)
            with np.errstate(all="ignore"):
                outputs = estimator.outputs(states[..., : estimator.state_size]) if name else {}
            for row, number in enumerate(numbers):
                episode, estimates = episodes[number], states[row, :, : decoder.rank]
                squares = truths[episode.trial].squared_errors(decoder, episode.steps[span], estimates)
                outcomes[number].squares[span] = squares
                for column, values in enumerate(outputs.values()):
                    outcomes[number].outputs[span, column] = values[row]
                if number in kept:
                    kept[number][span] = estimates
        for trial, number in firsts.items():
            self.trials[trial].estimates[str(name)] = kept[number]
        return outcomes

    def _whole_record(self, estimator: WholeRecord, episode: Episode) -> Outcome:
        fields, run = whole_fields(estimator, episode, self.setup), with_steps(self.dataset)[episode.trial]
        return Outcome(field_errors(fields, episode, run, self.setup.rom.decoder), self.setup.outputs.of_field(fields))

    def errors(self, name: str) -> list[np.ndarray]:
        """For each trial, (E, K) `‖ẑ − z‖ / ‖z‖`; NaN at a snapshot that is all zeros."""
        norms = [trial.truth.norms[trial.first :].sum(-1) for trial in self.trials]
        return [np.sqrt(s.sum(-1) / np.where(n > 0, n, np.nan)) for s, n in zip(self.squares[name], norms, strict=True)]


def evaluate(estimators: Mapping[str, Scored], dataset: Dataset, conditions: Conditions) -> Evaluation:
    """Score estimators of one field and one set of sensors. Each may have its own decoder, or none."""
    evaluation = Evaluation.begin(estimators, dataset, conditions)
    for name, estimator in estimators.items():
        evaluation.add(name, estimator)
    return evaluation


def shared_setup(estimators: Mapping[str, Scored]) -> Setup:
    """The setup with the decoder that most of the estimators use: the narrower one, if two are used as often."""
    setups = [estimator.setup for estimator in estimators.values() if isinstance(estimator, Estimator)]
    users = Counter(setup.rom.decoder for setup in setups)
    return max(reversed(setups), key=lambda setup: (users[setup.rom.decoder], -setup.rom.rank))


def _floor(evaluation: Evaluation, decoder: Decoder) -> list[np.ndarray]:
    steps = slice(evaluation.conditions.first, None)
    return [run.squared_errors(decoder, steps, run.coordinates[None, steps]) for run in evaluation.truths(decoder)]


def _trials(setup: Setup, dataset: Dataset, conditions: Conditions) -> list[Trial]:
    check_same_field(setup.rom.layout, dataset)
    sensors, generator, trials = setup.sensors, np.random.default_rng(0), []
    noise, dead = noise_levels(conditions.noise, len(sensors)), dead_readings(sensors, conditions.dead)
    faults = Faults(noise, conditions.missing, dead, sizes=conditions.faults, deviations=setup.deviations)
    check_controls(dataset, len(setup.control_names))
    shape = (conditions.episodes, setup.rom.rank)
    for truth in with_outputs(_truths(setup, dataset), dataset, setup.rom.decoder, setup.outputs):
        true = truth.readings[conditions.first :]
        readings = faults.apply(np.broadcast_to(true, (conditions.episodes, *true.shape)), generator)
        starts = np.zeros(shape) if conditions.starts is None else generator.standard_normal(shape)
        trials.append(Trial(truth, readings, starts, conditions.first))
    if not trials:
        raise InputError(f"{dataset.source} is too short: a test needs at least two snapshots in a trajectory.")
    return trials


def _truths(setup: Setup, dataset: Dataset) -> list[Projected]:
    """The projected trajectories. Sensors that move take paths of their own, which training never drew."""
    basis, observation = setup.rom.decoder, setup.rom.observation
    if not isinstance(observation, MovingObservation):
        return project(dataset, basis, setup.sensors, probe_points(basis))
    runs = project(dataset, basis, None, probe_points(basis))
    return runs and Roaming.over(observation, dataset, seed=1).attach(runs, dataset, basis, np.random.default_rng(7))


def _step_seconds(estimator: Estimator, trial: Trial) -> float:
    """The median over the first hundred steps, or over as many as fit into a fifth of a second."""
    state, times = estimator.init(), []
    controls = trial.controls if trial.controls.size else [None] * len(trial.controls)
    for reading, control in zip(trial.readings[0, :100], controls, strict=False):
        before = time.perf_counter()
        with np.errstate(all="ignore"):
            state = estimator.step(state, reading, control)
        times.append(time.perf_counter() - before)
        if len(times) > 2 and sum(times) > 0.2:
            break
    return float(np.median(times))
