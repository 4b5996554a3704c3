"""The logs as a calibration uses them: in batches, and parted into folds that are left out in turn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from data.support.errors import InputError
from estimators.device.logs import Log, References
from estimators.device.settings import Settings

MOST_FOLDS = 8


@dataclass(frozen=True, eq=False)
class Stretches:
    """E stretches of the logs, side by side. An estimator starts afresh on each.

    Attributes:
        rows: The number (E, T) of each step among all the logs' steps, or −1 after a stretch has ended.
        readings: (E, T, p), NaN after the end.
        inputs: (E, T, m): the controls, and the positions of sensors that move.
    """

    rows: np.ndarray
    readings: np.ndarray
    inputs: np.ndarray


@dataclass(frozen=True, eq=False)
class Campaign:
    """A device's logs, one after the other. They have N steps in all.

    A regression's *samples* are those steps, followed by the steps of the `restarts`.
    """

    logs: Sequence[Log]
    references: References
    settings: Settings

    def __post_init__(self) -> None:
        least = self.settings
        if short := [log for log in self.logs if len(log) < least.shortest_log]:
            raise InputError(
                f"{short[0].name} is too short to calibrate on: it has {len(short[0])} steps, and a log needs at least "
                f"{least.shortest_log}. Record a longer one, or leave it out."
            )
        if (read := int(np.isfinite(self.readings).any(1).sum())) < least.fewest_steps:
            raise InputError(
                f"{', '.join(log.name for log in self.logs)}: too short to calibrate on, with {read} steps of "
                f"readings in all. At least {least.fewest_steps} are needed, so record for longer or add logs."
            )
        for name, count in zip(self.references.names, np.isfinite(self.measured).sum(0), strict=True):
            if count < least.fewest_values:
                raise InputError(
                    f"The logs have only {count} values of the reference '{name}', and at least "
                    f"{least.fewest_values} are needed. Record for longer, or take its column out."
                )

    @cached_property
    def readings(self) -> np.ndarray:
        """The sensors' readings (N, p)."""
        return np.concatenate([log.readings for log in self.logs])

    @cached_property
    def measured(self) -> np.ndarray:
        """The references' values (N, k)."""
        return np.concatenate([log.references for log in self.logs])

    @cached_property
    def steps(self) -> list[np.ndarray]:
        """The numbers of each log's steps."""
        return np.split(np.arange(len(self.readings)), np.cumsum([len(log) for log in self.logs])[:-1])

    @cached_property
    def by_logs(self) -> bool:
        """Whether whole logs are left out. That takes three which hold each reference and each sensor."""
        held = np.array([np.isfinite(np.hstack([log.readings, log.references])).any(0) for log in self.logs])
        folds = np.arange(len(held)) % MOST_FOLDS
        return all(len(set(folds[column])) >= 3 for column in held.T if column.any())

    def folds(self, present: np.ndarray) -> np.ndarray:
        """The fold (N,) of each step, for a quantity that was measured at the steps where `present` (N,) holds."""
        if self.by_logs:
            return np.repeat(np.arange(len(self.logs)) % MOST_FOLDS, [len(log) for log in self.logs])
        return np.maximum(np.cumsum(present) - 1, 0) * self.settings.folds // max(1, present.sum())

    @cached_property
    def whole(self) -> Stretches:
        """Every step, once and in order."""
        longest = max(self.settings.longest_piece, len(self.readings) // 16)
        return self.cut(
            [part for steps in self.steps for part in np.array_split(steps, math.ceil(len(steps) / longest))]
        )

    @cached_property
    def time_scales(self) -> tuple[float, ...]:
        """The spans of the running means, from 2 steps up to what a log holds several times over."""
        slowest = max(2, self.whole.rows.shape[1] / 8)
        ratio = max(4, (slowest / 2) ** (1 / 4))
        return tuple(2 * ratio**power for power in range(1 + int(math.log(slowest / 2, ratio) + 1e-9)))

    @cached_property
    def start_time(self) -> float:
        """The steps over which the way that the estimator started is taken to fade."""
        return max(4, self.time_scales[-1] / 4)

    @cached_property
    def restarts(self) -> Stretches:
        """Short stretches that begin in the middle of the logs."""
        length = min(int(4 * self.start_time), self.whole.rows.shape[1] // 2)
        stride = max(2 * length // 3, len(self.readings) // 200)
        starts = [
            (steps, first) for steps in self.steps for first in range(length // 2, len(steps) - length // 2, stride)
        ]
        return self.cut([steps[first : first + length] for steps, first in starts])

    @property
    def batches(self) -> tuple[Stretches, Stretches]:
        """What an estimator is replayed on."""
        return self.whole, self.restarts

    @cached_property
    def rows(self) -> np.ndarray:
        """The step that each sample belongs to."""
        return self.samples([batch.rows for batch in self.batches])

    @cached_property
    def weights(self) -> np.ndarray:
        """Each sample's weight in a fit."""
        count, restarted = len(self.readings), len(self.rows) - len(self.readings)
        return np.append(np.ones(count), np.full(restarted, self.settings.restart_share * count / restarted))

    def samples(self, series: Sequence[np.ndarray]) -> np.ndarray:
        """The samples (S, ...) of a series that is given along each of the `batches`, as (E, T, ...)."""
        return np.concatenate([part[batch.rows >= 0] for part, batch in zip(series, self.batches, strict=True)])

    def along(self, samples: np.ndarray) -> list[np.ndarray]:
        """The inverse of `samples`, with zeros after a stretch has ended."""
        series = [np.zeros((*batch.rows.shape, *samples.shape[1:])) for batch in self.batches]
        for part, batch, values in zip(series, self.batches, np.split(samples, [len(self.readings)]), strict=True):
            part[batch.rows >= 0] = values
        return series

    def cut(self, pieces: Sequence[np.ndarray]) -> Stretches:
        """The stretches that are made of these steps."""
        rows = np.full((len(pieces), max(map(len, pieces))), -1)
        for row, piece in zip(rows, pieces, strict=True):
            row[: len(piece)] = piece
        inputs = np.concatenate([log.inputs for log in self.logs])[np.maximum.accumulate(rows, 1)]
        return Stretches(rows, np.where(rows[..., None] >= 0, self.readings[rows], np.nan), inputs)
