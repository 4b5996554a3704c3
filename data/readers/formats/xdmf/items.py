"""XDMF's `DataItem`: where some values lie, and reading them."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from data.readers.contents import listed_file, reading
from data.readers.formats.xdmf.document import Document, attribute
from data.support.errors import InputError
from data.support.hdf5 import open_hdf5, read_values

_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u", "short": "i", "ushort": "u"}


@dataclass(frozen=True, eq=False)
class Item:
    """Values that are not read yet.

    Attributes:
        form: "xml", "hdf", "binary", or "join" for `parts` set side by side as components.
        text: The values themselves, or their data set's name in an HDF5 file.
        slab: The part that is meant.
    """

    form: str
    shape: tuple[int, ...] = ()
    text: str = ""
    file: Path = Path()
    dtype: str = "f4"
    seek: int = 0
    slab: tuple[slice, ...] = ()
    parts: tuple["Item", ...] = ()

    def read(self) -> np.ndarray:
        """The values, in the shape in which they are stored."""
        if self.form == "join":
            return np.stack([part.read().ravel() for part in self.parts], axis=1)
        if self.form == "hdf":
            with open_hdf5(self.file) as file, reading(self.file, "HDF5"):
                return read_values(self._data_set(file), self.slab)
        if self.form == "xml":
            values = np.array(self.text.split(), float)
        else:
            if self.seek + math.prod(self.shape) * np.dtype(self.dtype).itemsize > self.file.stat().st_size:
                raise InputError(f"{self.file} is truncated: it is smaller than its index says. Copy it again.")
            values = np.fromfile(self.file, self.dtype, math.prod(self.shape), offset=self.seek)
        return values.reshape(self.shape or -1)[self.slab]

    def _data_set(self, file: h5py.File) -> h5py.Dataset:
        item = file
        for name in filter(None, self.text.split("/")):
            link = item.get(name, getlink=True)
            if link is None:
                raise InputError(f"{self.file} has no '{self.text}', which its index lists. Copy both again.")
            if not isinstance(link, h5py.HardLink):
                raise InputError(
                    f"{self.file}: '{self.text}' is a link, and may refer to another file. Store the values."
                )
            item = item[name]
        if item.external or item.is_virtual:
            raise InputError(f"{self.file}: '{self.text}' refers to another file. Store the values in the file.")
        return item


def items_in(document: Document, parent: Element) -> tuple[Item, ...]:
    """The data items of an element."""
    return tuple(_item(document, element) for element in document.children(parent, "DataItem"))


def _item(document: Document, element: Element) -> Item:
    kind, text = attribute(element, "ItemType", "Type", default="Uniform").lower(), (element.text or "").strip()
    if kind == "hyperslab":
        selection, whole = items_in(document, element)
        starts, strides, counts = selection.read().reshape(3, -1).astype(int).tolist()
        return replace(
            whole, slab=tuple(slice(a, a + b * n, b) for a, b, n in zip(starts, strides, counts, strict=True))
        )
    if kind == "function" and re.fullmatch(
        r"JOIN\((\$\d+,)*\$\d+\)", call := attribute(element, "Function").replace(" ", "").upper()
    ):
        parts = items_in(document, element)
        return Item("join", parts=tuple(parts[int(number)] for number in re.findall(r"\d+", call)))
    form, index = attribute(element, "Format", default="XML").lower(), document.file_of(element)
    if kind in ("function", "coordinates", "collection", "tree") or form not in ("xml", "hdf", "hdf5", "binary"):
        raise InputError(f"{index}: a DataItem of type {kind} and format {form} is not read. Write its values out.")
    shape = tuple(int(size) for size in attribute(element, "Dimensions").split())
    if form == "xml":
        return Item(form, shape, text)
    if form == "binary":
        if (compression := attribute(element, "Compression", default="Raw")).lower() != "raw":
            raise InputError(f"{index}: binary values compressed with {compression} are not read. Save them as HDF5.")
        number = attribute(element, "NumberType", "DataType", default="Float").lower()
        size = 1 if "char" in number else 2 if "short" in number else attribute(element, "Precision", default="4")
        order = {"big": ">", "little": "<"}.get(attribute(element, "Endian").lower(), "=")
        seek = int(attribute(element, "Seek", default="0"))
        return Item(form, shape, file=listed_file(index, text), dtype=f"{order}{_KINDS[number]}{size}", seek=seek)
    name, _, key = text.rpartition(":/") if ":/" in text else text.rpartition(":")
    return Item("hdf", shape, key, listed_file(index, name))
