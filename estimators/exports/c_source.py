"""One step as source that is both C99 and C++: no allocation, no global mutable state, and only libm."""

import hashlib
import re
import textwrap
from dataclasses import dataclass
from importlib import resources
from itertools import accumulate

import jinja2
import numpy as np

from data.support.errors import InputError
from estimators.exports.c_step import StepBody
from estimators.exports.contents import Contents, distinct
from estimators.model.budget import Footprint
from estimators.program.footprint import footprint_of
from estimators.program.listing import Listing

FILES = ("roe.h", "roe.c", "example.c")
_TAKEN = ("example", "float", "math", "stdint", "stdio", "stdlib", "string")  # files that the source itself uses


@dataclass(frozen=True)
class Source:
    """The files by name, and what they need of a microcontroller, with the field's points."""

    files: dict[str, str]
    size: Footprint
    prefix: str


def checked_prefix(prefix: str) -> str:
    """The prefix, if it can name files and functions in C."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", prefix) or prefix.lower() in _TAKEN:
        raise InputError(
            f"--prefix '{prefix}' cannot name C files and functions. Give a letter and then letters, digits or "
            f"underscores, such as left, but none of {', '.join(_TAKEN)}."
        )
    return prefix


def generate(contents: Contents, prefix: str = "roe") -> Source:
    """The C files, whose names and public symbols begin with `prefix`."""
    prefix = checked_prefix(prefix)
    program, tracking, listing = contents.program, contents.tracking, Listing(contents.program)
    pools = {name: pool.values for name, pool in listing.pools.items()}
    special, masked = pools.pop("special"), np.isnan(contents.origin)
    readout = {"modes": contents.modes, "origin": np.where(masked, np.finfo(np.float32).max, contents.origin)}
    if tracking:
        readout["widths"] = np.nan_to_num(tracking.widths.T.astype(np.float32))
        readout["output_widths"] = tracking.output_widths.T.astype(np.float32)
    names, estimator = contents.output_names, contents.estimator
    readout["first_outputs"] = np.array([*estimator.outputs(estimator.init()).values()], np.float32)
    macros = distinct([re.sub(r"\W", "_", name, flags=re.ASCII).upper() for name in names], ["NAMES", "COUNT"])
    arrays = pools | {f"table{number}": table for number, table in enumerate(listing.tables)} | readout
    size = footprint_of(listing) + Footprint(flash=sum(array.nbytes for array in readout.values()))
    facts = {
        "contents": contents,
        "inputs": contents.inputs,
        "results": contents.outputs,
        "starts": dict(zip(contents.outputs, accumulate(contents.outputs.values(), initial=0), strict=False)),
        "macros": macros,
        "program": program,
        "tracking": tracking,
        "step": StepBody(listing),
        "memory": listing.memory,
        "kinds": {operation.kind for operation in program.operations},
        "arrays": {name: values for name, values in arrays.items() if values.size},
        "special": special,
        "masked": masked.any(),
        "products": _products,
        "size": size,
        "build": hashlib.sha256(b"".join(array.tobytes() for array in arrays.values())).hexdigest()[:7],
    }
    return Source({_renamed(name, prefix): render(name, prefix, **facts) for name in FILES}, size, prefix)


def render(name: str, prefix: str = "roe", **facts: object) -> str:
    """The text of the file `name`. The template is renamed before it is filled in, so users' names stay as they are."""
    environment = jinja2.Environment(trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True)
    environment.filters.update(numbers=_numbers, literal=_literal, c_type=_c_type)
    template = (resources.files("estimators.exports") / "templates" / f"{name}.jinja").read_text("utf-8")
    return environment.from_string(_renamed(template, prefix)).render(facts)


def _renamed(text: str, prefix: str) -> str:
    return re.sub(r"\b(?:(roe)(?=_|\.[ch]\b)|ROE(?=_))", lambda found: prefix if found[1] else prefix.upper(), text)


def _products(count: int, stride: int, cast: str) -> str:
    """Σ x[i] w[i, j], summed in pairs so that the additions do not wait for each other."""
    terms = [f"x[{i}] * {cast}w[{i * stride} + j]" for i in range(count)]
    while len(terms) > 1:
        terms = [f"({' + '.join(terms[i : i + 2])})" for i in range(0, len(terms), 2)]
    return terms[0]


def _c_type(values: np.ndarray) -> str:
    return {"float32": "float", "float64": "double"}.get(values.dtype.name, f"{values.dtype.name}_t")


def _numbers(values: np.ndarray) -> str:
    suffix = "f" if values.dtype == np.float32 else ""
    if suffix:  # a literal that underflows draws a warning
        values = np.where(np.abs(values) < np.finfo(np.float32).tiny, np.float32(0), values)
    special = {"nan": "NAN", "inf": "INFINITY", "-inf": "-INFINITY"}
    words = [special.get(word, word + suffix) for word in map(str, values.ravel())]
    return textwrap.indent("\n".join(", ".join(words[i : i + 6]) + "," for i in range(0, len(words), 6)), "    ")


def _literal(name: str) -> str:
    """A user's name as a C string. All but plain characters are escaped, so it can never be read as code."""
    plain = [
        chr(byte) if chr(byte).isascii() and (chr(byte).isalnum() or chr(byte) in " _-.:") else f"\\{byte:03o}"
        for byte in name.encode()[:256]
    ]
    return f'"{"".join(plain)}"'
