"""Reading recorded outputs, such as the dissipation, off a state that may be as large as the grid."""

from dataclasses import dataclass

import numpy as np

from estimators.model.dynamics.local import LocalDynamics


@dataclass(frozen=True, eq=False)
class PooledReadout:
    """A linear map from a few features of the estimate to the outputs (q,). It is zero for those that the field gives.

    The features are the leading modes' coordinates and their squares. On a grid they also include means over all
    points, of the products of the variables and of their squared differences, as an energy or a dissipation is.

    Attributes:
        projection: The map (rank, k) from the decoder's coordinates to the modes'.
        weights: The weights (features + 1, q), whose last row is the constant.
    """

    projection: np.ndarray
    weights: np.ndarray
    dynamics: LocalDynamics | None = None

    def __call__(self, state: np.ndarray) -> np.ndarray:
        return self.features(state[..., : len(self.projection)]) @ self.weights[:-1] + self.weights[-1]

    def features(self, coordinates: np.ndarray) -> np.ndarray:
        """The features (..., f) of coordinates (..., rank). Those of the modes come last."""
        modes = coordinates @ self.projection
        return np.concatenate([*self._means(coordinates), modes, modes**2], -1)

    def _means(self, coordinates: np.ndarray) -> list[np.ndarray]:
        if self.dynamics is None:
            return []
        domain = self.dynamics.law.domain
        fields = coordinates.take(self.dynamics.sources, -1) * self.dynamics.gain + self.dynamics.offset
        fields = fields.reshape(*coordinates.shape[:-1], domain.variables, domain.points)
        products = (fields @ fields.swapaxes(-1, -2))[(..., *np.triu_indices(domain.variables))]
        means, middle = [fields.mean(-1), products / domain.points], len(domain.neighbours) // 2
        for stride in 3 ** np.arange(len(domain.shape)):
            before, after = (fields.take(domain.neighbours[middle + step], -1) - fields for step in (-stride, stride))
            means += [np.square(after).mean(-1), np.square(after + before).mean(-1)]
        return means
