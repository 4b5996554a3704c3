"""What a reduced estimate says beyond the field: the parameters, the next readings and the future."""

from dataclasses import dataclass

import numpy as np

from estimators.rom import ROM

REACH = 10.0  # in spreads of the training data: however long a forecast is, it stays bounded


@dataclass(frozen=True, eq=False)
class Features:
    """A constant, the scaled estimate, and Gaussian bumps at `centres` (c, r) that training visited."""

    mean: np.ndarray
    scale: np.ndarray
    centres: np.ndarray
    width: float

    def __call__(self, coordinates: np.ndarray) -> np.ndarray:
        scaled = (coordinates - self.mean) / self.scale
        distances = (scaled**2).sum(-1, keepdims=True) - 2 * scaled @ self.centres.T + (self.centres**2).sum(-1)
        bumps = np.exp(-np.maximum(distances, 0) / (2 * self.width**2))
        return np.concatenate([np.ones_like(scaled[..., :1]), scaled, bumps], axis=-1)


@dataclass(frozen=True, eq=False)
class Readout:
    """Linear maps on f features of the estimate.

    Attributes:
        parameter_weights: (f, q), with `parameter_range` (2, q) as training saw it.
        reading_weights: (f, p) the next readings, to which `reading_response` (m, p) adds the control's effect.
        future_weights: (f, H, r) the state 1 to H steps ahead, under the mean control.
        size_weights: (f,) the log of what the basis leaves out here, relative to its usual size.
    """

    features: Features
    parameter_names: tuple[str, ...]
    parameter_weights: np.ndarray
    parameter_range: np.ndarray
    reading_weights: np.ndarray
    reading_response: np.ndarray
    control_origin: np.ndarray
    future_weights: np.ndarray
    size_weights: np.ndarray

    def forecast(self, rom: ROM, coordinates: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """The states (..., steps, r) that follow `coordinates` (..., r) under `controls` (..., steps, m).

        Up to H steps are predicted directly, so that errors do not compound; longer forecasts go on from the last.
        """
        horizon, parts = self.future_weights.shape[1], []
        for start in range(0, controls.shape[-2], horizon):
            planned = controls[..., start : start + horizon, :]
            free = np.tensordot(self.features(coordinates), self.future_weights[:, : planned.shape[-2]], 1)
            reach = REACH * self.features.scale
            free = np.clip(free, self.features.mean - reach, self.features.mean + reach)
            parts.append(free + response(rom, planned))
            coordinates = parts[-1][..., -1, :]
        return np.concatenate(parts, axis=-2)


def response(rom: ROM, controls: np.ndarray) -> np.ndarray:
    """What the controls (..., steps, m) add to the state over those steps, by the linear model."""
    added = np.zeros((*controls.shape[:-1], rom.rank))
    if controls.shape[-1]:
        state = added[..., 0, :]
        for k in range(controls.shape[-2]):
            added[..., k, :] = state = rom.predict(state, controls[..., k, :])
    return added
