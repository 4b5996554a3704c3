"""Fixed episodes, on which every candidate estimator is scored alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from data.sensors.faults import Faults
from estimators.numerics.comparison import mean_error
from estimators.reduction.projection import Projected

LONGEST_EPISODE = 500
MOST_EPISODES = 64
FEWEST_NOISY_EPISODES = 12
FEWEST_FAULTY_EPISODES = 48  # each draws one set of faults
MID_RUN_EVERY = 4  # of the trajectories that fit in one episode, one in so many is also joined halfway
IN_TIME = ("readings", "controls", "coordinates", "residuals", "weights", "probes", "outputs")


@dataclass(frozen=True, eq=False)
class Episodes:
    """E episodes with their truth. Those shorter than T steps are padded, and the padding has zero weight.

    Attributes:
        starts: The initial estimates (E, r).
        readings: What the sensors report (E, T, p), faults included.
        controls: The control inputs (E, T, m), and after them the positions of sensors that move.
        coordinates: The true reduced states (E, T, r).
        residuals: The squared error (E, T) that the basis leaves.
        weights: The factor (E, T) that makes an error's norm relative; zero too where the field was not measured.
        probes: True values (E, T, k) at a sample of the field's points; NaN where they were not measured.
        parameters: Those of each episode's trajectory.
        firsts: The snapshot (E,) of its trajectory at which each episode begins.
        sources: The number (E,) of that trajectory, among those that the episodes were cut from.
        outputs: The true values (E, T, q) of the run's outputs, if it has any; NaN where they are not known.
    """

    starts: np.ndarray
    readings: np.ndarray
    controls: np.ndarray
    coordinates: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    probes: np.ndarray
    parameters: list[dict[str, float]]
    firsts: np.ndarray
    sources: np.ndarray
    outputs: np.ndarray | None = None

    def chosen(self, rows: np.ndarray) -> "Episodes":
        """Only the episodes of these numbers."""
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays, parameters=[self.parameters[row] for row in rows])

    def measured_among(self, steps: np.ndarray) -> np.ndarray:
        """True (E, T) at those of the `steps` (T,) that were measured; at all measured ones if a gap covers them."""
        real = self.weights > 0
        return real & steps if (real & steps).any() else real

    def thinned(self, steps: float, longest: int = LONGEST_EPISODE) -> "Episodes":
        """Only the `longest` first steps of so many episodes, spread over all, as hold about `steps` steps."""
        length = min(self.weights.shape[1], longest)
        order = np.lexsort((self.firsts, self.sources))  # so that a stride does not pick the copies of one episode
        usable = order[(self.weights[order, :length] > 0).any(1)]
        if not usable.size:
            return self
        count = int(np.clip(steps / length, 1, len(usable)))
        few = self.chosen(usable[np.arange(count) * len(usable) // count])
        series = {name: part for name in IN_TIME if (part := getattr(few, name)) is not None}
        return replace(few, **{name: part[:, :length] for name, part in series.items()})

    def errors(self, estimates: np.ndarray) -> np.ndarray:
        """The relative error (E, T) of estimates (E, T, r): NaN where a step does not count, infinite if it blew up."""
        with np.errstate(over="ignore", invalid="ignore"):
            errors = np.sqrt(((estimates - self.coordinates) ** 2).sum(-1) + self.residuals) * self.weights
        return np.where(self.weights > 0, np.where(np.isnan(errors), np.inf, errors), np.nan)

    def score(self, estimates: np.ndarray) -> float:
        """The mean of those errors."""
        return mean_error(self.errors(estimates))

    def along(self, series: Sequence[Any], padding: str = "edge") -> np.ndarray:
        """The values (E, T, ...) at these episodes' steps, from one series for each trajectory that they came from."""
        return _stacked(series, self.sources, self.firsts, self.weights.shape[1], padding)


def cut_episodes(
    trajectories: list[Projected],
    length: int,
    weights: Callable[[Projected], np.ndarray],
    faults: Faults,
    as_in_paper: bool = False,
) -> Episodes:
    """A bounded number of episodes of up to `length` steps, spread over the trajectories. The same each time.

    They start as a user's readings do: from the fixed estimate, at a trajectory's first snapshot or anywhere in it.
    `as_in_paper`, they start from random estimates, and a trajectory's first reading is that of its snapshot 1.
    """
    pieces = [(i, first) for i, run in enumerate(trajectories) for first in range(as_in_paper, len(run), length)]
    if not as_in_paper:
        whole = [i for i, run in enumerate(trajectories) if len(run) <= length]
        pieces = sorted(pieces + [(i, len(trajectories[i]) // 2) for i in whole[MID_RUN_EVERY - 1 :: MID_RUN_EVERY]])
    pieces = [(i, first) for i, first in pieces if trajectories[i].known[first : first + length].any()]
    pieces = pieces[:: -(-len(pieces) // MOST_EPISODES)]
    fewest = FEWEST_FAULTY_EPISODES if faults.sizes else FEWEST_NOISY_EPISODES if faults.disturbing else 1
    sources, firsts = np.array(pieces * max(1, fewest // len(pieces))).T
    steps = min(length, max(len(trajectories[i]) - first for i, first in pieces))

    def stack(part: Callable[[Projected], Any], padding: str = "edge") -> np.ndarray:
        return _stacked({i: part(trajectories[i]) for i in set(sources)}, sources, firsts, steps, padding)

    generator, coordinates = np.random.default_rng(1), stack(lambda run: run.coordinates)
    return Episodes(
        starts=generator.standard_normal(coordinates[:, 0].shape) if as_in_paper else 0 * coordinates[:, 0],
        readings=faults.apply(stack(lambda run: run.readings), generator),
        controls=stack(lambda run: run.inputs),
        coordinates=coordinates,
        residuals=stack(lambda run: run.residuals),
        weights=stack(weights, "constant"),
        probes=stack(lambda run: run.probes),
        parameters=[trajectories[i].parameters for i in sources],
        firsts=firsts,
        sources=sources,
        outputs=None if trajectories[0].outputs is None else stack(lambda run: run.outputs),
    )


def _stacked(series: Any, sources: np.ndarray, firsts: np.ndarray, steps: int, padding: Any) -> np.ndarray:
    cut = (np.asarray(series[i][first : first + steps]) for i, first in zip(sources, firsts, strict=True))
    return np.stack([np.pad(part, [(0, steps - len(part))] + [(0, 0)] * (part.ndim - 1), padding) for part in cut])
