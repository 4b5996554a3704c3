"""What an estimator needs of a microcontroller, and how much of that the user can spare."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from data.support.errors import InputError

KB = 1024  # as chips' data sheets and linkers count
_UNITS = {"": 1, "k": KB, "m": KB**2}
_LABELS = {"flash": "flash", "ram": "RAM"}
_EXAMPLE = "as in --budget '{flash: 32KB, ram: 8KB}'"


def kilobytes(size: float) -> str:
    """A number of bytes for people, such as "18.4 KB"."""
    return f"{size / KB:,.1f} KB".replace(".0 ", " ")


@dataclass(frozen=True)
class Footprint:
    """What a step's C export needs on a Cortex-M4.

    Attributes:
        flash: The bytes of its constants, its code and the library routines that it calls.
        ram: The bytes of its state, and of the stack during a step.
        operations: The arithmetic operations in a step. A multiplication and an addition count as one each.
    """

    flash: int = 0
    ram: int = 0
    operations: int = 0

    def __add__(self, other: "Footprint") -> "Footprint":
        return Footprint(self.flash + other.flash, self.ram + other.ram, self.operations + other.operations)

    def __str__(self) -> str:
        return f"{kilobytes(self.flash)} of flash and {kilobytes(self.ram)} of RAM"


@dataclass(frozen=True)
class Budget:
    """The most bytes of flash and of RAM that a step's C export may take. What the user left out is infinite."""

    flash: float = math.inf
    ram: float = math.inf

    @classmethod
    def parse(cls, sizes: Mapping[str, object]) -> "Budget":
        """The budget of a mapping such as `{flash: 32KB, ram: 8KB}`. A plain number counts bytes."""
        if not isinstance(sizes, Mapping) or not sizes:
            raise InputError(f"--budget is a mapping with the keys flash, ram or both, {_EXAMPLE}, not '{sizes}'.")
        for key in sizes:
            if str(key).lower() not in _LABELS:
                spaced = " Put a space after each colon." if ":" in str(key) else ""
                raise InputError(f"--budget has no key '{key}'. Its keys are flash and ram, {_EXAMPLE}.{spaced}")
        return cls(**{key.lower(): _bytes(key, size) for key, size in sizes.items()})

    def share(self, footprint: Footprint) -> float:
        """The larger of the shares of the flash and of the RAM that a footprint takes."""
        return max(footprint.flash / self.flash, footprint.ram / self.ram)

    def holds(self, footprint: Footprint) -> bool:
        """Whether a footprint fits."""
        return self.share(footprint) <= 1

    def __str__(self) -> str:
        limits = {label: getattr(self, key) for key, label in _LABELS.items()}
        return " and ".join(f"{kilobytes(size)} of {label}" for label, size in limits.items() if size < math.inf)


def _bytes(key: str, size: object) -> float:
    found = re.fullmatch(r"(\d+(?:\.\d*)?|\.\d+)\s*(?:([km])i?)?(?:b|bytes)?", str(size).strip().lower())
    if not found or (count := float(found[1]) * _UNITS[found[2] or ""]) < 1:
        raise InputError(
            f"--budget: '{size}' is no size for {key}. Give a positive number of bytes, KB or MB, {_EXAMPLE}."
        )
    return count
