"""A law in which each point feels only its neighbours, through a small network."""

from dataclasses import dataclass

import numpy as np

from estimators.model.dynamics.base import Array, library_of
from estimators.model.dynamics.local.law import Equation, Law

BLOCK = 2048  # points that go through the network at once, so that its layers stay in the processor's cache


@dataclass(frozen=True, eq=False)
class StencilLaw(Law):
    """`dz/dt = b + L s + g(s)`, where s holds the values at the 3ᵈ points around a point, and g is a network.

    The network has two hidden layers of width w. It also sees the inputs, and where a wall or a mask is next to the
    point, so it can learn what holds there. Its cost is proportional to the number of points.

    Attributes:
        first: The weights (w + variables, a) of the first layer, and below them L. Their a arguments are s, by variable
            and then by neighbour, the domain's `edges`, and the inputs.
        second: The weights (w, w) of the second layer, and `bias` (w, 1) its bias.
        last: The weights (variables, w) of the output.
    """

    first: Array
    second: Array
    bias: Array
    last: Array

    name = "stencil"

    def equation(self, fields: Array, inputs: Array) -> Equation:
        library, domain, count = library_of(fields), self.domain, len(fields)
        neighbours, edges = library.asarray(domain.neighbours), library.asarray(domain.edges.astype(np.float32))
        valid = library.asarray(domain.valid.reshape(-1, domain.points, 1).astype(np.float32))
        # The N fields lie along the last axis, (variables, points, N), so that a neighbour is one stretch of memory.
        forcing = (self.forcing.reshape(len(self.forcing), -1).T @ inputs.T).reshape(-1, domain.points, count)
        fixed = library.concatenate(
            [
                library.broadcast_to(part, (len(part), domain.points, count))
                for part in (edges[..., None], inputs.T[:, None])
            ]
        )
        length = max(1, BLOCK // count) if library is np else domain.points
        spans = [slice(first, first + length) for first in range(0, domain.points, length)]
        blocks = [(neighbours[:, span].ravel(), fixed[:, span].reshape(len(fixed), -1)) for span in spans]

        def rate(state: Array) -> Array:
            rates = library.concatenate([self._network(state, *block) for block in blocks], 1)
            return (rates.reshape(state.shape) + forcing) * valid

        def as_fields(state: Array) -> Array:
            return state.reshape(-1, count).T.reshape(fields.shape)

        start = library.stack(tuple(fields.reshape(count, -1, domain.points)), -1)
        return Equation(start, None, rate, as_fields)

    def _network(self, state: Array, neighbours: Array, fixed: Array) -> Array:
        """`L s + g(s)` at a block of points."""
        library, width = library_of(state), len(self.second)
        around = state.take(neighbours, 1) if library is np else state.index_select(1, neighbours)
        layer = self.first @ library.concatenate([around.reshape(-1, fixed.shape[1]), fixed])
        hidden, linear = (layer[:width], layer[width:]) if library is np else layer.split([width, len(state)])
        return self.last @ _silu(self.second @ _silu(hidden) + self.bias) + linear


def _silu(values: Array) -> Array:
    """`x / (1 + exp(−x))`. NumPy's fastest way to it is the hyperbolic tangent, and it overwrites `values`."""
    if not isinstance(values, np.ndarray):
        return library_of(values).nn.functional.silu(values)
    values *= 0.5
    gate = np.tanh(values)
    gate += 1
    gate *= values
    return gate
