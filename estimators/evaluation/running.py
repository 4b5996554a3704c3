"""Running any estimator over episodes, in memory that does not grow with their length or with its state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from data.support.progress import Progress
from data.trajectories import BLOCK_VALUES, Trajectory
from estimators.base import Estimator, Setup
from estimators.model.budget import Footprint
from estimators.model.decoder import Decoder
from estimators.monitor.outputs import exported_footprint
from estimators.program.runner import ProgramEstimator
from estimators.reduction.projection import PROBES

BATCH_VALUES = 2**17  # of the states in one batch, so that a filter's work stays in the processor's cache
HELD_VALUES = 2**21  # of the states that are handed on at once
UNTRACED_WORK = 4000  # operations for each value of the state, where they cannot be counted: an ensemble's, roughly


class WholeRecord(Protocol):
    """An estimator that gives only whole fields for a whole record, such as a user's own class."""

    def estimate(self, readings: np.ndarray, controls: np.ndarray | None, positions: np.ndarray | None, /) -> Any:
        """The fields (T, *field_shape) for readings (T, p), with controls (T, m) and positions (T, p, d) or None."""


Scored = Estimator | WholeRecord


class EstimateError(Exception):
    """A `WholeRecord` estimator raised an error, or gave something that is not the field."""


@dataclass(frozen=True, eq=False)
class Episode:
    """One run of an estimator over K consecutive snapshots of a test trajectory.

    Attributes:
        trial: The number of the trajectory.
        steps: The numbers (K,) of the snapshots.
        readings: What the sensors report, (K, p).
        controls: The control inputs (K, m), and after them the positions of sensors that move.
        start: The initial estimate (r,), or None for the fixed start.
    """

    trial: int
    steps: np.ndarray
    readings: np.ndarray
    controls: np.ndarray
    start: np.ndarray | None = None


def footprint_of(estimator: Scored) -> Footprint | None:
    """What the C export of an estimator's step and outputs needs, or None if it cannot be exported."""
    return exported_footprint(estimator) if isinstance(estimator, ProgramEstimator) else None


def step_work(estimator: Estimator) -> int:
    """About how many arithmetic operations a step takes, by which a dear estimator is given fewer steps.

    It is no measured time, so that a run repeats its scores.
    """
    counted = footprint_of(estimator)
    return estimator.state_size + (counted.operations if counted else UNTRACED_WORK * estimator.state_size)


def stepped(
    estimator: Estimator, episodes: Sequence[Episode], stage: str
) -> Iterator[tuple[list[int], slice, np.ndarray]]:
    """The states after each step, in blocks: the episodes' numbers (E,), a span of their steps, and (E, span, s).

    Episodes of one length run side by side, which is much faster than one after the other. If it takes long,
    progress is shown under the name `stage`.
    """
    width = max(1, BATCH_VALUES // estimator.state_size)
    progress = Progress(stage, sum(len(episode.steps) for episode in episodes))
    for length in dict.fromkeys(len(episode.steps) for episode in episodes):
        alike = [number for number, episode in enumerate(episodes) if len(episode.steps) == length]
        for numbers in (alike[first : first + width] for first in range(0, len(alike), width)):
            batch = [episodes[number] for number in numbers]
            state = np.stack([estimator.init(episode.start) for episode in batch])
            held = max(1, HELD_VALUES // (len(batch) * max(estimator.state_size, PROBES)))
            for span in (slice(first, min(first + held, length)) for first in range(0, length, held)):
                readings = np.stack([episode.readings[span] for episode in batch], 1)
                controls = np.stack([episode.controls[span] for episode in batch], 1)
                states = np.empty((len(batch), len(readings), estimator.state_size))
                with np.errstate(all="ignore"):
                    for k, (reading, control) in enumerate(zip(readings, controls, strict=True)):
                        states[:, k] = state = estimator.advance(state, reading, control)
                        progress.advance(len(batch))
                yield numbers, span, states


def whole_fields(estimator: WholeRecord, episode: Episode, setup: Setup) -> np.ndarray:
    """The estimator's flat fields (K, n), checked. It is given copies, since it is not our code."""
    layout, count = setup.rom.layout, len(setup.control_names)
    controls, positions = episode.controls[:, :count].copy(), episode.controls[:, count:].copy()
    given = (controls if count else None, positions.reshape(*episode.readings.shape, -1) if positions.size else None)
    try:
        fields = np.asarray(estimator.estimate(episode.readings.copy(), *given), dtype=float)
    except (Exception, SystemExit) as error:
        raise EstimateError(f"its `estimate` raised {type(error).__name__}: {error}") from error
    if fields.shape != (wanted := (len(episode.steps), *layout.shape)):
        raise EstimateError(f"its `estimate` returned the shape {fields.shape}, where {wanted} is needed.")
    fields = fields.reshape(len(fields), -1)
    if not np.isfinite(fields).all(0)[setup.rom.decoder.valid].all():
        hint = " Some readings were missing, and came as NaN." * bool(np.isnan(episode.readings).any())
        raise EstimateError(f"its `estimate` returned NaN or an infinity.{hint}")
    return fields


def field_errors(fields: np.ndarray, episode: Episode, run: Trajectory, decoder: Decoder) -> np.ndarray:
    """Each variable's squared error (K, v) for flat fields (K, n), over the values of `run` that were measured."""
    squares, length = [], max(1, BLOCK_VALUES // fields.shape[1])
    for first in range(0, len(fields), length):
        block, start = fields[first : first + length], int(episode.steps[first])
        true = np.asarray(run.states[start : start + len(block)], dtype=float).reshape(block.shape)
        with np.errstate(all="ignore"):
            squares.append(decoder.field_norms(np.where(decoder.valid & ~np.isnan(true), block - true, 0)))
    return np.concatenate(squares)
