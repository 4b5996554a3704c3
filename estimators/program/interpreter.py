"""Running a program on PyTorch tensors, so that a stored estimator can become part of a larger step and be traced."""

import functools
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from estimators.program.graph import Operand, Operation, Program

_NAMES = {"less": "lt", "less_equal": "le", "equal": "eq"}


def interpret(program: Program) -> Callable[[Tensor, Tensor, Tensor], Tensor]:
    """The program as a function of float64 states (B, s), readings (B, p) and controls (B, m).

    Tracing it gives the same operations again. It is several times slower than `Runner`, which is the way to only run
    a program.
    """
    constants = torch.tensor(program.constants)[None]
    reads = [_reads(program, operation) for operation in program.operations]

    def step(state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        values, batch = [constants, state, readings, controls], len(state)
        for operation, places in zip(program.operations, reads, strict=True):
            operands = [values[source][:, index] for source, index in places]
            if operation.kind == "gather":
                result = torch.cat([part.expand(batch, -1) for part in _alike(operands)], -1)
            else:
                result = _apply(operation.kind, operands)
            values.append(result.flatten(1))
        return values[-1].double()

    return step


def _reads(program: Program, operation: Operation) -> list[tuple[int, Tensor]]:
    """The source of each operand and the positions in it. A gather has one operand for each stretch of one source."""
    if operation.index is None:
        addresses = [_addresses(operand) for operand in operation.operands]
    else:
        addresses = np.split(operation.index, np.flatnonzero(np.diff(program.source(operation.index))) + 1)
    sources = [int(program.source(part.flat[0])) for part in addresses]
    return [(at, torch.tensor(part - program.starts[at])) for at, part in zip(sources, addresses, strict=True)]


def _addresses(operand: Operand) -> np.ndarray:
    steps = [np.arange(size) * stride for size, stride in zip(operand.shape, operand.strides, strict=True)]
    return operand.start + functools.reduce(np.add.outer, steps)


def _alike(operands: list[Tensor]) -> list[Tensor]:
    """Truth values stay so among themselves, which spares `where` a comparison, and are numbers among numbers."""
    return operands if all(part.dtype == torch.bool for part in operands) else [part.double() for part in operands]


def _apply(kind: str, operands: list[Tensor]) -> Tensor:
    first, *others = numbers = [part.double() for part in operands]
    match kind:
        case "where":
            return torch.where(operands[0] if operands[0].dtype == torch.bool else first != 0, others[0], others[1])
        case "maximum" | "minimum":
            return getattr(torch, kind)(*_alike(operands))
        case "affine":
            return torch.addmm(others[1][0], first.flatten(0, 1), others[0][0]).unflatten(0, first.shape[:2])
        case "lookup":
            table = others[0][0]
            return torch.embedding(table, torch.where(first > 0, first, 0.0).clamp(max=len(table) - 1).long())
        case "matmul" | "solve":
            left, right = (part.expand(max(map(len, numbers)), -1, -1, -1).flatten(0, 1) for part in numbers)
            result = torch.bmm(left, right) if kind == "matmul" else torch.linalg.solve_ex(left, right)[0]
            return result.unflatten(0, (-1, first.shape[1]))
        case "cholesky":
            return torch.linalg.cholesky_ex(first)[0]
        case "sum":
            return first.sum(-1)
        case "max":
            return first.amax(-1)
    return getattr(torch, _NAMES.get(kind, kind))(*numbers)
