"""Pairs of consecutive states, from which dynamics are fitted and by which they are judged."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.model import Dynamics
from estimators.model.dynamics.nonlinear import NonlinearDynamics
from estimators.reduction.linear_fit import deviations, measured_steps
from estimators.reduction.problem import Problem
from estimators.reduction.projection import Projected

MARGIN = 1.2  # states are held to this many times their range in training
MOST_REACH = 1.5  # validation data may widen that by up to this factor


@dataclass(frozen=True, eq=False)
class Pairs:
    """N steps: the states `before` and `after` (N, r + q), and the `controls` (N, m) that acted in between."""

    before: np.ndarray
    after: np.ndarray
    controls: np.ndarray

    def __len__(self) -> int:
        return len(self.before)

    def misses(self, dynamics: Dynamics) -> np.ndarray:
        """What these dynamics miss in each step, (N, r + q)."""
        blocks = [slice(start, start + 1024) for start in range(0, len(self), 1024)]
        return self.after - np.concatenate([dynamics.predict(self.before[b], self.controls[b]) for b in blocks])

    def error(self, dynamics: Dynamics) -> float:
        """The mean norm of a step's miss."""
        return float(np.linalg.norm(self.misses(dynamics), axis=1).mean())

    def thinned(self, most: int) -> "Pairs":
        """At most so many of the pairs, drawn at random but the same each time."""
        rows = np.sort(np.random.default_rng(0).permutation(len(self))[:most])
        return Pairs(self.before[rows], self.after[rows], self.controls[rows])


def carried_parameters(problem: Problem, parameters: list[dict[str, float]]) -> np.ndarray:
    """The parameters (E, q) of E trajectories, as a state carries them. One that is not given is the mean."""
    trained, wanted = (
        np.array([[given.get(name, np.nan) for name in problem.parameter_names] for given in runs])
        for runs in ([run.parameters for run in problem.train], parameters)
    )
    return np.nan_to_num((wanted - trained.mean(0)) / trained.std(0))


def pairs_of(problem: Problem, runs: list[Projected], parameters: bool) -> Pairs:
    """The measured steps of these trajectories, with or without the parameters as extra states."""
    carried = carried_parameters(problem, [run.parameters for run in runs])[:, : None if parameters else 0]
    states = [np.hstack([run.coordinates, np.tile(own, (len(run), 1))]) for run, own in zip(runs, carried, strict=True)]
    measured = measured_steps(runs)
    return Pairs(
        np.concatenate([part[:-1] for part in states])[measured],
        np.concatenate([part[1:] for part in states])[measured],
        np.concatenate([run.controls[1:] for run in runs])[measured],
    )


def with_room_for(pairs: Pairs, dynamics: NonlinearDynamics) -> NonlinearDynamics:
    """The same dynamics, with bounds that keep their margin beyond these validation states too.

    A short record has not seen its own extremes. A bound that cuts off a true state makes an error far larger than Q
    allows for, and the filter loses the state. The mode that overshoots most shows how far any of them may.
    """
    rank, middle = len(dynamics.offset), dynamics.bounds.mean(0)
    half = dynamics.bounds[1] - middle
    reach = MARGIN * (np.abs(pairs.after - middle) / half)[:, :rank].max()
    half[:rank] *= np.clip(reach, 1, MOST_REACH)
    return replace(dynamics, bounds=middle + np.stack([-half, half]))


def frame_of(pairs: Pairs, scale: np.ndarray) -> dict[str, np.ndarray]:
    """The fields that all `NonlinearDynamics` have, for these training pairs and this unit (r,) of each mode."""
    low, high = np.minimum(pairs.before.min(0), pairs.after.min(0)), np.maximum(pairs.before.max(0), pairs.after.max(0))
    half = MARGIN * np.maximum(high - low, 1e-6 * (high - low).max()) / 2
    return {
        "control_origin": pairs.controls.mean(0),
        "control_scale": deviations(pairs.controls),
        "offset": pairs.before[:, : len(scale)].mean(0),
        "scale": scale,
        "bounds": (high + low) / 2 + np.stack([-half, half]),
    }
