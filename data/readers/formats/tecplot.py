"""Tecplot's zones as the steps of a series."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from data.mesh import Mesh, in_space, positions_of, unstructured
from data.readers.series.blocks import Block, snapshot_of
from data.readers.series.snapshots import Snapshot
from data.support.errors import InputError
from data.tables import cells
from data.tables.exports.tecplot import Zone, zones_in
from data.tables.files import read_text
from data.tables.roles import counts_up, direction

_VTK_TYPES = {"lineseg": 3, "triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "brick": 12}
_TIME_IN_TITLE = re.compile(r"(?<![a-z])(?:t|time|zeit) *[=:]? *([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)")


@dataclass(frozen=True, eq=False)
class Step:
    """The zones of one time."""

    path: Path
    time: float | None
    zones: tuple[Zone, ...]

    def __str__(self) -> str:
        return f"{self.path}, zone {self.zones[0].number}"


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
    times = [zone.time for zone in zones]
    if len(set(times)) == 1:
        titled = [_TIME_IN_TITLE.search(zone.title.lower()) for zone in zones]
        times = [float(match[1]) for match in titled if match] if all(titled) and not times[0] else times
    if len(stated := sorted({time for time in times if time is not None})) > 1:
        steps: dict[float | None, list[Zone]] = {}
        for zone, time in zip(zones, times, strict=True):
            steps.setdefault(time, []).append(zone)
        return [Step(path, time, tuple(steps[time])) for time in stated]
    first = positions_of(_block(zones[0], path).mesh)
    again = (i for i, zone in enumerate(zones) if i and np.array_equal(positions_of(_block(zone, path).mesh), first))
    parts = next(again, len(zones))
    time = times[0] if parts == len(zones) else None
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


def snapshot(step: Step | Path) -> Snapshot:
    """The values of a step, or of a file that holds one."""
    if isinstance(step, Path):
        if len(steps := steps_in(step)) != 1:
            raise InputError(f"{step} holds {len(steps)} steps, where the other files hold one. Give it by itself.")
        (step,) = steps
    return snapshot_of([_block(zone, step.path) for zone in step.zones], str(step), step.time)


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
