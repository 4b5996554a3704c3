"""Running a program with NumPy, in float64: the estimator that `load` returns and that evaluation scores."""

import hashlib
import math
import threading
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from estimators.base import Companions, Estimator, Setup
from estimators.program.graph import Operand, Operation, Program, row_major
from estimators.program.memory import Memory

CACHED = 2**19  # values of working memory: a larger batch runs in parts, which is faster as well as smaller
Call = tuple[Callable[..., Any], tuple]


class ProgramEstimator(Estimator):
    """An estimator whose step is a `Program`. Threads may share it."""

    def __init__(self, setup: Setup, program: Program, companions: Companions | None = None) -> None:
        super().__init__(setup, companions)
        self.program, self.state_size, self._runner = program, program.inputs[0], Runner(program)
        if program.inputs[1:] != (len(setup.sensors), len(setup.input_names)) or self.state_size < setup.rom.rank:
            raise ValueError("its program does not fit its sensors and modes")

    def advance(self, state: np.ndarray, reading: np.ndarray, control: np.ndarray) -> np.ndarray:
        return self._runner(state, reading, control)

    def fingerprint(self) -> str:
        return hashlib.sha256(self.program.constants.tobytes()).hexdigest()[:16]


class Runner:
    """Runs a program on one state or on a batch. Each thread keeps its own working memory, for the last batch size.

    With `np.float32` as its `dtype`, it rounds as an export in single precision does.
    """

    def __init__(self, program: Program, dtype: type = np.float64) -> None:
        self._program, self._dtype, self._scratch = program, dtype, _Scratch()

    def __call__(self, state: np.ndarray, reading: np.ndarray, control: np.ndarray) -> np.ndarray:
        batch = state.shape[:-1] if reading.ndim == 1 else np.broadcast_shapes(state.shape[:-1], reading.shape[:-1])
        if not batch or (count := math.prod(batch)) * self._memory.size <= CACHED:
            return self._plan(batch)(state, reading, control)
        rows = [
            np.broadcast_to(values, (*batch, size)).reshape(count, size)
            for values, size in zip((state, reading, control), self._program.inputs, strict=True)
        ]
        size = math.ceil(count / math.ceil(count * self._memory.size / CACHED))
        plan, result = self._plan((size,)), np.empty(rows[0].shape)
        for start in (*range(0, count - size, size), count - size):
            result[start : start + size] = plan(*(values[start : start + size] for values in rows))
        return result.reshape(*batch, -1)

    @cached_property
    def _memory(self) -> Memory:
        return Memory(self._program)

    def _plan(self, batch: tuple[int, ...]) -> "Plan":
        plan = self._scratch.plan
        if plan is None or plan.batch != batch:
            plan = self._scratch.plan = Plan(self._program, self._memory, batch, self._dtype)
        return plan


class _Scratch(threading.local):
    plan: "Plan | None" = None

    def __reduce__(self) -> tuple:
        return _Scratch, ()  # a copy of the estimator lays out its own


class Plan:
    """Every array view is made once, so that a step is only a run of NumPy calls into memory that exists."""

    def __init__(self, program: Program, memory: Memory, batch: tuple[int, ...], dtype: type) -> None:
        self.batch, self._places = batch, memory
        self._constants: np.ndarray = np.ascontiguousarray(program.constants, dtype)
        gathered = np.concatenate([op.index for op in program.operations if op.index is not None])
        # Constants that are gathered follow the work array, so that one `take` reaches all that a gather reads.
        self._copied = np.unique(gathered[gathered < len(program.constants)])
        self._memory: np.ndarray = np.zeros((*batch, memory.size + len(self._copied)), dtype)
        self._memory[..., memory.size :] = program.constants[self._copied]
        places = zip(memory.places[1:], program.inputs, strict=False)
        self._inputs = [self._memory[..., place : place + size] for place, size in places]
        steps = zip(program.operations[:-1], program.starts[4:], strict=False)
        self._calls = [call for operation, address in steps for call in self._translate(operation, address)]
        self._result = self._index(program.operations[-1])

    def __call__(self, state: np.ndarray, reading: np.ndarray, control: np.ndarray) -> np.ndarray:
        inputs = self._inputs
        inputs[0][...], inputs[1][...] = state, reading
        if control.size:
            inputs[2][...] = control
        for function, arguments in self._calls:
            function(*arguments)
        return self._memory.take(self._result, -1)

    def _index(self, gather: Operation) -> np.ndarray:
        index = np.asarray(gather.index)
        copies = self._places.size + np.searchsorted(self._copied, index)
        return np.where(index < len(self._constants), copies, self._places.place(index))

    def _view(self, operand: Operand) -> np.ndarray:
        array = self._constants if operand.start < len(self._constants) else self._memory
        steps = row_major(operand.shape) if operand.contiguous else operand.strides
        strides = (*array.strides[:-1], *(array.itemsize * step for step in steps))
        first = array[..., int(self._places.place(operand.start)) :]
        return np.lib.stride_tricks.as_strided(first, (*array.shape[:-1], *operand.shape), strides)

    def _translate(self, operation: Operation, address: int) -> Iterator[Call]:
        operands, shape = [self._view(operand) for operand in operation.operands], operation.shapes[-1]
        out = self._view(Operand(address, shape, row_major(shape)))
        match operation.kind:
            case "gather":
                index = self._index(operation)
                if self.batch:
                    yield self._memory.take, (index, -1, out, "clip")
                else:  # taking from no more than is read mostly spares NumPy a copy to guard against overlap
                    yield self._memory[index.min() : index.max() + 1].take, (index - index.min(), -1, out, "clip")
            case "lookup":
                yield _store, (_rows, operands, out)
            case "affine":
                values, weights, bias = operands
                if operation.dims[0] == 1:
                    values, out = values[..., 0, :], out[..., 0, :]
                yield (np.matmul, (values, weights, out)) if self.batch else (values.dot, (weights, out))
                if bias.any():
                    yield np.add, (out, bias, out)
            case "sum" | "max":
                yield (np.add if operation.kind == "sum" else np.maximum).reduce, (operands[0], -1, None, out)
            case "where" | "solve" | "maximum" | "minimum":
                yield _store, (getattr(np.linalg if operation.kind == "solve" else np, operation.kind), operands, out)
            case "cholesky":
                yield _store, (lower_factor, operands, out)
            case "sigmoid" | "erf":
                from scipy import special  # slow to import, and the filters do without it

                yield special.expit if operation.kind == "sigmoid" else special.erf, (*operands, out)
            case kind:
                yield getattr(np, _NAMES.get(kind, kind)), (*operands, out)


_NAMES = {"sub": "subtract", "mul": "multiply", "div": "divide", "pow": "power"}


def _store(function: Callable[..., np.ndarray], operands: list[np.ndarray], out: np.ndarray) -> None:
    try:
        out[...] = function(*operands)
    except np.linalg.LinAlgError:
        out[...] = np.nan  # a filter that has blown up says so in its estimate


def _rows(numbers: np.ndarray, table: np.ndarray) -> np.ndarray:
    return table[np.fmin(np.fmax(numbers, 0), len(table) - 1).astype(np.intp)]


def lower_factor(matrices: np.ndarray) -> np.ndarray:
    """The lower Cholesky factors of `matrices` (..., k, k), with a column of zeros where a pivot is not positive."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        lower = np.zeros(matrices.shape)
    for j in range(matrices.shape[-1]):
        column = matrices[..., j:, j] - (lower[..., j:, :j] @ lower[..., j, :j, None])[..., 0]
        pivot = column[..., :1]
        lower[..., j:, j] = np.where(pivot > 0, column / np.sqrt(np.where(pivot > 0, pivot, 1)), 0)
    return lower
