"""The program: operations on flat vectors in one address space, and how it is stored."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import h5py
import numpy as np
from numpy.typing import ArrayLike

from data.support.hdf5 import texts

UNARY = ("abs", "cos", "erf", "exp", "floor", "log", "sigmoid", "sin", "sqrt", "tanh")
BINARY = ("add", "sub", "mul", "div", "pow", "maximum", "minimum", "less", "less_equal", "equal")
ELEMENTWISE = (*UNARY, *BINARY, "where")
STRIDED = (*ELEMENTWISE, "matmul")
AXES = 4
LARGEST = 2**28


class Operand(NamedTuple):
    """The values at the addresses `start + Σ i * stride`. A stride of zero repeats them along its axis."""

    start: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    @property
    def stop(self) -> int:
        """One past the last address."""
        return self.start + 1 + sum((size - 1) * stride for size, stride in zip(self.shape, self.strides, strict=True))

    @property
    def contiguous(self) -> bool:
        """Whether the values lie together, in row-major order."""
        steps = zip(self.shape, self.strides, row_major(self.shape), strict=True)
        return all(size == 1 or stride == plain for size, stride, plain in steps)


def row_major(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The strides of a contiguous array."""
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


@dataclass(frozen=True, eq=False)
class Operation:
    """One operation. `arguments` are the addresses at which its operands start.

    Results are row-major. So are operands, unless `strides` gives each its own, as the STRIDED kinds may.

    | kind | dims | operands | result |
    |---|---|---|---|
    | ELEMENTWISE | up to four | one, two or three of that shape; truth is 1 or 0 | that shape |
    | `gather` | n | none: `index` holds n addresses | (n) |
    | `lookup` | g, k, n | row numbers (g), held to 0..k-1 with NaN as 0, a constant table (k, n) | those rows (g, n) |
    | `affine` | g, k, n | (g, k), constant weights (k, n), constant bias (n) | (g, n) |
    | `matmul` | g, m, k, n | (g, m, k), (g, k, n) | (g, m, n) |
    | `solve` | g, k, n | positive definite (g, k, k), (g, k, n) | (g, k, n) |
    | `cholesky` | g, k | positive definite (g, k, k), of which the lower half is read | the lower factor (g, k, k) |
    | `sum`, `max` | g, k | (g, k) | (g) |

    In `cholesky`, a pivot that is not positive gives a column of zeros, so round-off never stops a filter.
    """

    kind: str
    dims: tuple[int, ...]
    arguments: tuple[int, ...] = ()
    index: np.ndarray | None = None
    strides: tuple[tuple[int, ...], ...] = ()

    @cached_property
    def shapes(self) -> list[tuple[int, ...]]:
        """The operands' shapes, then the result's."""
        match self.kind, self.dims:
            case "gather", (n,):
                return [(n,)]
            case kind, shape if kind in ELEMENTWISE and 0 < len(shape) <= AXES:
                return [shape] * (2 if kind in UNARY else 3 if kind in BINARY else 4)
            case "lookup", (g, k, n):
                return [(g,), (k, n), (g, n)]
            case "affine", (g, k, n):
                return [(g, k), (k, n), (n,), (g, n)]
            case "matmul", (g, m, k, n):
                return [(g, m, k), (g, k, n), (g, m, n)]
            case "solve", (g, k, n):
                return [(g, k, k), (g, k, n), (g, k, n)]
            case "cholesky", (g, k):
                return [(g, k, k), (g, k, k)]
            case "sum" | "max", (g, k):
                return [(g, k), (g,)]
        raise ValueError(f"unknown operation {self.kind!r} with dimensions {self.dims}")

    @property
    def size(self) -> int:
        """The number of values in the result."""
        return math.prod(self.shapes[-1])

    @cached_property
    def operands(self) -> list[Operand]:
        """Where each operand's values are."""
        shapes = self.shapes[:-1]
        strides = self.strides or [row_major(shape) for shape in shapes]
        return [Operand(*parts) for parts in zip(self.arguments, shapes, strides, strict=True)]


@dataclass(frozen=True, eq=False)
class Program:
    """One step. Addresses run over the constants, the inputs, then each operation's result in turn.

    The inputs are the state, the readings and the controls, of sizes `inputs`. The last operation gathers the next
    state. With `double`, exports must not compute in single precision.
    """

    constants: np.ndarray
    inputs: tuple[int, int, int]
    operations: tuple[Operation, ...]
    double: bool

    def __post_init__(self) -> None:
        """A program may come from someone else's file, and C is generated from it: no address may point astray."""
        last = self.operations[-1]
        sound = (last.kind, last.size) == ("gather", self.inputs[0]) and min(self.inputs) >= 0
        size = len(self.constants) + sum(self.inputs) + sum(operation.size for operation in self.operations)
        if not sound or size > LARGEST:
            raise ValueError("its program does not fit its state, or is too large")
        for operation, address in zip(self.operations, self.starts[4:], strict=False):
            sound &= min(operation.dims) > 0 and (operation.kind in STRIDED or not operation.strides)
            for operand in operation.operands:
                sound &= 0 <= operand.start < address and min(operand.strides) >= 0
                sound = sound and operand.stop <= self.starts[self.source(operand.start) + 1]
            if operation.kind in ("affine", "lookup"):
                sound &= max(operation.arguments[1:]) < len(self.constants)
            if operation.kind == "gather":
                index = np.asarray(operation.index)
                sound &= index.shape == operation.dims and index.min() >= 0 and index.max() < address
        if not sound:
            raise ValueError("its program reads outside its own values")

    @cached_property
    def starts(self) -> np.ndarray:
        """Where the constants, each input and each result start, and at last where they end."""
        return np.cumsum([0, len(self.constants), *self.inputs, *(op.size for op in self.operations)])

    def source(self, addresses: ArrayLike) -> np.ndarray:
        """What holds each address: 0 for the constants, 1 to 3 for the inputs, and 4 + i for operation i."""
        return np.searchsorted(self.starts, np.asarray(addresses), "right") - 1

    def in_single_precision(self) -> "Program":
        """The same step for exports in single precision. A constant past that range becomes its largest number."""
        finite, largest = np.isfinite(self.constants), float(np.finfo(np.float32).max)
        constants = np.where(finite, self.constants.clip(-largest, largest), self.constants)
        return replace(self, constants=constants, double=False)

    def write(self, group: h5py.Group) -> None:
        """Store the program in an empty group. Rows are padded with -1.

        The gathers' addresses are stored as the jumps between them, which repeat and so compress well.
        """
        group.attrs.update(inputs=self.inputs, double=self.double)
        group["constants"] = self.constants
        group["kinds"] = np.array([op.kind for op in self.operations], dtype="S")
        group["dims"] = [_padded(op.dims, AXES) for op in self.operations]
        group["arguments"] = [_padded(op.arguments, 3) for op in self.operations]
        strides = [[_padded(row, AXES) for row in (*op.strides, (), (), ())[:3]] for op in self.operations]
        jumps = np.diff(np.concatenate([op.index for op in self.operations if op.index is not None]), prepend=0)
        for name, values in (("strides", strides), ("jumps", jumps)):
            group.create_dataset(name, data=np.array(values, np.int32), compression="gzip", shuffle=True)

    @classmethod
    def read(cls, group: h5py.Group) -> "Program":
        """The inverse of `write`. A version-1 file has no strides, and holds its gathers' addresses as they are."""
        kinds, operations = texts(group["kinds"][()]), []
        index = group["index"][()].astype(np.intp) if "index" in group else np.cumsum(group["jumps"][()], dtype=np.intp)
        strides = group["strides"][()] if "strides" in group else [()] * len(kinds)
        for kind, dims, arguments, rows in zip(kinds, group["dims"][()], group["arguments"][()], strides, strict=True):
            own, index = (index[: dims[0]], index[dims[0] :]) if kind == "gather" else (None, index)
            steps = tuple(_unpadded(row) for row in rows if row[0] >= 0)
            operations.append(Operation(kind, _unpadded(dims), _unpadded(arguments), own, steps))
        state, readings, controls = (int(size) for size in group.attrs["inputs"])
        constants = group["constants"][()].astype(float).ravel()
        return cls(constants, (state, readings, controls), tuple(operations), bool(group.attrs["double"]))


def _padded(row: tuple[int, ...], length: int) -> tuple[int, ...]:
    return (*row, *[-1] * (length - len(row)))


def _unpadded(row: np.ndarray) -> tuple[int, ...]:
    return tuple(int(value) for value in row if value >= 0)
