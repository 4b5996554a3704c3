"""Opening a VTK file: legacy, XML (serial, parallel or in blocks) or VTKHDF."""

import os
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py

from data.readers.contents import listed_file, reading
from data.readers.formats.vtk import datasets
from data.readers.series import blocks
from data.readers.series.snapshots import Snapshot, Step, time_in_title
from data.support import vtk
from data.support.errors import InputError
from data.support.hdf5 import open_hdf5, refuse_outside_references

_COMPOSITES = {
    "vtkMultiBlockDataSet": "MultiBlockData",
    "vtkPartitionedDataSet": "PartitionedDataSet",
    "vtkPartitionedDataSetCollection": "PartitionedDataSetCollection",
    **dict.fromkeys(["vtkOverlappingAMR", "vtkNonOverlappingAMR", "vtkHierarchicalBoxDataSet"], "UniformGridAMR"),
}
_MESHES = ("ImageData", "RectilinearGrid", "StructuredGrid", "UnstructuredGrid", "PolyData", "HyperTreeGrid")
_END = "roe_end_of_file"


def snapshot(step: Step | Path) -> Snapshot:
    """The values of a file or a step. A step's parts are files, each with the time to take if it holds several."""
    found, times, notes = [], [], list[str]()
    for path, time in [(step, None)] if isinstance(step, Path) else step.parts:
        with reading(path, "VTK"):
            data = _load(path, time)
            with vtk.complaints_raised():
                found += datasets.blocks_of(data, path, notes)
            stated = datasets.time_of(data)
            times.append(_title_time(path) if stated is None and _is_legacy(path) else stated)
    return blocks.snapshot_of(found, str(step), times[0], tuple(dict.fromkeys(notes)))


def times_in(path: Path) -> tuple[float, ...]:
    """The times of a file that holds several steps, as VTKHDF's do."""
    if _is_legacy(path):
        return ()
    with reading(path, "VTK"), vtk.complaints_raised():
        reader = _reader(path)
        reader.UpdateInformation()
        key = vtk.part("CommonExecutionModel").vtkStreamingDemandDrivenPipeline.TIME_STEPS()
        return reader.GetOutputInformation(0).Get(key) or ()


def _load(path: Path, time: float | None) -> Any:
    if _is_legacy(path):
        return _load_legacy(path)
    with vtk.complaints_raised():
        reader = _reader(path)
        reader.Update() if time is None else reader.UpdateTimeStep(time)
    return reader.GetOutputDataObject(0)


def _is_legacy(path: Path) -> bool:
    with path.open("rb") as file:
        return b"# vtk" in file.read(12).lower()


def _title_time(path: Path) -> float | None:
    with path.open("rb") as file:
        file.readline(256)
        return time_in_title(file.readline(256).decode("latin-1"))


def _load_legacy(path: Path) -> Any:
    reader = vtk.part("IOLegacy").vtkGenericDataObjectReader()
    for kind in ("Scalars", "Vectors", "Normals", "Tensors", "ColorScalars", "TCoords", "Fields"):
        getattr(reader, f"ReadAll{kind}On")()  # else only the first of each kind is read
    raw = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    header = rb"(?:[^\n]*\n){2}\s*ascii\s+dataset\s+(?:structured|unstructured|rectilinear|polydata)"
    last = (
        re.match(rb"(?s).*\s(point|cell)_data\s", raw, re.IGNORECASE) if re.match(header, raw, re.IGNORECASE) else None
    )
    if last:
        # Where text ends early or is no number, the library stops without a word and leaves arrays half filled.
        # So one more array is put at the end, to see whether it gets that far.
        raw += f"\nFIELD end 1\n{_END} 1 1 int\n0\n".encode()
    reader.ReadFromInputStringOn()
    reader.SetBinaryInputString(raw, len(raw))
    with vtk.complaints_raised():
        reader.Update()
    data = reader.GetOutputDataObject(0)
    if last:
        attributes = data.GetPointData() if last[1].lower() == b"point" else data.GetCellData()
        if not attributes.HasArray(_END):
            raise vtk.VtkError("its values end early, or one is no number")
        attributes.RemoveArray(_END)
    return data


def _reader(path: Path) -> Any:
    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            refuse_outside_references(file, path)
        reader = vtk.part("IOHDF").vtkHDFReader()
    else:
        kind = _checked_type(path, ())
        reader = getattr(vtk.part("IOXML"), f"vtkXML{_COMPOSITES.get(kind, kind)}Reader")()
    if hasattr(reader, "SetMaximumLevelsToReadByDefault"):
        reader.SetMaximumLevelsToReadByDefault(0)  # all levels of refinement, and not just the coarsest
    reader.SetFileName(os.fsencode(path))
    return reader


def _checked_type(path: Path, within: tuple[Path, ...]) -> str:
    """An XML file's type. The files that it names must exist beside it: the library would go anywhere, or skip them."""
    with path.open("rb") as file:
        head = file.read(4096)
        file.seek(max(0, path.stat().st_size - 4096))
        tail = file.read()
    if not (match := re.search(rb"<VTKFile\b[^>]*?\btype\s*=\s*[\"'](\w+)", head)):
        raise vtk.VtkError("it has no VTK header")
    if b"</VTKFile" not in tail:  # the library would hand over uncompressed arrays that are only partly filled
        raise vtk.VtkError("it ends before its closing tag")
    if re.search(rb"\bTimeValues\s*=\s*[\"']\s*[^\s\"']+\s+[^\s\"']", head):
        # For every step but the first, the library hands over memory that it never filled.
        raise InputError(f"{path} holds several time steps in one XML file. Save a file for each step, or VTKHDF.")
    kind = match[1].decode()
    if kind in _MESHES:
        return kind
    if kind not in _COMPOSITES and kind.removeprefix("P") not in _MESHES:
        raise InputError(f"{path} holds a VTK {kind}, which is no mesh with values. Save a mesh, or a table as CSV.")
    if path in within:
        raise InputError(f"{path} lists itself as one of its parts. Export it again.")
    # Only field data can follow the list, and as raw bytes they are no XML.
    listing, appended, _ = path.read_bytes().partition(b"<AppendedData")
    for element in ElementTree.fromstring(listing + b"</VTKFile>" * bool(appended)).iter():
        if name := element.get("Source") or element.get("file"):
            _checked_type(listed_file(path, name), (*within, path))
    return kind
