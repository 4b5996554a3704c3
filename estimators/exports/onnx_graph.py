"""A program's operations as ONNX nodes."""

from functools import partial, reduce
from typing import Any

import numpy as np

from estimators.program.graph import Operand, Operation, Program

INNER = "/"  # begins the names of inner values, to keep them apart from the names that users give their outputs
_NAMES = {"maximum": "Max", "minimum": "Min", "less_equal": "LessOrEqual", "matmul": "MatMul"}


class Graph:
    """Collects nodes and constants. `values` names the flat tensor of each stretch of the program's addresses."""

    def __init__(self, onnx: Any, program: Program) -> None:
        self.onnx, self.program, self.real = onnx, program, np.dtype(np.float64 if program.double else np.float32)
        self.starts, self.values = program.starts, [""]
        self._known: dict[tuple, str] = {}
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def node(self, kind: str, *inputs: str, name: str = "", **attributes: Any) -> str:
        name = name or f"{INNER}v{len(self.nodes)}"
        # The node is named too: older ONNX Runtimes name what they fuse after it, and refuse a name that repeats.
        self.nodes.append(self.onnx.helper.make_node(kind, inputs, [name], f"to_{name}", **attributes))
        return name

    def constant(self, values: Any, dtype: Any = None) -> str:
        array = np.asarray(values, dtype)
        key = (array.dtype, array.shape, array.tobytes())
        if key not in self._known:
            self._known[key] = f"{INNER}c{len(self.constants)}"
            self.constants.append(self.onnx.numpy_helper.from_array(array, self._known[key]))
        return self._known[key]

    def cast(self, value: str) -> str:
        return self.node("Cast", value, to=self.onnx.helper.np_dtype_to_tensor_dtype(self.real))

    def shaped(self, value: str, shape: tuple[int, ...]) -> str:
        return self.node("Reshape", value, self.constant(shape, np.int64))

    def part(self, value: str, start: int, stop: int, axis: int = 0) -> str:
        return self.node("Slice", value, *(self.constant([number], np.int64) for number in (start, stop, axis)))

    def translate(self, operation: Operation) -> str:
        if operation.index is not None:
            return self._gather(operation.index)
        operands = [self._operand(operand) for operand in operation.operands]
        kind = _NAMES.get(operation.kind, operation.kind.capitalize())
        match operation.kind:
            case "affine":
                return self.node("Gemm", *operands)
            case "sum" | "max":
                return self.node(f"Reduce{kind}", operands[0], self.constant([1], np.int64))
            case "solve":
                return self._solve(operands[0], operands[1], *operation.dims[1:])
            case "cholesky":
                return self._cholesky(operands[0], operation.dims[1])
            case "lookup":
                zero, last = self.constant(0, self.real), self.constant(operation.dims[1] - 1, self.real)
                rows = self.node("Where", self.node("Greater", operands[0], zero), operands[0], zero)
                rows = self.node("Cast", self.node("Min", rows, last), to=self.onnx.TensorProto.INT64)
                return self.node("Gather", operands[1], rows)
            case "erf":  # ONNX Runtime has it in single precision only
                return self.cast(self.node(kind, self.node("Cast", operands[0], to=self.onnx.TensorProto.FLOAT)))
            case "where":
                return self.node(kind, self.node("Cast", operands[0], to=self.onnx.TensorProto.BOOL), *operands[1:])
            case "less" | "less_equal" | "equal":
                return self.cast(self.node(kind, *operands))
        return self.node(kind, *operands)

    def _operand(self, operand: Operand) -> str:
        source, (start, shape, strides) = int(self.program.source(operand.start)), operand
        least = tuple(size if stride else 1 for size, stride in zip(shape, strides, strict=True))
        if source == 0:
            value = self.constant(self.program.constants[start : operand.stop], self.real)
        elif (start, operand.stop) == tuple(self.starts[source : source + 2]):
            value = self.values[source]
        else:
            value = self.part(self.values[source], start - self.starts[source], operand.stop - self.starts[source])
        if Operand(start, least, strides).contiguous:
            value = self.shaped(value, least)
        else:  # the index is a sum over the axes, which keeps the file small; a runtime adds it up once, on loading
            axes = np.ix_(*(stride * np.arange(size) for size, stride in zip(least, strides, strict=True)))
            value = self.node("Gather", value, reduce(partial(self.node, "Add"), map(self.constant, axes)))
        return value if least == shape else self.node("Expand", value, self.constant(shape, np.int64))

    def _gather(self, index: np.ndarray) -> str:
        sources, parts, joined = self.program.source(index), [], []
        for source in np.unique(sources):
            addresses = (
                np.unique(index[sources == source]) if source == 0 else np.arange(*self.starts[source : source + 2])
            )
            parts.append(self.values[source] or self.constant(self.program.constants[addresses], self.real))
            joined.append(addresses)
        places = self.constant(np.searchsorted(np.concatenate(joined), index), np.int32)
        return self.node("Gather", self.node("Concat", *parts, axis=0), places)

    def _solve(self, matrix: str, right: str, size: int, columns: int) -> str:
        """ONNX has no solver. Gauss–Jordan elimination needs no pivoting on a positive definite matrix."""
        both = self.node("Concat", matrix, right, axis=2)
        for i in range(size):
            row = self.part(both, i, i + 1, 1)
            row = self.node("Div", row, self.part(row, i, i + 1, 2))
            unit = self.constant(np.arange(size)[:, None] == i, self.real)
            cleared = self.node("Sub", both, self.node("Mul", self.part(both, i, i + 1, 2), row))
            both = self.node("Add", cleared, self.node("Mul", unit, row))
        return self.part(both, size, size + columns, 2)

    def _cholesky(self, matrix: str, size: int) -> str:
        """ONNX has no factorisation. Each column is taken from what the columns before it have left of the matrix."""
        zero, one, columns = self.constant(0, self.real), self.constant(1, self.real), []
        for j in range(size):
            column = self.node("Mul", self.part(matrix, j, j + 1, 2), self.constant(np.tri(size)[:, [j]], self.real))
            pivot = self.part(column, j, j + 1, 1)
            positive = self.node("Greater", pivot, zero)
            root = self.node("Sqrt", self.node("Where", positive, pivot, one))
            columns.append(self.node("Mul", column, self.node("Div", self.cast(positive), root)))
            outer = self.node("Mul", columns[-1], self.node("Transpose", columns[-1], perm=[0, 2, 1]))
            matrix = self.node("Sub", matrix, outer)
        return self.node("Concat", *columns, axis=2)
