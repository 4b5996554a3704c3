"""What is written: fields at their times, which arrive a block at once."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive steps.

    Attributes:
        fields: Each (steps, *field_shape): `states`, and perhaps the bounds `lower` and `upper`.
        series: Each (steps,), such as `alarm`, `parameters/mu`, `outputs/hot` and `outputs/hot:lower`, or (steps, p)
            with a value for each reading.
    """

    fields: dict[str, np.ndarray]
    series: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Record:
    """Fields at `times` (T,), which are dates or numbers in `time_units`. The blocks are read once.

    `readings` names the columns of the series that have a value for each reading, and `units` gives the unit of
    each series that has one.
    """

    times: np.ndarray
    blocks: Iterable[Block]
    time_units: str = ""
    readings: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)

    def spans(self) -> Iterator[tuple[slice, Block]]:
        """Each block with its steps."""
        start = 0
        for block in self.blocks:
            stop = start + len(block.fields["states"])
            yield slice(start, stop), block
            start = stop


def bare(series: str) -> str:
    """A series' name without its group, for formats that have no groups."""
    return re.sub(r"^(parameters|outputs)/", "", series)


def joined(words: Sequence[str]) -> str:
    """A name that NetCDF and zip files accept."""
    return re.sub(r"[^\w.+-]|^\W", "_", "_".join(filter(None, words)))
