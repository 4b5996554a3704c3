"""Whole snapshots in memory, as the states of a filter on the grid."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from data.trajectories import Dataset
from estimators.model.decoder import Decoder


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Stretches of N complete snapshots, one after the other.

    Attributes:
        states: The scaled field and then the standardised parameters, (N, n + q), in single precision.
        controls: The controls (N, m) that acted before each.
        origins: The number of each one's trajectory, and its own number in that, (2, N).
    """

    states: np.ndarray
    controls: np.ndarray
    origins: np.ndarray

    @classmethod
    def of(
        cls, dataset: Dataset, decoder: Decoder, parameters: np.ndarray, most: int, stretch: int = 50
    ) -> "Snapshots":
        """About `most` snapshots at most, in stretches that are spread over the trajectories of two or more.

        `parameters` (trajectories, q) are appended to each snapshot of their trajectory.
        """
        runs = [run for run in dataset.trajectories if len(run) > 1]
        spans = [(i, first) for i, run in enumerate(runs) for first in range(0, len(run), stretch)]
        states, controls, origins = [], [], []
        for i, first in spans[:: math.ceil(sum(map(len, runs)) / most)]:
            flat = np.asarray(runs[i].states[first : first + stretch]).reshape(-1, decoder.layout.size)
            scaled = np.where(decoder.valid, (flat - decoder.origin) / decoder.scale, 0)
            steps = np.flatnonzero(np.isfinite(scaled).all(1))
            states.append(np.hstack([scaled[steps], np.tile(parameters[i], (len(steps), 1))], dtype=np.float32))
            own = runs[i].controls
            controls.append(np.empty((len(steps), 0)) if own is None else own[first + steps])
            origins.append([np.full(len(steps), i), first + steps])
        return cls(np.concatenate(states), np.concatenate(controls), np.hstack(origins))

    @cached_property
    def ahead(self) -> np.ndarray:
        """How many snapshots (N,) follow each one without a break."""
        rows = np.arange(len(self.states))
        ends = np.append(np.flatnonzero((np.diff(self.origins) != [[0], [1]]).any(0)), len(rows) - 1)
        return ends[np.searchsorted(ends, rows)] - rows

    def starts(self, count: int, steps: int = 1) -> np.ndarray:
        """At most `count` rows, evenly spread over those that so many `steps` follow."""
        rows = np.flatnonzero(self.ahead >= steps)
        return rows[np.arange(min(count, len(rows))) * len(rows) // max(1, min(count, len(rows)))]
