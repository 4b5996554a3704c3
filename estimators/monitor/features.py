"""The features from which parameters, next readings, outputs and forecasts are read by linear maps."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Features:
    """A constant, the scaled state, perhaps its squares, and Gaussian bumps at states that training visited.

    It costs O(c r) for c centres. Far from all of them the bumps vanish, and only the other features are left.

    Attributes:
        mean: What is subtracted from the state (r,), before it is divided by `scale` (r,).
        centres: The bumps' centres (c, r), and `width` their standard deviation, both after that scaling.
        squares: Whether each scaled value's square is a feature. Energies and dissipations are sums of those.
    """

    mean: np.ndarray
    scale: np.ndarray
    centres: np.ndarray
    width: float
    squares: bool = False

    def __call__(self, coordinates: np.ndarray) -> np.ndarray:
        scaled, (slopes, offsets) = (coordinates - self.mean) / self.scale, self.exponents
        squares = scaled * scaled
        exponents = np.concatenate([scaled, squares.sum(-1, keepdims=True)], -1) @ slopes + offsets
        bumps = np.exp(np.minimum(exponents, 0, out=exponents), out=exponents)
        return np.concatenate([np.ones_like(scaled[..., :1]), scaled, *[squares] * bool(self.squares), bumps], -1)

    @property
    def exponents(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrix (r + 1, c) and the vector (c,) that give the bumps' exponents from the scaled state and its
        squared norm. As one affine map they keep a program short."""
        slopes = np.vstack([self.centres.T, np.full(len(self.centres), -0.5)])
        return slopes / self.width**2, -(self.centres**2).sum(-1) / (2 * self.width**2)
