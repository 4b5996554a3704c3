"""A step of a simulation as blocks of a mesh with values at their points and cells, as VTK, XDMF and Tecplot have."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from data import mesh as meshes
from data.mesh import Mesh
from data.readers.series.snapshots import Snapshot, components, xyz
from data.support.errors import InputError

_BOOKKEEPING = re.compile(
    r"vtk.*|gmsh:.*|(global|pedigree|original)? ?(cell|node|point|element|patch|proc|process|object|block|region"
    r"|material|cellentity)[ _]?ids?|ids?|(mpi[ _])?rank|partition|subdomain|normals|tcoords|is ?valid|chc",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Block:
    """A mesh with its arrays, each (points or cells, ...)."""

    mesh: Mesh
    on_points: dict[str, np.ndarray] = field(default_factory=dict)
    on_cells: dict[str, np.ndarray] = field(default_factory=dict)


def snapshot_of(blocks: Sequence[Block], where: str, time: Any = None, left_out: tuple[str, ...] = ()) -> Snapshot:
    """Point data, then cell data, each through all the blocks that have it. Repeated names get `@cells`."""
    fields: dict[str, np.ndarray] = {}
    points, built, aside = {}, {}, dict[str, str]()
    repeated = {name for block in blocks for name in block.on_points}
    for on in ("points", "cells"):
        parts = [replace(block.mesh, on=on) for block in blocks]
        held: dict[str, dict[int, np.ndarray]] = {}
        for number, block in enumerate(blocks):
            for name, values in masked(block.on_points if on == "points" else block.on_cells).items():
                for key, column in components(name + "@cells" * (on == "cells" and name in repeated), values).items():
                    held.setdefault(key, {})[number] = column
                    aside |= {key: "bookkeeping"} if is_bookkeeping(name) else {}
        shared = {}
        for name, columns in held.items():
            if (owners := tuple(columns)) not in shared:
                shared[owners] = xyz(np.concatenate([meshes.positions_of(parts[number]) for number in owners]))
            fields[name], points[name] = np.concatenate(list(columns.values())), shared[owners]
            if len(fields[name]) != (count := len(points[name]["x"])):
                raise InputError(f"{where}: '{name}' has {len(fields[name])} values for {count} {on}. Export it again.")
            built[name] = partial(meshes.joined, [parts[number] for number in owners])
    if not fields:
        raise InputError(f"{where} holds no values at points or cells{''.join(f'; {note}' for note in left_out)}.")
    return Snapshot(fields, points, time, aside=aside, meshes=dict(built), left_out=left_out)


def is_bookkeeping(name: str) -> bool:
    """Whether an array numbers or marks the mesh, and is no quantity on it."""
    return bool(_BOOKKEEPING.fullmatch(name))


def masked(data: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays with NaN wherever one of them marks a point as invalid."""
    # Resampling in VTK writes zeros at the points that lie outside the mesh, and DaVis where it found no vector.
    # TSI's Insight gives such a vector a choice code, CHC, that is not positive.
    marks = [name for name in data if re.fullmatch("vtkvalidpointmask|is ?valid|chc", name.lower())]
    if not marks or (valid := np.all([np.ravel(data[name]) > 0 for name in marks], axis=0)).all():
        return data
    return {name: values if name in marks else np.where(valid, values.T, np.nan).T for name, values in data.items()}
