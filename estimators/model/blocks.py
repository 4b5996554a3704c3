"""The named blocks of a state, so that nobody has to find a part of it by an offset."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.model.dynamics.base import Array, library_of


@dataclass(frozen=True, eq=False)
class Blocks:
    """The parts of a flat state (..., size), in their order. The same code runs on arrays and on tensors.

    These names mean the same in every estimator's state, which need not have them all:

    | Name | What the block holds |
    |---|---|
    | `estimate` | The decoder's coordinates. It comes first |
    | `parameters` | The parameters that the dynamics carry, in their standard deviations from their mean |
    | `variance` | The error variance that a filter claims for `estimate`: the trace of its covariance |
    | `expected` | The p readings that were predicted for this step, in the data's units |
    | `refused` | For each reading, 1 if a gate refused it, and −1 if it was lost through no fault of the sensor's |

    Where a name occurs twice, the later block is meant, so that a wrapper can overrule the step inside it.
    """

    names: tuple[str, ...]
    sizes: np.ndarray

    @classmethod
    def of(cls, **sizes: int) -> "Blocks":
        """Blocks of these names and sizes."""
        return cls(tuple(sizes), np.array(list(sizes.values()), int))

    @property
    def size(self) -> int:
        """The number of values in the state."""
        return int(self.sizes.sum())

    def __add__(self, later: "Blocks") -> "Blocks":
        return Blocks(self.names + later.names, np.append(self.sizes, later.sizes))

    def __contains__(self, name: str) -> bool:
        return bool(self.indices(name).size)

    def __getitem__(self, name: str) -> slice:
        """Where a block lies. One that the state does not have is empty."""
        return self._slices.get(name, slice(0, 0))

    def indices(self, name: str) -> np.ndarray:
        """The same as an array of indices."""
        return np.arange(self[name].start, self[name].stop)

    def split(self, state: Array) -> dict[str, Array]:
        """Views of the blocks, by name."""
        return {name: state[..., span] for name, span in self._slices.items()}

    def join(self, **blocks: Array) -> Array:
        """The state that is made of these blocks. Any that it does not have are left out."""
        parts = [blocks[name] for name, size in zip(self.names, self.sizes, strict=True) if size]
        return library_of(parts[0]).concatenate(parts, -1)

    @cached_property
    def _slices(self) -> dict[str, slice]:
        spans = zip(self.names, self.sizes.tolist(), np.cumsum(self.sizes).tolist(), strict=True)
        return {name: slice(end - size, end) for name, size, end in spans}
