"""Columns of a table that describe its points, as an index or an elevation does, and so are the same at every time."""

import re
from dataclasses import replace

import numpy as np

from data.readers.contents import TIME_NAMES, Array
from data.readers.series.snapshots import read_together
from data.tables import cells

_COMPONENT = re.compile(r".*[:_][0-8]")  # of one of ParaView's vectors, which stay whole
_OF_THE_POINTS = re.compile(r"depth|level|elev(ation)?|alt(itude)?|height|flags?|mask|[ijk]|(area|normal) [xyz]")


def with_fixed_aside(arrays: dict[str, Array]) -> dict[str, Array]:
    """Set aside the columns (time, points) that are the same in the first two steps and the last.

    One with a single value may be a quantity at rest, so its name decides. If the table gives no positions, the
    columns that differ from point to point stand in for them.
    """
    fields = {name: array for name, array in arrays.items() if not array.aside}
    lengths = {array.shape[0] for array in fields.values()}
    if len(fields) < 2 or len(lengths) > 1 or (length := lengths.pop()) < 3:
        return arrays
    stored = [array.values for array in fields.values()]
    spans = (slice(0, 2), slice(length - 1, length))
    blocks = zip(*(read_together(stored, [(span, slice(None))] * len(stored)) for span in spans), strict=True)
    samples = {name: np.concatenate(own) for name, own in zip(fields, blocks, strict=True)}
    uniform = {name for name, values in samples.items() if not (np.fmax.reduce(values, 1) > values.T).any()}
    still = [name for name, values in samples.items() if _is_still(values)]
    reasons = {name: "a time" for name in uniform - set(still) if name != "T" and name.lower() in TIME_NAMES}
    if len(still) + len(reasons) == len(fields):
        return arrays
    still = [name for name in still if not _COMPONENT.fullmatch(name)]
    varied = {name: np.fmax.reduce(samples[name])[None] for name in still if name not in uniform}
    named = [name for name in still if _OF_THE_POINTS.fullmatch(cells.bare(name))]
    reasons |= dict.fromkeys([*varied, *named], "it never changes")
    placed = any(array.points or array.axes[1].labels for array in fields.values())
    points = {} if placed else {name.replace("/", "_"): values for name, values in varied.items()}
    return {
        name: replace(array, aside=reasons.get(name, array.aside), points=array.points or points)
        for name, array in arrays.items()
    }


def _is_still(values: np.ndarray) -> bool:
    """Whether values (steps, points) never change. At least one point must be known at all these steps."""
    return bool(np.isfinite(values).all(axis=0).any()) and not (np.fmax.reduce(values) > values).any()
