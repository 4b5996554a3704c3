"""Snapshots that are arranged as they are read, so that nothing larger than a block is ever in memory."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from data.readers.series.snapshots import read_together
from data.time.interpolation import Interpolation
from data.trajectories import BLOCK_VALUES, States, Trajectory


class _View:
    """Indexing as on an array whose first axis is time, for a subclass that can read a stretch of it."""

    shape: tuple[int, ...]

    def _read(self, span: slice) -> np.ndarray:
        raise NotImplementedError

    def __getitem__(self, key: Any, /) -> np.ndarray:
        time, *rest = (key or (slice(None),)) if isinstance(key, tuple) else (key,)
        if time is Ellipsis:
            return self._read(slice(0, self.shape[0]))[key]
        if isinstance(time, slice) and (span := range(self.shape[0])[time]).step == 1 and span:
            return self._read(slice(span.start, span.stop))[:, *rest]
        steps = np.arange(self.shape[0])[time]
        blocks = [self._read(slice(step, step + 1)) for step in np.ravel(steps).tolist() or [0]]
        block = np.concatenate(blocks)[: np.size(steps)]
        return block[0, *rest] if np.ndim(steps) == 0 else block[:, *rest]


@dataclass(frozen=True, eq=False)
class Arranged(_View):
    """Variables as one real state (time, *field_shape).

    Attributes:
        orders: For each variable, its axes in the state's order, time first.
    """

    values: tuple[States, ...]
    orders: tuple[tuple[int, ...], ...]
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def stepwise(self) -> bool:
        """Whether each step is read by itself, so that large blocks gain nothing."""
        return all(getattr(values, "stepwise", False) for values in self.values)

    def _read(self, span: slice) -> np.ndarray:
        keys = [tuple(span if i == order[0] else slice(None) for i in range(len(order))) for order in self.orders]
        steps = span.stop - span.start
        state = np.empty((steps, *self.shape[1:]), self.dtype)
        by_variable = state.reshape(steps, len(self.values), -1)
        for i, block in enumerate(read_together(self.values, keys)):
            by_variable[:, i] = block.real.transpose(self.orders[i]).reshape(steps, -1)
        return state


@dataclass(frozen=True, eq=False)
class Part(_View):
    """The snapshots from `start` on, as many as `shape` says, and of them perhaps only some `variables`."""

    states: States
    shape: tuple[int, ...]
    dtype: np.dtype
    start: int = 0
    variables: tuple[int, ...] | None = None

    @property
    def stepwise(self) -> bool:
        """As for `Arranged`."""
        return getattr(self.states, "stepwise", False)

    def _read(self, span: slice) -> np.ndarray:
        block = np.asarray(self.states[self.start + span.start : self.start + span.stop])
        return block if self.variables is None else block[:, list(self.variables)].reshape(-1, *self.shape[1:])


@dataclass(frozen=True, eq=False)
class Reordered(_View):
    """Snapshots whose flat value i is value `sources[i]` of those in `states`."""

    states: States
    sources: np.ndarray
    shape: tuple[int, ...]
    dtype: np.dtype

    def _read(self, span: slice) -> np.ndarray:
        block = np.asarray(self.states[span])
        return block.reshape(len(block), -1)[:, self.sources].reshape(-1, *self.shape[1:])


@dataclass(frozen=True, eq=False)
class Resampled(_View):
    """Snapshots at even steps, interpolated between those of the `stored` run.

    Attributes:
        rows: The stored snapshots that it draws on, in order of time.
        times: Their times.
        free: Whether neither the user nor the source fixed the step, so that other data may decide it.
    """

    stored: Trajectory
    rows: np.ndarray
    times: np.ndarray
    interpolation: Interpolation
    free: bool
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def stepwise(self) -> bool:
        """As for `Arranged`."""
        return getattr(self.stored.states, "stepwise", False)

    def _read(self, span: slice) -> np.ndarray:
        wanted = self.interpolation[span]
        rows, places = np.unique([wanted.before, wanted.after], return_inverse=True)
        # Of a series, only the files that are needed are opened. An array is read a block at once.
        steps = 1 if self.stepwise else max(1, BLOCK_VALUES // math.prod(self.shape[1:]))
        groups = np.split(rows, np.flatnonzero(np.diff(rows // steps)) + 1)
        values = np.concatenate([self.stored.states[own[0] : own[-1] + 1][own - own[0]] for own in groups])
        before, after = places.reshape(2, -1)
        return replace(wanted, before=before, after=after)(values)
