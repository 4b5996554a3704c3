"""A program as the loops, calls and arrays of its C export. The C is printed from this, and its size counted on it."""

from typing import NamedTuple

import numpy as np

from estimators.program.graph import ELEMENTWISE, Operand, Operation, Program, row_major
from estimators.program.memory import Memory

IN_PLACE = ("tanh", "sigmoid")  # elementwise, but run by a kernel that compilers vectorise


class Walk(NamedTuple):
    """The elements of an array that a loop visits: `offset + Σ counter · stride`, plus the entry of a `table`."""

    array: str
    offset: int
    strides: tuple[int, ...] = ()
    table: int | None = None


class Loop(NamedTuple):
    """Elementwise arithmetic over a `shape`, or a "copy"."""

    kind: str
    shape: tuple[int, ...]
    target: Walk
    operands: tuple[Walk, ...]


class Call(NamedTuple):
    """A kernel's call with its sizes, and then where its operands and its result start."""

    kind: str
    sizes: tuple[int, ...]
    places: tuple[Walk, ...]

    @property
    def kernel(self) -> str:
        """Its function: an affine map whose weights alone are in single precision has one of its own, "mixed"."""
        return "mixed" if any(place.array == "weights" for place in self.places) else self.kind


class Pool:
    """An array of constants in which a run of values that is there already is not stored again."""

    def __init__(self, dtype: type) -> None:
        self.dtype: np.dtype = np.dtype(dtype)
        self._bytes = bytearray()

    @property
    def values(self) -> np.ndarray:
        """All that has been placed."""
        return np.frombuffer(bytes(self._bytes), self.dtype)

    def place(self, values: np.ndarray) -> int:
        """Where these values start."""
        run = values.astype(self.dtype).tobytes()
        start = self._bytes.find(run)
        while start > 0 and start % self.dtype.itemsize:
            start = self._bytes.find(run, start + 1)
        if start < 0:
            start = len(self._bytes)
            self._bytes += run
        return start // self.dtype.itemsize


class Listing:
    """The statements of one step. They read three pools of constants, and keep every other value in the array `work`.

    Attributes:
        pools: `constants` holds most. `weights` holds, in single precision, the matrices that a program in double
            precision applies to one vector: rounding them does no more than rounding the readings does, whereas a
            covariance may rest on exact cancellation. `special` holds the runs with a NaN or an infinity, which not
            every compiler takes in a static array.
        statements: One for each operation, or for each source of a gather.
        tables: The offsets of those gathers that no stride describes, each in the shortest type that holds them.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.memory = program if program.double else program.in_single_precision(), Memory(program)
        real = np.float64 if program.double else np.float32
        self.pools = {"constants": Pool(real), "weights": Pool(np.float32), "special": Pool(real)}
        self.statements: list[Loop | Call] = []
        self.tables: list[np.ndarray] = []
        for source, operation in enumerate(program.operations, 4):
            out = Walk("work", int(self.memory.places[source]))
            if operation.index is not None:
                self._gather(operation.index, out.offset)
            elif operation.kind in ELEMENTWISE:
                self._elementwise(operation, out)
            else:
                self._call(operation, source, out)

    def _constant(self, values: np.ndarray, pool: str = "constants") -> Walk:
        pool = pool if np.isfinite(values).all() else "special"
        return Walk(pool, self.pools[pool].place(values))

    def _locate(self, operand: Operand, pool: str = "constants") -> Walk:
        if operand.start < len(self.program.constants):
            return self._constant(self.program.constants[operand.start : operand.stop], pool)
        return Walk("work", int(self.memory.place(operand.start)))

    def _call(self, operation: Operation, source: int, out: Walk) -> None:
        kind, sizes, operands = operation.kind, operation.dims, operation.operands
        pools = ["constants"] * len(operands)
        if kind == "affine" and self.program.double and sizes[0] == 1:
            weights = self.program.constants[operands[1].start : operands[1].stop]
            pools[1] = "weights" if _fits_single(weights) else "constants"
        places = [self._locate(operand, pool) for operand, pool in zip(operands, pools, strict=True)]
        if kind == "solve":
            places.append(Walk("work", self.memory.scratch[source]))
        if kind == "matmul":
            sizes += tuple(stride for operand in operands for stride in operand.strides)
        self.statements.append(Call(kind, sizes, (*places, out)))

    def _elementwise(self, operation: Operation, out: Walk) -> None:
        operands = tuple(self._locate(operand)._replace(strides=operand.strides) for operand in operation.operands)
        target = out._replace(strides=row_major(operation.dims))
        if operation.kind not in IN_PLACE:
            self.statements.append(Loop(operation.kind, operation.dims, target, operands))
            return
        if target != operands[0]:
            self.statements.append(Loop("copy", operation.dims, target, operands))
        self.statements.append(Call(operation.kind, (operation.size,), (out,)))

    def _gather(self, index: np.ndarray, out: int) -> None:
        """Copy from each source in rows that repeat, so that a table never holds more than one row."""
        sources = self.program.source(index)
        for source in np.unique(sources):
            targets = np.flatnonzero(sources == source)
            array, places = "work", self.memory.place(index[targets])
            if source == 0:
                used, places = np.unique(index[targets], return_inverse=True)
                array, first, *_ = self._constant(self.program.constants[used])
                places = places + first
            rows = _repeating_rows(np.stack([out + targets, places]))
            shape = rows.shape[1:] if rows.shape[1] > 1 else rows.shape[2:]
            self.statements.append(Loop("copy", shape, self._walk("work", rows[0]), (self._walk(array, rows[1]),)))

    def _walk(self, array: str, places: np.ndarray) -> Walk:
        """The elements of `array` at `places` (rows, columns), by strides where they serve and else by a table."""
        first, steps = places[0], np.diff(places[0])
        strides = (int(places[1, 0] - first[0]),) if len(places) > 1 else ()
        if (steps == steps[:1]).all():
            return Walk(array, int(first[0]), (*strides, int(steps[0]) if steps.size else 0))
        table = (first - first.min()).astype(np.min_scalar_type(np.ptp(first)))
        number = next((n for n, known in enumerate(self.tables) if np.array_equal(known, table)), len(self.tables))
        self.tables[number : number + 1] = [table]
        return Walk(array, int(first.min()), strides, number)


def _fits_single(values: np.ndarray) -> bool:
    """Whether single precision holds the largest of these values, and so all that matter beside it, to seven digits."""
    limits = np.finfo(np.float32)
    return bool(float(limits.tiny) / float(limits.eps) < np.abs(values).max() < float(limits.max))


def _repeating_rows(pairs: np.ndarray) -> np.ndarray:
    """`pairs` (2, n) as (2, rows, columns), with the shortest rows that each lie the same distance past the last."""
    count = pairs.shape[1]
    lengths = np.arange(1, count)
    for length in lengths[count % lengths == 0]:
        shifts = pairs[:, length:] - pairs[:, :-length]
        if (shifts == shifts[:, :1]).all():
            return pairs.reshape(2, -1, length if length > 1 else count)
    return pairs[:, None]
