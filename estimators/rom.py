"""The reduced-order model: a basis for the field, and linear dynamics on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from data.layout import Layout


@dataclass(frozen=True, eq=False)
class Basis:
    """The map from reduced coordinates to the field, `z = origin + scale · U x`.

    Attributes:
        modes: U, (n, r), orthonormal, with zero rows at masked points.
        mean: (n,) the training mean, NaN at masked points. It is the origin if `centred`.
        scales: One for each variable.
    """

    layout: Layout
    modes: np.ndarray
    mean: np.ndarray
    scales: np.ndarray
    centred: bool

    @property
    def rank(self) -> int:
        """r, the number of modes."""
        return self.modes.shape[1]

    @cached_property
    def valid(self) -> np.ndarray:
        """(n,) False at masked points."""
        return ~np.isnan(self.mean)

    @cached_property
    def origin(self) -> np.ndarray:
        """(n,) the field at x = 0, NaN at masked points."""
        return self.mean if self.centred else np.where(self.valid, 0.0, np.nan)

    @cached_property
    def scale(self) -> np.ndarray:
        """(n,) each value's scale."""
        return np.repeat(self.scales, self.layout.space_size)

    def reconstruct(self, coordinates: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
        """The field (..., *field_shape) for coordinates (..., r), or only its values at flat indices `points`."""
        if points is not None:
            return coordinates @ self.modes[points].T * self.scale[points] + self.origin[points]
        flat = coordinates @ self.modes.T
        flat *= self.scale
        flat += self.origin
        return flat.reshape(coordinates.shape[:-1] + self.layout.shape)

    def truncated(self, rank: int) -> "Basis":
        """The same basis with only its leading modes."""
        return replace(self, modes=np.ascontiguousarray(self.modes[:, :rank]))


@dataclass(frozen=True, eq=False)
class ROM(Basis):
    """A basis with its dynamics, `x_k = A x_{k-1} + B (u_k − ū)`.

    Attributes:
        transition: A, (r, r).
        actuation: B, (r, m); m is 0 without control inputs.
        control_origin: ū, (m,).
    """

    transition: np.ndarray
    actuation: np.ndarray
    control_origin: np.ndarray

    @property
    def spectral_radius(self) -> float:
        """Above 1, the model grows without bound unless readings hold it."""
        return float(np.abs(np.linalg.eigvals(self.transition)).max())

    def predict(self, coordinates: np.ndarray, control: np.ndarray) -> np.ndarray:
        """One step of the bare model."""
        return coordinates @ self.transition.T + (control - self.control_origin) @ self.actuation.T
