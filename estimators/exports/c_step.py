"""A listing's statements as the lines of one C function."""

from estimators.program.listing import Call, Listing, Loop, Walk

_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/"}
_COMPARISONS = {"less": "<", "less_equal": "<=", "equal": "=="}
_FORMULAS = {kind: f"{{0}} {sign} {{1}}" for kind, sign in _OPERATORS.items()}
_FORMULAS |= {kind: f"(real)({{0}} {sign} {{1}})" for kind, sign in _COMPARISONS.items()}
_FORMULAS |= {
    "copy": "{0}",
    "maximum": "{0} > {1} ? {0} : {1}",
    "minimum": "{0} < {1} ? {0} : {1}",
    "where": "{0} != 0 ? {1} : {2}",
    "pow": "pow{f}({0}, {1})",
    "abs": "fabs{f}({0})",
}
_COUNTERS = "ijkl"


class StepBody:
    """The statements of `roe_step`.

    Attributes:
        lines: One for each statement.
        affine_sizes: The (inputs, outputs) of the affine maps, by the name of the kernel that runs them: "mixed" where
            the weights are in single precision and the rest in double, and else "affine".
        counters: The names of the loop counters in use.
    """

    def __init__(self, listing: Listing) -> None:
        self._suffix = "" if listing.program.double else "f"
        self.affine_sizes: dict[str, set[tuple[int, ...]]] = {}
        self.counters = "i"
        self.lines = [self._loop(each) if isinstance(each, Loop) else self._call(each) for each in listing.statements]

    def _call(self, call: Call) -> str:
        name, sizes = call.kind, call.sizes
        if name == "affine":
            self.affine_sizes.setdefault(call.kernel, set()).add(sizes[1:])
            name, sizes = f"{call.kernel}_{sizes[1]}_{sizes[2]}", sizes[:1]
        return f"run_{name}({', '.join([*map(str, sizes), *(f'{at.array} + {at.offset}' for at in call.places)])});"

    def _loop(self, loop: Loop) -> str:
        self.counters = max(self.counters, _COUNTERS[: len(loop.shape)], key=len)
        heads = [f"for ({i} = 0; {i} < {size}; {i}++)" for i, size in zip(_COUNTERS, loop.shape, strict=False)]
        value = _FORMULAS.get(loop.kind, loop.kind + "{f}({0})").format(*map(_element, loop.operands), f=self._suffix)
        return " ".join([*heads, f"{_element(loop.target)} = {value};"])


def _element(walk: Walk) -> str:
    steps = zip(_COUNTERS, walk.strides, strict=False)
    terms = [str(walk.offset), *(i if stride == 1 else f"{stride}L * {i}" for i, stride in steps if stride)]
    terms += [] if walk.table is None else [f"table{walk.table}[{_COUNTERS[len(walk.strides)]}]"]
    return f"{walk.array}[{' + '.join(terms)}]"
