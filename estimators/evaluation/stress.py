"""The stress table: errors, coverage and alarms under each fault of an ordinary instrument."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from data.sensors.faults import Faults, FaultSizes, noise_levels, owners_of
from data.support.parallel import ahead
from estimators.base import Estimator
from estimators.evaluation.loop import Evaluation
from estimators.evaluation.metrics import Metrics
from estimators.evaluation.monitoring import MONITORING
from estimators.evaluation.running import Episode, EstimateError, Scored, step_work, stepped
from estimators.reduction.projection import probe_points

CASES = {
    "none": FaultSizes(),
    "noise": FaultSizes(noise=0.02),
    "offset": FaultSizes(offset=0.05),
    "gain": FaultSizes(gain=0.05),
    "lag": FaultSizes(lag=0.3),
    "spikes": FaultSizes(spikes=0.01),
    "outage": FaultSizes(outage=40),
    "long outage": FaultSizes(outage=150),
    "missing": FaultSizes(missing=0.2),
    "slow": FaultSizes(slow=4),
    "drift": FaultSizes(drift=0.2),
    "stuck": FaultSizes(stuck=1),
    "together": FaultSizes(lag=0.3, gain=0.03, offset=0.03, noise=0.02),
}
UNSEEN = ("drift", "stuck")  # nothing is fitted on these, unless --data.faults names them
STAGE = "Trying faulty sensors"
REFERENCE = "kalman"  # the baseline that the kept estimator should never be much worse than


@dataclass(frozen=True)
class Stress:
    """How much of the test data each case is run on.

    Attributes:
        steps: The length of an episode, which leaves time to lock on before an outage and to recover after it.
        fewest_steps: The length to which a dear estimator's single episode may shrink.
        episodes: The most episodes, which show enough of the faults' signs.
        work: The `step_work` that one case may cost, so that a large filter is given few episodes.
        most_work: What a single episode may cost before it is shortened, and another estimator before it is left out.
        probe_stride: Coverage is checked at every so many of the probes, since intervals are dearer than steps.
    """

    steps: int = 200
    fewest_steps: int = 100
    episodes: int = 16
    work: float = 1.5e9
    most_work: float = 1e10
    probe_stride: int = 4


STRESS = Stress()


@contextmanager
def stressing(
    estimators: Mapping[str, Scored], evaluation: Evaluation, settings: Stress = STRESS
) -> Iterator[Callable[[], Metrics]]:
    """Work out the stress table on another core. The function that this yields waits for it, once the test is scored.

    The table is of the first estimator. Beside it stand REFERENCE, and those with a decoder of their own or none, as
    users' are. Every case is run on the same pieces of the test data, from the fixed start, with the test's own noise.
    """
    (_, first), *rest = estimators.items()
    assert isinstance(first, Estimator)
    pieces = _pieces(evaluation, work := step_work(first), settings)
    length = len(pieces[0].steps)
    # An outage keeps its share of an episode that is short, or it would leave no reading at all.
    sizes = {name: replace(s, outage=math.ceil(s.outage * length / settings.steps)) for name, s in CASES.items()}
    cases = {name: _with_faults(evaluation, pieces, each) for name, each in sizes.items()}
    stepping = {
        name: other
        for name, other in rest
        if isinstance(other, Estimator)
        and (name == REFERENCE or other.rom.decoder is not evaluation.setup.rom.decoder)
        and step_work(other) * length * len(pieces) <= settings.most_work
    }

    def jobs() -> Iterator[dict[str, Metrics]]:
        yield _tracked(first, evaluation, cases, settings)
        yield {name: _beside(other, evaluation, cases) for name, other in stepping.items()}

    def finish(results: Iterator[dict[str, Metrics]]) -> Metrics:
        # A user's code stays in this process: its libraries may not survive a fork.
        users = {name: other for name, other in rest if not isinstance(other, Estimator) and name in evaluation.squares}
        beside = {name: _beside(other, evaluation, cases) for name, other in users.items()}
        rows, stepped_beside = results
        for name, scores in (stepped_beside | beside).items():
            for case in cases:
                rows[case].setdefault("others", {})[name] = scores[case]
        return {
            "stress": {name: {"faults": sizes[name].as_mapping()} | row for name, row in rows.items()},
            "stress_episodes": {"count": len(pieces), "steps": length},
        }

    evaluation.truths(first.rom.decoder)  # once, for both processes
    steps = length * sum(map(len, cases.values()))
    with ahead(jobs(), seconds=steps * (1e-5 + work / 2e10)) as results:
        yield partial(finish, results)


def _pieces(evaluation: Evaluation, work: int, settings: Stress) -> list[Episode]:
    """Clean pieces of one length, spread over the trials, for an estimator whose step costs this `work`.

    Where the test data have few, they are repeated, to see more of the faults' signs.
    """
    trials = evaluation.trials
    usual = sorted(len(trial.steps) for trial in trials)[len(trials) // 2]
    length = min(settings.steps, usual, max(settings.fewest_steps, int(settings.most_work // work)))
    count = int(np.clip(settings.work // (work * length), 1, settings.episodes))
    pieces = [
        Episode(index, span, trial.truth.readings[span], trial.truth.inputs[span])
        for index, trial in enumerate(trials)
        for span in trial.steps[: len(trial.steps) // length * length].reshape(-1, length)
    ]
    pieces = [pieces[index] for index in np.unique(np.arange(count) * len(pieces) // count)]
    return pieces * (count // len(pieces))


def _with_faults(evaluation: Evaluation, pieces: list[Episode], sizes: FaultSizes) -> list[Episode]:
    """The pieces as faulty sensors report them. Pieces are repeated only for faults that are drawn once an episode."""
    setup, pieces = evaluation.setup, pieces if sizes.drawn_once else list(dict.fromkeys(pieces))
    noise = noise_levels(evaluation.conditions.noise, len(setup.sensors))
    owners = owners_of(setup.sensors, setup.rom.layout.space_size)
    faults = Faults(noise, owners=owners, sizes=sizes, deviations=setup.deviations)
    readings = faults.apply(np.stack([piece.readings for piece in pieces]), np.random.default_rng(5))
    return [replace(piece, readings=own) for piece, own in zip(pieces, readings, strict=True)]


def _tracked(
    estimator: Estimator, evaluation: Evaluation, cases: dict[str, list[Episode]], settings: Stress
) -> dict[str, Metrics]:
    """Each case's errors, coverage and share of alarms. All the cases run side by side."""
    tracker, decoder, probes = estimator.tracker(), estimator.rom.decoder, slice(None, None, settings.probe_stride)
    points, truths = probe_points(evaluation.setup.rom.decoder)[probes], evaluation.truths(decoder)
    episodes = [episode for own in cases.values() for episode in own]
    squares, held, checked, alarms = np.empty((4, len(episodes), len(episodes[0].steps)))
    for numbers, span, states in stepped(tracker, episodes, STAGE):
        batch = [(episodes[number].trial, episodes[number].steps[span]) for number in numbers]
        with np.errstate(all="ignore"):
            track = tracker.assess(states, MONITORING.level, points)
        values = np.stack([evaluation.trials[trial].truth.probes[steps, probes] for trial, steps in batch])
        held[numbers, span] = ((track.lower <= values) & (values <= track.upper)).sum(-1)
        checked[numbers, span], alarms[numbers, span] = np.isfinite(values).sum(-1), track.alarm
        for number, (trial, steps), estimates in zip(numbers, batch, states[..., : decoder.rank], strict=True):
            squares[number, span] = truths[trial].squared_errors(decoder, steps, estimates).sum(-1)
    return {
        name: _errors(evaluation, cases[name], squares[rows])
        | {"coverage": held[rows].sum() / max(1, checked[rows].sum()), "alarm_share": alarms[rows].mean()}
        for name, rows in _rows(cases).items()
    }


def _beside(estimator: Scored, evaluation: Evaluation, cases: dict[str, list[Episode]]) -> dict[str, Metrics]:
    """Each case's errors. A user's estimator may fail in some, as one that cannot take missing readings does."""
    if isinstance(estimator, Estimator):
        episodes = [episode for own in cases.values() for episode in own]
        squares = _squares(estimator, evaluation, episodes)
        return {name: _errors(evaluation, cases[name], squares[rows]) for name, rows in _rows(cases).items()}
    scores: dict[str, Metrics] = {}
    for name, episodes in cases.items():
        try:
            scores[name] = _errors(evaluation, episodes, _squares(estimator, evaluation, episodes))
        except EstimateError as failure:
            scores[name] = {"failed": str(failure)}
    return scores


def _squares(estimator: Scored, evaluation: Evaluation, episodes: list[Episode]) -> np.ndarray:
    return np.stack([outcome.squares.sum(-1) for outcome in evaluation.run(estimator, episodes, STAGE)])


def _rows(cases: dict[str, list[Episode]]) -> dict[str, slice]:
    """Where each case's episodes are among those of all the cases."""
    ends = np.cumsum([len(episodes) for episodes in cases.values()])
    return {name: slice(end - len(cases[name]), end) for name, end in zip(cases, ends, strict=True)}


def _errors(evaluation: Evaluation, episodes: list[Episode], squares: np.ndarray) -> Metrics:
    """The mean relative error and the RMSE, from the episodes' squared errors (E, K)."""
    parts = [(evaluation.trials[episode.trial].truth, episode.steps) for episode in episodes]
    norms = np.stack([truth.norms[steps].sum(-1) for truth, steps in parts])
    values = sum(truth.measured(evaluation.setup.rom.decoder)[steps].sum() for truth, steps in parts)
    return {
        "error": float(np.sqrt(squares[norms > 0] / norms[norms > 0]).mean()) if norms.any() else math.nan,
        "rmse": math.sqrt(squares.sum() / max(values, 1)),
    }
