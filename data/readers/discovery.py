"""Which files a source stands for, and the format of each."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

import h5py

from data.readers.formats.openfoam import case as openfoam
from data.readers.series.time_tables import without_companions
from data.support.errors import InputError
from data.support.hdf5 import open_hdf5
from data.systems import SYSTEMS
from data.tables import binary, text
from data.tables.exports import tecplot
from data.trajectories import natural_order

_BLOCKS = (".vtm", ".vtmb", ".vtpd", ".vtpc", ".vth", ".vthb")
SUFFIXES = {
    "HDF5": (".h5", ".hdf5", ".hdf", ".he5"),
    "NumPy": (".npy", ".npz"),
    "MATLAB": (".mat",),
    "NetCDF": (".nc", ".nc3", ".nc4", ".cdf", ".netcdf"),
    "GRIB": (".grib", ".grib1", ".grib2", ".grb", ".grb1", ".grb2"),
    "Zarr": (".zarr",),
    "CSV": (".csv", ".tsv", ".xlsx", ".lvm", ".tdms", ".mf4", ".parquet"),
    "Tecplot": (".tec", ".tp"),
    "VTK": (".vtk", ".vtkhdf", *(f".{p}vt{kind}" for kind in "upirs" for p in ("", "p")), ".htg", *_BLOCKS),
    "PVD": (".pvd", ".series"),
    "XDMF": (".xdmf", ".xmf", ".xdmf2", ".xmf2", ".xdmf3", ".xmf3"),
    "Exodus": (".e", ".exo", ".ex2", ".exii"),
    "OpenFOAM": (".foam", ".openfoam"),
}
SIGNATURES = {b"CDF": "NetCDF", b"GRIB": "GRIB", b"\x93NUMPY": "NumPy", b"MATLAB": "MATLAB", b"# vtk": "VTK"}
NOT_READ = {
    b"\x0e\x03\x13\x01": "an HDF4 file. Convert it with h4toh5",
    b"#!TDV": "a binary Tecplot file. Save it as Tecplot ASCII",
    b"#!SZPLT": "a binary Tecplot file. Save it as Tecplot ASCII",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"BZh": "compressed with bzip2. Unpack it",
    b"\x80\x04\x95": "a pickle, and unpickling can run code. Save it as .npz",
    b"\x80\x05\x95": "a pickle, and unpickling can run code. Save it as .npz",
}
_NOTES = re.compile(r"(readme|licen[cs]e|notes?|log|changelog|makefile|allrun|allclean)\b.*|.*\.log", re.IGNORECASE)
_TEXT = (".txt", ".dat", ".raw", ".xy", ".out", ".asc", ".plt", ".vec")
ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")


def expand(source: str | Path) -> list[Path]:
    """The files, Zarr stores and OpenFOAM cases that a file, a folder or a glob stands for."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111 - Path.expanduser raises on a name such as "~draft"
    if path.exists():
        return _within(path) if path.is_dir() and _by_name(path) is None else [path]
    matches = sorted(glob.glob(str(path), recursive=True), key=natural_order)  # noqa: PTH207 - it may be absolute
    if not matches:
        cause = "no file matches" if set("*?[") & set(str(path)) else "no such file or folder"
        raise InputError(f"{source}: {cause}. Check the path; the built-in systems are {', '.join(SYSTEMS)}.")
    if broken := [match for match in matches if not Path(match).exists()]:
        raise InputError(f"{broken[0]} is a link to a file that does not exist. Mend or remove it.")
    return [file for match in matches for file in expand(match)]


def format_of(path: Path) -> str:
    """The format's name, a key of `SUFFIXES`: by the file's first bytes where they tell, else by its name."""
    named = _by_name(path)
    if path.is_dir() or named == "OpenFOAM":
        return named or "OpenFOAM"
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Data are read more than once, so save them to a file.")
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: permission denied.") from error
    if not head:
        raise InputError(f"{path} is empty. Copy or export it again.")
    if named != "NetCDF" and head.startswith(b"CDF") and b"num_el_blk" in head:
        return "Exodus"
    if named != "CSV" and (signed := next((kind for mark, kind in SIGNATURES.items() if head.startswith(mark)), None)):
        return signed
    if binary.format_of(head):
        return "CSV"
    if other := next((what for mark, what in NOT_READ.items() if head.startswith(mark)), None):
        raise InputError(f"{path} is {other} first.")
    if named not in ("NetCDF", "MATLAB") and h5py.is_hdf5(path):
        with open_hdf5(path) as store:
            if "num_el_blk" in store:
                return "Exodus"
            return "VTK" if "VTKHDF" in store else "NetCDF" if "_NCProperties" in store.attrs else "HDF5"
    start = head.decode(text.marked_encoding(head) or "latin-1", "replace").replace("\r", "\n")
    if named in (None, "CSV") and tecplot.is_tecplot(start):
        return "Tecplot"
    if named is None and (root := re.search(r"<(Xdmf|VTKFile)\b( +type=.Collection)?", start)):
        return "XDMF" if root[1] == "Xdmf" else "PVD" if root[2] else "VTK"
    if named is None and ("\0" in start or start.lstrip()[:1] in "<{" or re.search(r"^FoamFile", start, re.MULTILINE)):
        raise InputError(f"{path} is in none of the formats that are read: {', '.join(SUFFIXES)}. Convert it to one.")
    return named or "CSV"


def without_listed(paths: Sequence[Path]) -> list[Path]:
    """An index stands for the files that it lists, so files of their kind beside it or below it are not read twice."""
    paths = without_companions(paths)
    kinds = {path: (_by_name(path), path.suffix.lower()) for path in paths}

    def rank(path: Path) -> int:
        kind, suffix = kinds[path]
        return 3 if kind == "PVD" else 2 if suffix in _BLOCKS else int(suffix.startswith(".pvt") or kind == "XDMF")

    highest: dict[tuple[Path, bool], int] = {}
    for path in filter(rank, paths):
        place = path.parent, kinds[path][0] == "XDMF"
        highest[place] = max(highest.get(place, 0), rank(path))
    return [
        path
        for path in paths
        if kinds[path][0] not in ("VTK", "HDF5")
        or all(highest.get((folder, kinds[path][0] == "HDF5"), 0) <= rank(path) for folder in path.parents)
    ]


def _by_name(path: Path) -> str | None:
    if path.is_dir():
        if any((path / mark).exists() for mark in ZARR_MARKS) or path.suffix == ".zarr":
            return "Zarr"
        return "OpenFOAM" if openfoam.is_case(path) else None
    return next((kind for kind, suffixes in SUFFIXES.items() if path.suffix.lower() in suffixes), None)


def _by_content(path: Path) -> str | None:
    if _NOTES.fullmatch(path.name):
        return None
    if not (path.suffix.lower() in _TEXT or re.search(r"\d", path.name)):
        with path.open("rb") as file:  # OpenFOAM names a file of probes after its field alone
            return "CSV" if file.read(9) == b"# Probe 0" else None
    try:
        return format_of(path)
    except InputError:
        if path.suffix.lower() in _TEXT or not path.stat().st_size:  # a step must never drop out unnoticed
            raise
        return None


def _within(folder: Path) -> list[Path]:
    paths = sorted((p for p in folder.iterdir() if not p.name.startswith(".")), key=lambda p: natural_order(p.name))
    kinds = {path: kind for path in without_listed(paths) if (kind := _by_name(path))}
    if lists := [path for path, kind in kinds.items() if kind == "PVD" and path.suffix.lower() == ".series"]:
        kinds = {path: kind for path, kind in kinds.items() if f"{path.suffix}.series" not in "".join(map(str, lists))}
        kinds |= dict.fromkeys(lists, "PVD")
    if not kinds:  # programs give their text exports all manner of suffixes, or none
        kinds = {path: kind for path in without_companions(paths) if path.is_file() and (kind := _by_content(path))}
    if not kinds and (steps := [path for path in paths if path.is_dir() and re.search(r"\d", path.name)]):
        return [file for step in steps for file in expand(step)]
    if not kinds:
        raise InputError(f"{folder} holds no data in a format that is read: {', '.join(SUFFIXES)}. Check the path.")
    if len(set(kinds.values())) > 1:
        patterns = ", ".join(sorted({f"'{folder}/*{path.suffix}'" if path.suffix else f"'{path}'" for path in kinds}))
        raise InputError(f"{folder} holds files of several formats. Choose one with a glob: {patterns}.")
    return list(kinds)
