"""Snapshots that two data sets share. A score on snapshots that training saw says little about new ones.

The values are compared, and not the files' names, so a copy in another format or precision is found too. Each snapshot
is cut down to a few random projections. It repeats another if it lies far nearer to it than one time step moves the
field, and if the two runs then stay together. Independent runs from nearly the same state part, and a copy never does.
On a limit cycle all snapshots lie near earlier ones, so where the training data come back to a state, only an exact
copy counts.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from data.trajectories import Dataset


@dataclass(frozen=True)
class Matching:
    """When two snapshots count as the same. Distances are shares of what the field moves in one step.

    Attributes:
        projections: The random directions that stand for a snapshot. With twelve, distances are right to about 20%.
        most_values: The values of a large field that they are taken from.
        exact: The distance of a copy in single precision. Only this counts at a state that recurs.
        near: That of a rounded or packed copy.
        dated: That of two snapshots of the same date, which may come from different editions of a record.
        fewest_steps: How long two runs must stay together, since one close pair can be chance.
        most_steps: How far runs that are near, but no exact copies, are followed to see whether they part.
    """

    projections: int = 12
    most_values: int = 4096
    exact: float = 2e-4
    near: float = 0.02
    dated: float = 0.3
    fewest_steps: int = 3
    most_steps: int = 200


MATCHING = Matching()
_CONSEQUENCES = {
    ("test", "training"): "The scores are too good, and do not hold for new data.",
    ("validation", "training"): "Settings were chosen on data that training saw, and the intervals are too narrow.",
    ("test", "validation"): "Settings were chosen on the test data, so the scores are somewhat too good.",
}


def overlap_notes(parts: Mapping[str, Dataset], only: str | None = None) -> list[str]:
    """A sentence for each pair among "training", "validation" and "test" that overlaps. Each is read once.

    `only` names the one part that is searched for in the others.
    """
    projector = _Projector(next(iter(parts.values())))
    sketches = {name: _Sketch(dataset, projector) for name, dataset in parts.items()}
    return [
        f"The {held} data overlap the {seen} data: {count} of the {len(sketches[held].values)} snapshots in "
        f"{parts[held].source} repeat snapshots in {parts[seen].source}. {consequence} Give {held} data from other "
        "times or runs."
        for (held, seen), consequence in _CONSEQUENCES.items()
        if only in (None, held)
        and {held, seen} <= parts.keys()
        and (count := sketches[held].repeats_of(sketches[seen]))
    ]


class _Projector:
    """Cuts snapshots down to their random projections, in the same way for every data set."""

    def __init__(self, dataset: Dataset) -> None:
        generator, size = np.random.default_rng(0), dataset.layout.size
        self._chosen = np.sort(generator.choice(size, min(size, MATCHING.most_values), replace=False))
        self._directions = generator.standard_normal((len(self._chosen), MATCHING.projections))
        # A gap counts as a usual value. As zero, in kelvin, it would pass for a huge step of the field.
        first = np.ma.masked_invalid(self._values(next(dataset.trajectories[0].blocks())[1]))
        self._usual = first.mean(0).filled(first.mean() if first.count() else 0)

    def __call__(self, block: np.ndarray) -> np.ndarray:
        """The projections (steps, k), which are NaN for a snapshot in which nothing was measured."""
        values = self._values(block)
        measured = np.isfinite(values)
        return np.where(
            measured.any(1, keepdims=True), np.where(measured, values, self._usual) @ self._directions, np.nan
        )

    def _values(self, block: np.ndarray) -> np.ndarray:
        return block.reshape(len(block), -1)[:, self._chosen].astype(float)


class _Sketch:
    """A data set's projected snapshots, end to end, with each one's time, its run, and how far a step moves it."""

    def __init__(self, dataset: Dataset, projector: _Projector) -> None:
        values, moves, times = [], [], []
        for run in dataset.trajectories:
            values.append(np.concatenate([projector(block) for _, block in run.blocks()]))
            steps = np.linalg.norm(np.diff(values[-1], axis=0), axis=1)
            # The least of the steps that a match must span, so that one jump, as at a run's start, excuses nothing.
            around = np.pad(steps, (1, MATCHING.fewest_steps - 1), constant_values=np.nan)
            moves.append(np.fmin.reduce(sliding_window_view(around, MATCHING.fewest_steps), 1))
            stated = np.full(len(run), np.nan) if run.times is None else run.times
            times.append((stated.astype("datetime64[us]") if stated.dtype.kind == "M" else stated).astype(float))
        self.values, self.moves, self.times = np.concatenate(values), np.concatenate(moves), np.concatenate(times)
        self.dated = all(run.times is not None and run.times.dtype.kind == "M" for run in dataset.trajectories)
        self.runs = np.repeat(np.arange(len(values)), list(map(len, values)))
        self.parameters = [run.parameters for run in dataset.trajectories]
        self.steps_left = np.concatenate([np.arange(len(run), 0, -1) for run in values])

    def repeats_of(self, seen: "_Sketch") -> int:
        """How many of these snapshots repeat snapshots of `seen`."""
        from scipy.spatial import KDTree

        # A field at rest repeats itself up to round-off, and that tells nothing. Nor does a field of zeros, of which
        # many would send the tree into an endless recursion in a process that flushes denormal numbers to zero.
        sizes = np.linalg.norm(seen.values, axis=1)
        moving, own = (
            np.flatnonzero((seen.moves > 1e-6 * sizes) & (sizes > 0)),
            np.flatnonzero(np.isfinite(self.values[:, 0])),
        )
        if len(moving) < 2 or not len(own):
            return 0
        tree = KDTree(seen.values[moving])
        away, found = tree.query(self.values[own], 2, distance_upper_bound=seen.moves[moving].max())
        nearest, other = moving[np.minimum(found, len(moving) - 1)].T
        moves = seen.moves[nearest]
        recurs = (away[:, 1] < moves / 2) & ((seen.runs[nearest] == seen.runs[other]) | (away[:, 1] > 2 * away[:, 0]))
        dated = (self.times[own] == seen.times[nearest]) & (self.dated and seen.dated)
        share = np.where(dated, MATCHING.dated, np.where(recurs, MATCHING.exact, MATCHING.near))
        same = away[:, 0] < share * moves
        if self.dated == seen.dated:  # an exactly periodic field repeats itself at later times too
            same &= ~(recurs & (self.times[own] > seen.times.max()))
        fewest = min(MATCHING.fewest_steps, len(self.values))
        pairs = own[same], nearest[same]
        reach = 2 * (share * moves)[same]
        copied = self._together(seen, *pairs, np.where(dated[same], reach, 2 * MATCHING.exact * moves[same]), fewest)
        # Rounding keeps its size, whereas the distance between independent runs grows.
        rounded = self._together(seen, *pairs, np.minimum(reach, 4 * away[same, 0]), MATCHING.most_steps)
        runs = zip(self.runs[pairs[0]], seen.runs[pairs[1]], strict=True)
        copied |= rounded & np.array([_agree(self.parameters[a], seen.parameters[b]) for a, b in runs], bool)
        copied &= np.minimum(self.steps_left[pairs[0]], seen.steps_left[pairs[1]]) >= fewest
        return len(np.unique(pairs[0][copied, None] + np.arange(fewest)))

    def _together(
        self, seen: "_Sketch", own: np.ndarray, theirs: np.ndarray, reach: np.ndarray, steps: int
    ) -> np.ndarray:
        """Whether each pair of snapshots stays within its `reach` for so many steps, or until one of the runs ends."""
        together, left = np.ones(len(own), bool), np.minimum(self.steps_left[own], seen.steps_left[theirs])
        for ahead in range(steps):
            rows = np.flatnonzero(together & (ahead < left))
            distances = np.linalg.norm(self.values[own[rows] + ahead] - seen.values[theirs[rows] + ahead], axis=1)
            together[rows[distances > reach[rows]]] = False
        return together


def _agree(one: Mapping[str, float], other: Mapping[str, float]) -> bool:
    """Whether two runs could be the same by the parameters that they state. Neighbours in a sweep can be very near."""
    return all(np.isclose(one[name], other[name], atol=0) for name in one.keys() & other.keys())
