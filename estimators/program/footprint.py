"""The flash, the RAM and the operations that a program's C export needs, counted without a compiler.

Constants and working memory are counted exactly. The sizes of code are those that arm-none-eabi-gcc 12 gives at -O2
for a Cortex-M4 with newlib-nano. `benchmarks/microcontroller.py` sets the sums beside the measured sizes.
"""

import math
from typing import NamedTuple

from estimators.model.budget import Footprint
from estimators.program.graph import Operation, Program
from estimators.program.listing import Call, Listing, Loop


class CodeSizes(NamedTuple):
    """Bytes of machine code and of stack, in one precision.

    Attributes:
        always: The small functions and memset. In double precision, also sums and products in software.
        copying: The library's memcpy, which is called unless the state is short enough to be copied in line.
        arithmetic: What a step that computes anything links beside that, such as comparisons and division.
        axis: A loop's start, count and jump, for each axis that it runs over.
        operand: Fetching an operand in a loop, and its share of the arithmetic.
        argument: Passing an argument to a kernel.
        frame: The stack that the step takes beside its work array, and that of a plain loop that calls it.
        kernel_frame: What calling kernels adds to that, with the deepest one's own.
        routines: Each kernel, and each function of the maths library, with what only it calls.
    """

    always: int
    copying: int
    arithmetic: int
    axis: int
    operand: int
    argument: int
    frame: int
    kernel_frame: int
    routines: dict[str, int]


ERRNO = 104  # bytes of RAM that the library takes once a function that can set errno is linked
SINGLE = CodeSizes(
    always=250, copying=310, arithmetic=260, axis=27, operand=4, argument=4, frame=80, kernel_frame=140,
    routines={
        "affine": 314, "matmul": 224, "solve": 404, "cholesky": 220, "lookup": 130, "sum": 62, "max": 72,
        "tanh": 420, "sigmoid": 460, "exp": 690, "log": 680, "pow": 2450, "sin": 4170, "erf": 2460, "floor": 176,
    },
)  # fmt: skip
DOUBLE = CodeSizes(
    always=1940, copying=310, arithmetic=1000, axis=22, operand=9, argument=5, frame=72, kernel_frame=250,
    routines={
        "affine": 522, "mixed": 538, "matmul": 272, "solve": 532, "cholesky": 1000, "lookup": 250, "sum": 68,
        "max": 110, "tanh": 2000, "sigmoid": 224, "exp": 1300, "log": 1300, "pow": 4500, "sin": 5470, "erf": 5000,
        "floor": 270, "sqrt": 600,
    },
)  # fmt: skip


def footprint(program: Program) -> Footprint:
    """What the C export of this step needs, without the field's points."""
    return footprint_of(Listing(program))


def footprint_of(listing: Listing) -> Footprint:
    """The same for a program that has been listed already."""
    program, sizes = listing.program, DOUBLE if listing.program.double else SINGLE
    loops = [statement for statement in listing.statements if isinstance(statement, Loop)]
    calls = [statement for statement in listing.statements if isinstance(statement, Call)]
    routines = {call.kernel for call in calls} | {loop.kind.replace("cos", "sin") for loop in loops}
    routines |= {"tanh"} if program.double and "sigmoid" in routines else set()
    code = (
        sizes.always
        + sizes.copying * (program.inputs[0] > 16)
        + sizes.arithmetic * bool(routines - {"copy"})
        + sum(sizes.routines.get(name, 0) for name in routines)
        + sizes.axis * sum(length > 1 for loop in loops for length in loop.shape)
        + sizes.operand * sum(len(loop.operands) for loop in loops)
        + sizes.argument * sum(len(call.sizes) + len(call.places) for call in calls)
    )
    pools = {name: pool.values for name, pool in listing.pools.items()}
    constants = sum(array.nbytes for array in (*pools.values(), *listing.tables))
    values = pools["constants"].itemsize * (program.inputs[0] + listing.memory.size + pools["special"].size)
    stack = sizes.frame + sizes.kernel_frame * bool(calls) + len(loops) // 4  # a long function spills more registers
    library = ERRNO * bool(routines & {"exp", "log", "pow", *(("sqrt", "cholesky", "tanh") if program.double else ())})
    return Footprint(code + constants, int(values) + stack + library, sum(map(_arithmetic, program.operations)))


def _arithmetic(operation: Operation) -> int:
    match operation.kind, operation.dims:
        case "gather" | "lookup", _:
            return 0
        case "affine" | "matmul", dims:
            return 2 * math.prod(dims)
        case "solve", (count, size, columns):
            return count * size**2 * (size + 2 * columns)
        case "cholesky", (count, size):
            return count * (size**3 // 3 + size**2)
    return math.prod(operation.dims)
