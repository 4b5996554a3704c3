"""Tecplot's zones as the steps of a series."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from data.mesh import Mesh, in_space, positions_of, unstructured
from data.readers.series.blocks import Block, snapshot_of
from data.readers.series.snapshots import Snapshot, Step, by_time
from data.support.errors import InputError
from data.tables import cells
from data.tables.exports.tecplot import Zone, zones_in
from data.tables.files import read_text
from data.tables.roles import counts_up, direction

_VTK_TYPES = {"lineseg": 3, "triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "brick": 12}
_TIME_IN_TITLE = re.compile(r"(?<![a-z])(?:t|time|zeit) *[=:]? *([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)")


def steps_in(path: Path) -> list[Step]:
    """Zones of one time are the parts of a step. Without times, zones that repeat the first one's points are steps.

    There are no steps in a file without positions, or with time as a direction of a zone. Such a file is a table.
    """
    zones = zones_in(read_text(path), str(path))
    if not any(direction(name) in ("x", "y", "z") for name in zones[0].values):
        return []
    if clock := _clock(zones):
        if any(np.ptp(zone.values[clock]) for zone in zones):
            return []
        zones = [_timed_by(zone, clock) for zone in zones]
    stranded = any(zone.strand for zone in zones)
    # Strand 0 marks a zone as static, but only beside others: files without strands give it to every zone.
    times = [None if zone.strand == 0 and stranded else zone.time for zone in zones]
    if len(set(times)) == 1:
        titled = [_TIME_IN_TITLE.search(zone.title.lower()) for zone in zones]
        times = [float(match[1]) for match in titled if match] if all(titled) and not times[0] else times
    timed = list(zip(times, zones, strict=True))
    if len(steps := by_time((time, None, zone) for time, zone in timed if time is not None)) > 1:
        static = tuple(f"zone {z.number} '{z.title}' (static: it has no time)" for time, z in timed if time is None)
        return [Step(path, time, tuple(own), static) for time, own in steps.items()]
    first = positions_of(_block(zones[0], path).mesh)
    again = (i for i, zone in enumerate(zones) if i and np.array_equal(positions_of(_block(zone, path).mesh), first))
    parts = next(again, len(zones))
    time = next((time for time in times if time is not None), None) if parts == len(zones) else None
    return [Step(path, time, tuple(zones[at : at + parts])) for at in range(0, len(zones), parts)]


def _clock(zones: list[Zone]) -> str | None:
    """The variable that holds the time. A `t` may be a temperature, so it must repeat even steps equally often."""
    for name in (name for name in zones[0].values if all(name in zone.values for zone in zones)):
        if cells.bare(name) in ("time", "solution time"):
            return name
        if re.fullmatch(r"t( ?[(\[]s[)\]])?", name) and all(zone.time is None for zone in zones):
            times, counts = np.unique(np.concatenate([zone.values[name] for zone in zones]), return_counts=True)
            if counts.min() == counts.max() > 1 and counts_up(times):
                return name
    return None


def _timed_by(zone: Zone, clock: str) -> Zone:
    values = {name: own for name, own in zone.values.items() if name != clock}
    return replace(
        zone, time=zone.time or float(zone.values[clock][0]), values=values, on_cells=zone.on_cells - {clock}
    )


def snapshot(step: Step) -> Snapshot:
    """The values of a step."""
    return snapshot_of([_block(zone, step.path) for zone in step.parts], str(step), step.time, step.left_out)


def _block(zone: Zone, path: Path) -> Block:
    names = {way: name for name in reversed(zone.values) if (way := direction(name)) in ("x", "y", "z")}
    if not names or set(names.values()) & zone.on_cells:
        raise InputError(f"{path}, zone {zone.number} has no positions at its nodes. Export X and Y with the values.")
    count = len(zone.values[next(iter(names.values()))])
    points = np.stack([zone.values[names[way]] if way in names else np.zeros(count) for way in "xyz"], axis=1)
    if zone.cells is None:
        mesh = Mesh("structured", {"dimensions": np.array(zone.sizes), "points": in_space(points)})
    else:
        types, sizes = (np.full(len(zone.cells), value) for value in (_VTK_TYPES[zone.kind], zone.cells.shape[1]))
        mesh = unstructured(points, types, sizes, zone.cells)
    fields = {name: values for name, values in zone.values.items() if name not in names.values()}
    on_cells = {name: fields.pop(name) for name in zone.values if name in zone.on_cells}
    return Block(mesh, fields, on_cells)
