"""An estimator's run over fixed episodes. All calibration works from these arrays, so each run is made once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from estimators.monitor.adaptive import SETTLING
from estimators.monitor.update import Evidence
from estimators.reduction.episodes import IN_TIME, Episodes


@dataclass(frozen=True, eq=False)
class Replay:
    """What an estimator made of E episodes of T steps, from its fixed start.

    Attributes:
        states: The leading values (E, T, s) of its states, of which the first r are the estimate.
        watched: Its states' values (E, T, w) at the indices that were asked for, with NaN as zero.
    """

    episodes: Episodes
    states: np.ndarray
    watched: np.ndarray

    @cached_property
    def estimates(self) -> np.ndarray:
        """The estimates (E, T, r). They are clipped, so that an estimator that blows up gets very wide intervals."""
        truth = self.episodes.coordinates
        bound = 1e3 * (np.abs(truth).max() + 1)
        return np.clip(np.nan_to_num(self.states[..., : truth.shape[-1]], nan=bound), -bound, bound)

    @property
    def real(self) -> np.ndarray:
        """True (E, T) at the steps whose truth is known."""
        return self.episodes.weights > 0

    @cached_property
    def settled(self) -> np.ndarray:
        """True (E, T) at the real steps that lie past the start."""
        steps = self.real.shape[1]
        return self.episodes.measured_among(np.arange(steps) >= min(SETTLING, steps // 4))

    def folds(self, count: int) -> np.ndarray:
        """The fold (E, T) of each step. Folds take turns in blocks of time, which differ between trajectories."""
        steps = self.real.shape[1]
        blocks = (self.episodes.firsts[:, None] + np.arange(steps)) // max(1, steps // count)
        return (blocks + self.episodes.sources[:, None]) % count

    def followed_by(self, steps: int) -> np.ndarray:
        """True (E, T) at the steps that have a real step so many later."""
        return np.pad(self.real, [(0, 0), (0, steps)])[:, steps:]


class Observed(NamedTuple):
    """A replay, with the stages of the monitor's update that need no calibration."""

    run: Replay
    evidence: Evidence


def replay(
    advance: Callable[..., np.ndarray],
    state_size: int,
    episodes: Episodes,
    kept: int | None = None,
    watched: np.ndarray | None = None,
) -> Replay:
    """Run an estimator's `advance` over the episodes, and keep the first `kept` values of each state; by default r."""
    count, steps, rank = episodes.coordinates.shape
    state, states = np.zeros((count, state_size)), np.empty((count, steps, kept or rank))
    indices = np.arange(0) if watched is None else watched
    others = np.empty((count, steps, len(indices)))
    with np.errstate(all="ignore"):
        for k in range(steps):
            state = advance(state, episodes.readings[:, k], episodes.controls[:, k])
            states[:, k], others[:, k] = state[:, : kept or rank], state[:, indices]
    return Replay(episodes, states, np.nan_to_num(others).clip(-1e30, 1e30))


def pooled(replays: Sequence[Replay]) -> Replay:
    """All these replays' episodes together. The shorter ones are padded with steps of no weight."""
    steps = max(run.real.shape[1] for run in replays)

    def joined(name: str, parts: list[Any]) -> Any:
        if parts[0] is None or isinstance(parts[0], list):
            return parts[0] and [item for part in parts for item in part]
        if name in (*IN_TIME, "states", "watched"):
            widths = [[(0, 0), (0, steps - part.shape[1]), (0, 0)][: part.ndim] for part in parts]
            mode: Any = "constant" if name == "weights" else "edge"
            parts = [np.pad(part, width, mode) for part, width in zip(parts, widths, strict=True)]
        return np.concatenate(parts)

    first = replays[0].episodes
    episodes = replace(
        first, **{name: joined(name, [vars(run.episodes)[name] for run in replays]) for name in vars(first)}
    )
    return Replay(episodes, *(joined(name, [getattr(run, name) for run in replays]) for name in ("states", "watched")))
