"""An estimator of the leading modes alone, for a basis too large for it."""

import numpy as np
import torch
from torch import Tensor

from estimators.model.blocks import Blocks
from estimators.model.tensors import register_constants
from estimators.zoo.step import Step


class LeadingModes(Step):
    """A filter estimates the first coordinates, and the rest stay at their training `mean`.

    The state holds all the coordinates, and then the rest of the filter's state.
    """

    rest: Tensor

    def __init__(self, inner: Step, mean: np.ndarray) -> None:
        super().__init__()
        self.inner, self.modes, self.rank = inner, int(inner.blocks.sizes[0]), len(mean)
        self.blocks = Blocks(inner.blocks.names, np.append(self.rank, inner.blocks.sizes[1:]))
        self.settings, self.smoothed_size = inner.settings | {"modes": self.modes}, self.rank
        register_constants(self, rest=mean[self.modes :])

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        return self._widened(self.inner(self._narrowed(state), readings, controls))

    def smooth_back(self, later: Tensor, now: Tensor, following: Tensor, controls: Tensor) -> Tensor:
        later, now, following = map(self._narrowed, (later, now, following))
        return self._widened(self.inner.smooth_back(later, now, following, controls))

    def _narrowed(self, state: Tensor) -> Tensor:
        return torch.cat([state[:, : self.modes], state[:, self.rank :]], -1)

    def _widened(self, own: Tensor) -> Tensor:
        return torch.cat([own[:, : self.modes], self.rest.expand(len(own), -1), own[:, self.modes :]], -1)
