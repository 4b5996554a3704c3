"""Units as loggers and solvers spell them. pint is slow to load, so it is asked only when two spellings differ."""

import re
import unicodedata
from functools import cache
from typing import Any

import numpy as np

from data.support.errors import InputError, log

_DEGREES = re.compile(r"(?:(?:°|o|deg(?:rees?)?\.?|grad)[ _]?([cfk])|(celsius|fahrenheit|kelvin)s?)", re.IGNORECASE)
_TEMPERATURES = {"c": "degC", "f": "degF", "k": "K"}
_SPELLING = re.compile(r"[\w°%/*^·.() -]{1,40}")
_IN_TITLE = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])\s*")
_AFTER_NAME = re.compile(r"(.+?)(?:, | / | in |/(?=°))([^\s,]+)(?: \(.*\))?")
_SUFFIX = re.compile(r"(.+)_(deg[CF]|°[CF]|[hkM]?Pa|mbar|psi|kW|mV)")  # not K or W, which may name a place


def split_title(title: str) -> tuple[str, str]:
    """A column's name and what may be its unit, from `north (K)`, `north [K]`, `north, K` or `north_degC`."""
    title = title.strip().translate(str.maketrans("（）［］", "()[]"))
    if (match := _IN_TITLE.fullmatch(title)) and ":" not in title[match.end(1) :]:
        return match[1], (match[2] or match[3] or "").strip()
    return (match[1], match[2]) if (match := _AFTER_NAME.fullmatch(title) or _SUFFIX.fullmatch(title)) else (title, "")


def is_unit(spelling: str) -> bool:
    """Whether pint knows this unit. A bare number, as in `T[3]`, is none."""
    return bool(re.search(r"[^\d\s.-]", spelling)) and _parsed(_plain(spelling)) is not None


def conversion(stated: str, wanted: str, where: str) -> tuple[float, float]:
    """The scale and the offset that take values in the `stated` unit to the `wanted` one. Either may be unknown.

    A conversion gets a note, and a spelling that pint does not know a warning. Another dimension is refused.
    """
    ours, theirs = _plain(wanted), _plain(stated)
    if not ours or not theirs or ours == theirs:
        return 1.0, 0.0
    if {ours, theirs} <= {"C", "F", "degC", "degF", "K", "degR", "mK"}:  # loggers mean neither coulombs nor farads
        ours, theirs = ({"C": "degC", "F": "degF"}.get(unit, unit) for unit in (ours, theirs))
    source, target = _parsed(theirs), _parsed(ours)
    if source is None or target is None:
        log.warning(
            f"{where} is in '{stated}', and the estimator's unit is '{wanted}'. '{wanted if source else stated}' is "
            "not a known unit, so the values are taken as they are. If the units differ, convert the values."
        )
        return 1.0, 0.0
    try:
        zero, one = (float(_registry().Quantity(value, source).to(target).magnitude) for value in (0.0, 1.0))
        linear = np.isclose(_registry().Quantity(2.0, source).to(target).magnitude, 2 * one - zero, atol=0)
    except TypeError:  # pint's errors of dimension and of offset units both are one
        linear = False
    if not linear:
        raise InputError(
            f"{where} is in '{stated}', which cannot be converted to the estimator's '{wanted}'. "
            f"Check that it is the right column, and give it in {wanted} or a unit of the same kind."
        )
    scale = float(f"{one - zero:.12g}")
    if (scale, zero) != (1, 0):
        log.info(f"{where} is converted from {stated} to {wanted}.")
    return scale, zero


def convert(values: np.ndarray, stated: str, wanted: str, where: str) -> np.ndarray:
    """Values in the `stated` unit, given in the `wanted` one: see `conversion`."""
    scale, offset = conversion(stated, wanted, where)
    return values if (scale, offset) == (1, 0) else values * scale + offset


def _plain(spelling: str) -> str:
    """One spelling for the many of a temperature, and pint's for the powers of the CF conventions, as in `m s-1`."""
    spelling = unicodedata.normalize("NFKC", spelling).replace("−", "-").strip(" []")
    spelling = spelling[1:-1] if re.fullmatch(r"\([^()]*\)", spelling) else spelling
    if degrees := _DEGREES.fullmatch(re.sub(r"(?i)^deg(rees?)?[ _](?=\w\w)", "", spelling)):
        return _TEMPERATURES[(degrees[1] or degrees[2])[0].lower()]
    spelling = re.sub(r"(?i)^(m?[va]) ?[ad]c$", r"\1", spelling)  # a multimeter's VDC
    return "" if spelling == "-" else re.sub(r"(?<=[A-Za-z])(-?\d)(?![\w.])", r"**\1", spelling)


@cache
def _parsed(spelling: str) -> Any:
    """pint's unit, or None. pint evaluates powers, so a tower of them is not handed to it."""
    if not _SPELLING.fullmatch(spelling) or re.search(r"\d\W*(\*\*|\^)|\d{4}", spelling):
        return None
    try:
        return _registry().parse_units(spelling)
    except Exception:  # its parser passes on errors of many types
        # Letter case tells a prefix, as in mPa and MPa, so only whole words such as Volts are tried without it.
        return _parsed(spelling.lower()) if re.fullmatch(r"[A-Z][a-z]{3,}|PSI|BAR|Bar|RPM", spelling) else None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
