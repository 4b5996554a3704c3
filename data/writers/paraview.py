"""A series that ParaView opens: a `.pvd` file that lists one VTK file for each step, in a folder beside it."""

import errno
import os
import re
import uuid
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from data.layout import Layout
from data.mesh import VERTEX, VTK_CLASSES, Mesh, in_space, unstructured, vtk_data_set
from data.positions import canonical, numeric_positions
from data.support import vtk
from data.support.atomic import atomic, discard
from data.support.errors import InputError
from data.writers.records import Record, bare

_SUFFIXES = {"image": ".vti", "rectilinear": ".vtr", "structured": ".vts", "unstructured": ".vtu"}
_DIRECTIONS = {"x": 0, "longitude": 0, "y": 1, "latitude": 1, "z": 2}


def write_collection(path: Path, layout: Layout, records: dict[str, Record]) -> None:
    """Write the records one after the other. Dates become seconds since the first.

    The steps go to a folder of a new name, and the list is replaced last, so an earlier series stays whole until then.
    The list's draft is first that folder, so that the next call clears away whatever a killed one left.
    """
    mesh = layout.mesh or _mesh_of(layout, path)
    grid, kind, suffix = _data_set(mesh, layout, path), VTK_CLASSES[mesh.kind], _SUFFIXES[mesh.kind]
    writer = getattr(vtk.part("IOXML"), f"vtkXML{kind}Writer")()
    writer.SetInputData(grid)
    stem = re.sub(r"[^A-Za-z0-9_-]", "_", path.stem)[:64]
    earlier, folder = _earlier_steps(path, stem), path.with_name(f"{stem}-steps-{uuid.uuid4().hex[:8]}")
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    listing, start = ElementTree.SubElement(root, "Collection"), records[""].times[0]
    try:
        with atomic(path) as draft:
            draft.mkdir()
            for label, record in records.items():
                for span, block in record.spans():
                    for k, time in enumerate(record.times[span]):
                        number = float((time - start) / np.timedelta64(1, "s") if time.dtype.kind == "M" else time)
                        facts = {bare(name): series[k] for name, series in block.series.items()}
                        facts |= {"forecast": bool(label)} if len(records) > 1 else {}
                        _fill(grid, mesh, layout, {part: values[k] for part, values in block.fields.items()})
                        _stamp(grid, facts | {"TimeValue": number}, time)
                        name = f"{len(listing):06d}{suffix}"
                        _save(writer, draft / name, path)
                        ElementTree.SubElement(listing, "DataSet", timestep=repr(number), file=f"{folder.name}/{name}")
            draft.rename(folder)
            ElementTree.indent(root)
            ElementTree.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)
    except BaseException:
        discard(folder)
        raise
    for file in earlier:
        file.unlink(missing_ok=True)
    if earlier and earlier[0].parent.is_dir() and not any(earlier[0].parent.iterdir()):
        earlier[0].parent.rmdir()


def _earlier_steps(path: Path, stem: str) -> list[Path]:
    """The steps that an earlier call wrote for `path`. Files that another program listed there are left alone."""
    listed = path.read_text("utf-8", "replace") if path.is_file() else ""
    return [path.parent / name for name in re.findall(rf'file="({stem}-steps-[0-9a-f]{{8}}/\d+\.vt[irsu])"', listed)]


def _save(writer: Any, file: Path, target: Path) -> None:
    writer.SetFileName(os.fsencode(file))
    try:
        with vtk.complaints_raised():
            if not writer.Write() or writer.GetErrorCode():
                raise vtk.VtkError("the writer gave up")
    except vtk.VtkError as error:  # in a folder that was just made, nothing else fails
        raise OSError(errno.ENOSPC, f"{target} could not be written: {error}") from error


def _fill(grid: Any, mesh: Mesh, layout: Layout, fields: dict[str, np.ndarray]) -> None:
    """Components go together again as vectors, to which ParaView's filters need a third component."""
    data = grid.GetCellData() if mesh.on == "cells" else grid.GetPointData()
    vectors: dict[str, dict[int, int]] = {}
    for row, name in enumerate(layout.variables):
        match = re.fullmatch(r"(.+):(\d)", name)
        vectors.setdefault(match[1] if match else name, {})[int(match[2]) if match else -1] = row
    for part, values in fields.items():
        rows = values.reshape(len(layout.variables), -1)
        for name, components in vectors.items():
            if sorted(components) == list(range(len(components))) and len(components) > 1:
                whole = rows[[components[i] for i in range(len(components))]].T
                arrays = {name: in_space(whole) if len(components) == 2 else whole}
            else:
                arrays = {layout.variables[row]: rows[row] for row in components.values()}
            for key, array in arrays.items():
                data.AddArray(vtk.from_numpy(array, _plain(key if part == "states" else f"{key}_{part}")))


def _stamp(grid: Any, facts: dict[str, Any], time: Any) -> None:
    for name, value in facts.items():
        grid.GetFieldData().AddArray(vtk.from_numpy(np.atleast_1d(np.asarray(value, float)), _plain(name)))
    if time.dtype.kind == "M":
        date = vtk.part("CommonCore").vtkStringArray()
        date.SetName("date")
        date.InsertNextValue(str(time))
        grid.GetFieldData().AddArray(date)


def _plain(name: str) -> str:
    """The library puts names into its XML as they are, so marks that mean something there are replaced."""
    return re.sub(r'[<>&"\x00-\x1f]', "_", name)


def _mesh_of(layout: Layout, path: Path) -> Mesh:
    """For a source without cells: a grid where the field has axes, and loose points otherwise."""
    positions, shape = numeric_positions(layout), layout.space_shape
    positions = {name: values for name, values in positions.items() if name != "index"} or positions
    if len(shape) > 3:
        raise InputError(f"{path}: VTK has three directions, and the field has {len(shape)} axes. Write .nc or .h5.")
    slots: dict[int, str] = {}
    fastest_first = list(reversed(positions))
    for name in sorted(fastest_first, key=lambda name: canonical(name) not in _DIRECTIONS):
        free = [slot for slot in (_DIRECTIONS.get(canonical(name), 0), 0, 1, 2) if slot not in slots]
        slots |= dict.fromkeys(free[:1], name)
    count = layout.space_size
    points = np.stack([positions[slots[i]] if i in slots else np.zeros(count) for i in range(3)], axis=1)
    if len(shape) == 1 and layout.points:
        return unstructured(points, np.full(count, VERTEX), np.ones(count, int), np.arange(count))
    return Mesh("structured", {"dimensions": np.array([*shape[::-1], 1, 1][:3]), "points": points})


def _data_set(mesh: Mesh, layout: Layout, path: Path) -> Any:
    try:
        return vtk_data_set(mesh, layout.space_size)
    except (LookupError, ValueError, TypeError) as error:
        raise InputError(f"{path}: the stored mesh does not fit the field ({error}). Write .nc or .h5.") from error
