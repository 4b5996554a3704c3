"""Forecasts: from an estimator's state to the reduced states that follow it."""

from dataclasses import dataclass

import numpy as np

from estimators.model import Dynamics
from estimators.monitor.features import Features

REACH = 10.0  # in standard deviations of the training data: however long a forecast is, it stays bounded


@dataclass(frozen=True, eq=False)
class DirectForecast:
    """A regression from the estimate to each of the next H states, so that errors do not compound.

    It costs O(f H r). It cannot tell apart two motions that pass through one state, and it fails on chaos.

    Attributes:
        weights: The map (f, H, r) from the features to the states 1 to H steps ahead, under the mean control.
        dynamics: They add the effect of the planned controls.
    """

    features: Features
    weights: np.ndarray
    dynamics: Dynamics

    def __call__(self, state: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """Forecasts longer than H steps go on from their own last state."""
        (_, horizon, rank), parts = self.weights.shape, []
        coordinates = state[..., :rank]
        for start in range(0, controls.shape[-2], horizon):
            planned = controls[..., start : start + horizon, :]
            parts.append(self.read_off(self.features(coordinates), self.weights, planned))
            coordinates = parts[-1][..., -1, :]
        return np.concatenate(parts, axis=-2)

    def read_off(self, features: np.ndarray, weights: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """The states that `weights` make of `features`, held near the training data, with the controls' effect."""
        free, reach = np.tensordot(features, weights[:, : controls.shape[-2]], 1), REACH * self.features.scale
        held = np.clip(free, self.features.mean - reach, self.features.mean + reach)
        return held + control_response(self.dynamics, controls)


@dataclass(frozen=True, eq=False)
class StateForecast:
    """A regression from the estimator's whole state, its memory included, to each of the next H states.

    The memory tells apart motions that pass through one field. It costs O(f (s + H r)). Past H steps no memory is
    left, and the forecast from the estimate alone takes over, which is far less accurate.

    Attributes:
        weights: The map (f, H, r) from the features of the state's first s values.
        onward: The forecast that goes on after H steps.
    """

    features: Features
    weights: np.ndarray
    onward: DirectForecast

    def __call__(self, state: np.ndarray, controls: np.ndarray) -> np.ndarray:
        near, far = np.split(controls, [self.weights.shape[1]], axis=-2)
        first = self.onward.read_off(self.features(state[..., : len(self.features.mean)]), self.weights, near)
        return np.concatenate([first, self.onward(first[..., -1, :], far)], -2) if far.shape[-2] else first


@dataclass(frozen=True, eq=False)
class ModelForecast:
    """A filter's own dynamics, run on from its estimate of the coordinates and the parameters.

    It costs one prediction a step. On chaos its error grows exponentially, until it is just some plausible field.
    """

    dynamics: Dynamics
    rank: int

    def __call__(self, state: np.ndarray, controls: np.ndarray) -> np.ndarray:
        return self.dynamics.run(state[..., : self.dynamics.size], controls)[..., : self.rank]


def control_response(dynamics: Dynamics, controls: np.ndarray) -> np.ndarray:
    """Where controls (..., steps, m) take the model from rest. For linear dynamics that is all that they add."""
    rest = np.zeros((*controls.shape[:-1], dynamics.size))
    return dynamics.run(rest[..., 0, :], controls) if controls.shape[-1] else rest
