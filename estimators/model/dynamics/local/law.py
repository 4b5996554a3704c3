"""What the laws of local dynamics share. The same code is fitted on PyTorch tensors, and runs on NumPy arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from estimators.model.dynamics.base import Array, library_of
from estimators.model.dynamics.local.domain import Domain


class Equation(NamedTuple):
    """`dx/dt = growth · x + rate(x)` from x = `start`, in the variables that suit a law. Time is in snapshots.

    `growth` is None where nothing is integrated exactly, and `fields` turns an x or its derivative back into fields.
    """

    start: Array
    growth: Array | None
    rate: Callable[[Array], Array]
    fields: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Law(ABC):
    """A differential equation that every point of a grid obeys, integrated from one snapshot to the next.

    Attributes:
        substeps: The number of Runge–Kutta steps between two snapshots.
        forcing: What each of the j inputs adds to the rate of each value, (j, variables, *shape). It alone differs from
            point to point.
    """

    domain: Domain
    substeps: int
    forcing: Array

    name: ClassVar[str]

    @abstractmethod
    def equation(self, fields: Array, inputs: Array) -> Equation:
        """The equation that starts at standardised fields (N, variables, *shape), in single precision.

        `inputs` (N, j) holds a 1, and then whatever steers the law, such as controls and parameters.
        """

    def derivative(self, fields: Array, inputs: Array) -> Array:
        """How fast the fields change, per snapshot."""
        state, growth, rate, as_fields = self.equation(fields, inputs)
        return as_fields(rate(state) if growth is None else rate(state) + growth * state)

    def flow(self, fields: Array, inputs: Array) -> Array:
        """The next snapshots, by classical Runge–Kutta with an integrating factor."""
        (state, growth, rate, as_fields), h = self.equation(fields, inputs), 1 / int(self.substeps)
        decay = 1.0 if growth is None else library_of(fields).exp(growth * (h / 2))
        for _ in range(int(self.substeps)):
            halfway, first = decay * state, decay * rate(state)
            second = rate(halfway + h / 2 * first)
            third = rate(halfway + h / 2 * second)
            fourth = rate(decay * (halfway + h * third))
            state = decay * (halfway + h / 6 * first + h / 3 * (second + third)) + h / 6 * fourth
        return as_fields(state)
