"""The XML of an XDMF file, with the XIncludes and references that its writers use in place of repeating a mesh."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from data.readers.contents import listed_file
from data.support.errors import InputError

_DEEPEST = 20


class Document:
    """An index and those that it includes. `file_of` tells which of them an element came from."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._tops: dict[Path, Element] = {}
        self._files: dict[Element, Path] = {}
        self._found: dict[tuple[Path, str], list[Element]] = {}
        self.root = self._top(path)[0]

    def file_of(self, element: Element) -> Path:
        """The file that holds an element, against which the names in it count."""
        return self._files[element]

    def children(self, parent: Element, tag: str, depth: int = 0) -> Iterator[Element]:
        """The children of one kind, each include or reference replaced by what it stands for."""
        for child in parent:
            yield from (element for element in self._resolved(child, depth) if element.tag == tag)

    def _resolved(self, element: Element, depth: int) -> Iterator[Element]:
        file, reference = self._files[element], attribute(element, "Reference")
        if element.tag.endswith("}include"):
            file = listed_file(file, element.attrib["href"]) if element.get("href") else file
            pointer = element.get("xpointer", "/*")
        elif reference:
            pointer = (element.text or "").strip() if reference.upper() == "XML" else reference
        else:
            yield element
            return
        if (file, pointer) not in self._found:
            self._found[file, pointer] = _select(self._top(file), pointer)
        if depth > _DEEPEST or not self._found[file, pointer]:
            raise InputError(f"{self.path}: the reference {pointer!r} leads nowhere. Write the grid out in its place.")
        for target in self._found[file, pointer][: 1 if reference else None]:
            yield from self._resolved(target, depth + 1)

    def _top(self, file: Path) -> Element:
        """An element above a file's root, from which absolute paths start."""
        if file not in self._tops:
            self._tops[file] = Element("top")
            self._tops[file].append(ElementTree.parse(file).getroot())
            self._files |= dict.fromkeys(self._tops[file].iter(), file)
        return self._tops[file]


def attribute(element: Element, *names: str, default: str = "") -> str:
    """The first of several spellings of an attribute, in any letter case."""
    given = {key.lower(): value for key, value in element.attrib.items()}
    return next((given[name.lower()].strip() for name in names if name.lower() in given), default)


def _select(top: Element, pointer: str) -> list[Element]:
    """Enough of XPath for XDMF: steps by tag, filtered by an attribute, a number, or `self::A or self::B`."""
    if numbers := re.fullmatch(r"element\(((?:/\d+)+)\)", pointer):
        pointer = re.sub(r"\d+", r"*[\g<0>]", numbers[1])
    found = [top]
    for slashes, tag, filters in re.findall(r"(//?)([\w*]+)((?:\[[^\]]*\])*)", pointer):
        parents = [below for element in found for below in element.iter()] if slashes == "//" else found
        found = []
        for parent in parents:
            matches = [child for child in parent if tag in ("*", child.tag)]
            for test in re.findall(r"\[([^\]]*)\]", filters):
                if test.strip().isdigit():
                    matches = matches[int(test) - 1 : int(test)]
                elif named := re.fullmatch(r"\s*@(\w+)\s*=\s*[\"'](.*)[\"']\s*", test):
                    matches = [child for child in matches if child.get(named[1]) == named[2]]
                else:
                    matches = [child for child in matches if child.tag in re.findall(r"self::(\w+)", test)]
            found += matches
    return found
