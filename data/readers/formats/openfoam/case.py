"""OpenFOAM cases: the cell values of their volume fields, in ASCII or binary, compressed or not, decomposed or not.

foamlib parses the files and evaluates nothing, so `#codeStream`, `#calc` and `#include` stay inert text.
"""

import gzip
import re
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from data.mesh import Mesh
from data.readers.contents import Array, Axis, reading
from data.readers.formats.openfoam.polymesh import cell_centres, polyhedra
from data.readers.series import snapshots
from data.support.errors import InputError, log, require

COMPONENTS = {
    f"vol{kind}Field": width
    for kind, width in {"Scalar": 1, "Vector": 3, "SphericalTensor": 1, "SymmTensor": 6, "Tensor": 9}.items()
}
BASE_UNITS = ("kg", "m", "s", "K", "mol", "A", "cd")
GEOMETRY = dict.fromkeys(["C", "Cx", "Cy", "Cz", "ccx", "ccy", "ccz"], "m") | {
    "V": "m^3",
    "cellDist": "",
    "cellLevel": "",
}
"""What OpenFOAM's tools write about the mesh, with its units. In other units, `C` or `V` is a solver's own field."""
TIME = re.compile(r"-?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?")
MESH = Path("constant/polyMesh")


@dataclass(frozen=True, eq=False)
class _Field:
    """Reads one field at one time, from the case itself or else from its processors.

    Attributes:
        parts: Each processor's folder, and where its cells lie in the whole mesh.
    """

    name: str
    width: int
    cells: int
    parts: dict[Path, np.ndarray]

    def __call__(self, folder: Path) -> snapshots.Snapshot:
        values = np.empty((self.cells, self.width))
        if _find(folder / self.name) or not self.parts:
            values[:] = _internal_field(folder / self.name, self.cells, self.width)
        else:
            for part, cells in self.parts.items():
                values[cells] = _internal_field(part / folder.name / self.name, len(cells), self.width)
        return snapshots.Snapshot(snapshots.components(self.name, values))


def is_case(path: Path) -> bool:
    """Whether a folder is an OpenFOAM case."""
    return any((path / part).exists() for part in ("system/controlDict", MESH, "processor0" / MESH))


def read(case: Path) -> dict[str, Array]:
    """The volume fields of the last time, each (time, cells), in the order of the undecomposed mesh."""
    require("foamlib", "formats", f"Reading {case}")
    case = case.absolute()
    with reading(case, "an OpenFOAM case"):
        parts = _processors(case)
        roots = [case, *list(parts)[:1]]
        names = {f.name for root in roots for f in root.iterdir() if f.is_dir() and TIME.fullmatch(f.name)}
        times = sorted(names, key=float)
        if not parts and len(times) < 2 and any(case.glob("processors[0-9]*")):
            raise InputError(f"{case} is decomposed in the collated format. Run reconstructPar first.")
        if not times:
            raise InputError(f"{case} has no time folders. Run the solver first.")
        if any((root / time / "polyMesh").is_dir() for root in roots for time in times[1:]):
            log.warning(f"{case}: the mesh moves. Values are kept cell by cell, at the cells' first positions.")
        centres = _centres(case, times, parts)
        classes = {name: kind for root in roots for name, kind in _classes(root / times[-1]).items()}
        fields = [_Field(n, COMPONENTS[kind], len(centres), parts) for n, kind in classes.items() if kind in COMPONENTS]
        notes = [f"{name} (a {kind}, which is not read)" for name, kind in classes.items() if kind not in COMPONENTS]
        earlier = {name for root in roots for time in times[:-1][-1:] for name in _classes(root / time)} - set(classes)
        notes += [f"{name} (the last time lacks it)" for name in sorted(earlier)]
        files = {
            f.name: {t: path for r in roots[::-1] for t in times if (path := _find(r / t / f.name))} for f in fields
        }
        if len(times) > 1 and float(times[0]) == 0:
            try:
                for field in (field for field in fields if times[0] in files[field.name]):
                    field(case / times[0])
            except InputError as error:
                log.warning(f"Time {times.pop(0)} is left out. {error}")
        found: dict[str, Array] = {}
        for field in sorted(fields, key=lambda field: (-len(files[field.name]), field.name)):
            own = [time for time in times if time in files[field.name]]
            axis = Axis("time", np.array([float(time) for time in own]), "s", "marked", origin="the time folders")
            units = _units(files[field.name][own[-1]])
            arrays = snapshots.arrays([case / time for time in own], field, field(case / own[0]), axis, units)
            points = {name: values[None] for name, values in snapshots.without_flat(snapshots.xyz(centres)).items()}
            mesh = partial(_mesh, case, parts)
            aside = "the mesh's geometry" if GEOMETRY.get(field.name) == units else ""
            if field.name.endswith("_0") and field.name[:-2] in classes:
                aside = "a copy of the step before"
            for name, array in arrays.items():
                found[name] = replace(array, points=points, mesh=mesh, aside=aside, left_out=tuple(notes))
        return found


def _find(path: Path) -> Path | None:
    return next((file for file in (path, path.with_name(path.name + ".gz")) if file.is_file()), None)


def _entry(path: Path, key: str | None) -> Any:
    from foamlib import FoamFile

    if (file := _find(path)) is None:
        raise InputError(f"{path} is missing, so the case is incomplete. Copy or run it again.")
    with reading(file, "an OpenFOAM file"), warnings.catch_warnings(action="ignore"):
        return FoamFile(file)[key]


def _header(path: Path) -> bytes:
    with reading(path, "an OpenFOAM file"), gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        return file.read(4096)


def _classes(folder: Path) -> dict[str, str]:
    """The class of each field in the folder of one time, such as `volScalarField`."""
    classes = {}
    for path in sorted(folder.iterdir()) if folder.is_dir() else ():
        if path.is_file() and not (name := path.name.removesuffix(".gz")).endswith((".orig", "~")):
            if not (header := _header(path)):
                raise InputError(f"{path} is empty: the solver was stopped as it wrote. Remove that time's folder.")
            if match := re.search(rb"\bclass\s+(\w+Field(?:::Internal)?)\s*;", header):
                classes[name] = match[1].decode()
    return classes


def _internal_field(path: Path, cells: int, width: int) -> np.ndarray:
    entry = _entry(path, "internalField")
    try:
        values = np.asarray(entry, float)
    except (TypeError, ValueError):
        raise InputError(
            f"{path} gives its internalField by a macro or by code, which are never evaluated. Write the values out."
        ) from None
    if values.size not in (width, cells * width):
        raise InputError(f"{path} has {values.size // width} values for {cells} cells: it is of another mesh.")
    return np.broadcast_to(values.reshape(-1, width), (cells, width))


def _units(path: Path) -> str:
    # Taken from the head of the file, since foamlib would parse all its values for the sake of one line.
    match = re.search(rb"\bdimensions\s+\[([-0-9.\s]+)\]", _header(path))
    powers = zip(BASE_UNITS, map(float, match[1].split()) if match else (), strict=False)
    return " ".join(unit if power == 1 else f"{unit}^{power:g}" for unit, power in powers if power)


def _labels(entry: Any) -> np.ndarray:
    values = np.asarray(entry)
    # foamlib takes the 64-bit labels of a binary file for doubles.
    return values.view(np.int64) if values.dtype == np.float64 else values.astype(np.int64)


def _processors(case: Path) -> dict[Path, np.ndarray]:
    numbered = {int(f.name[9:]): f for f in case.glob("processor*") if f.name[9:].isdigit()}
    folders = [numbered[number] for number in sorted(numbered)]
    if missing := set(range(len(numbered))) - set(numbered):
        raise InputError(f"{case}: processor{min(missing)} is missing. Copy the whole case.")
    if not all(_find(folder / MESH / "cellProcAddressing") for folder in folders):
        # A mesh made in parallel has no undecomposed order, so the processors follow one another.
        ends = np.cumsum([0] + [len(_mesh_centres(folder)) for folder in folders])
        return {folder: np.arange(ends[i], ends[i + 1]) for i, folder in enumerate(folders)}
    parts = {folder: _labels(_entry(folder / MESH / "cellProcAddressing", None)) for folder in folders}
    if parts and not np.array_equal(cells := np.sort(np.concatenate(list(parts.values()))), np.arange(len(cells))):
        raise InputError(f"{case}: the processor folders do not cover the mesh, so one is missing. Copy them all.")
    return parts


def _centres(case: Path, times: list[str], parts: dict[Path, np.ndarray]) -> np.ndarray:
    if parts:
        centres = np.empty((sum(map(len, parts.values())), 3))
        for folder, cells in parts.items():
            centres[cells] = _mesh_centres(folder)
        return centres
    written = next(filter(None, (_find(case / time / "C") for time in times)), None)
    if written and _units(written) == GEOMETRY["C"] and _classes(written.parent).get("C") == "volVectorField":
        return np.asarray(_entry(written, "internalField"), float).reshape(-1, 3)
    return _mesh_centres(case)


def _mesh(case: Path, parts: dict[Path, np.ndarray]) -> Mesh | None:
    """The processors' meshes are set side by side, with their cells in the undecomposed order."""
    if not parts:
        return polyhedra([(*_poly_mesh(case), None)]) if _find(case / MESH / "points") else None
    return polyhedra([(*_poly_mesh(folder), cells) for folder, cells in parts.items()])


def _mesh_centres(root: Path) -> np.ndarray:
    return cell_centres(*_poly_mesh(root))


def _poly_mesh(root: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    if not _find(root / MESH / "points"):
        raise InputError(
            f"{root} has no mesh in {MESH}. Make the mesh, or for a case of several regions, export one with foamToVTK."
        )
    points, faces, owner, neighbour = (_entry(root / MESH / n, None) for n in ("points", "faces", "owner", "neighbour"))
    if b"faceCompactList" in _header(_find(root / MESH / "faces") or root):
        offsets, vertices = map(_labels, faces)
    else:
        # Where a face has more than four points, foamlib leaves the counts in among the lists.
        faces = [face for face in (faces[-1] if isinstance(faces, tuple) else faces) if np.ndim(face)]
        offsets, vertices = np.cumsum([0, *map(len, faces)]), np.concatenate(faces).astype(np.int64)
    return np.asarray(points, float), offsets, vertices, _labels(owner), _labels(neighbour)
