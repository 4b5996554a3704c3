"""Where on a grid the state's values and the readings are, so that a reading corrects only what is near it."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from estimators.model.dynamics.local import Domain
from estimators.model.observation import FixedObservation, MovingObservation


@dataclass(frozen=True, eq=False)
class MovingOnGrid(MovingObservation):
    """Moving sensors for a state that is the grid itself, whose values are interpolated linearly.

    Its table has no modes, and only says where a reading can be used. A step costs O(2ᵈ p) for each state.

    Attributes:
        grid_ticks: The positions along each of the field's axes, in their own order, one axis after the other.
        origin: The field (variables, *shape) at x = 0, NaN where it is masked.
        scales: The unit of each variable.
        directions: Which of the field's axes are the domain's directions.
    """

    grid_ticks: np.ndarray
    origin: np.ndarray
    scales: np.ndarray
    directions: np.ndarray

    def indices(self, inputs: np.ndarray) -> np.ndarray:
        """The fractional index (axes, ..., p) of each reading's position along each of the field's axes."""
        shape, indices = (len(self.variables), len(self.names)), []
        positions = np.nan_to_num(inputs[..., -math.prod(shape) :]).reshape(*inputs.shape[:-1], *shape)
        for axis, ticks in enumerate(np.split(self.grid_ticks, np.cumsum(self.origin.shape[1:-1]))):
            order, along = np.argsort(ticks), positions[..., axis]
            if period := self.periods[axis]:
                along = ticks.min() + (along - ticks.min()) % period
            indices.append(np.interp(along, ticks[order], order))
        return np.stack(indices)

    def predict(self, coordinates: np.ndarray, inputs: np.ndarray | None = None) -> np.ndarray:
        if inputs is None:
            raise ValueError("Sensors that move have no readings without their positions.")
        leading = np.broadcast_shapes(coordinates.shape[:-1], inputs.shape[:-1])
        indices = np.moveaxis(self.indices(inputs), 0, -1)
        total, weight = np.zeros((2, *leading, len(self.variables)))
        for corner in itertools.product((0, 1), repeat=indices.shape[-1]):
            nodes = np.floor(indices).astype(int) + corner
            flat = np.ravel_multi_index((self.variables, *np.moveaxis(nodes, -1, 0)), self.origin.shape, "clip")
            origin = self.origin.ravel()[flat]
            share = (1 - np.abs(indices - nodes)).prod(-1) * ~np.isnan(origin)
            values = np.take_along_axis(coordinates, np.broadcast_to(flat, total.shape), -1)
            total += share * (values * self.scales[self.variables] + np.nan_to_num(origin))
            weight += share
        return total / np.maximum(weight, 1e-9)


@dataclass(frozen=True, eq=False)
class Localisation:
    """A Gaussian taper on the covariance between places, which removes what a small ensemble shows only by chance.

    Attributes:
        points: The domain's point (n,) that each of the state's coordinates lies at.
        places: The indices (d, p) of the fixed sensors along each direction.
        extents: How far (p,) each sensor's own weights reach. It is zero for a sensor at a point.
    """

    domain: Domain
    points: np.ndarray
    places: np.ndarray
    extents: np.ndarray

    def places_at(self, observation: FixedObservation, inputs: np.ndarray) -> np.ndarray:
        """Where (d, p) the readings of a step with these inputs were taken."""
        moving = isinstance(observation, MovingOnGrid)
        return observation.indices(inputs)[observation.directions] if moving else self.places  # type: ignore[attr-defined]

    def exponents(self, places: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """The taper's logarithm between the domain's points and the readings (points, p), and among those (p, p)."""
        squares = (self.extents**2).astype(np.float32)
        widths = -2 * (np.float32(radius) ** 2 + squares)
        return (
            self.domain.squared_distances(self.domain.places, places) / widths,
            self.domain.squared_distances(places, places) / (widths - 2 * squares[:, None]),
        )
