"""Writes what `roe train` needs to give its help, and to refuse mistakes, without loading PyTorch.

python -m lightning_modules.catalogue
"""

import json
import math
import re
import typing
from importlib.metadata import version
from pkgutil import resolve_name
from types import NoneType, UnionType
from typing import Any, Literal

from jsonargparse import ArgumentParser, DefaultHelpFormatter

import configs
from configs.arguments import OutOfRange
from data.support.atomic import write_text
from estimators.zoo import BASELINES
from lightning_modules.cli import TrainingCLI

COLUMNS = 98
PLAIN = {int: "a whole number", float: "a number", bool: "true or false", NoneType: "null"}


class _Formatter(DefaultHelpFormatter):
    """Lays the help out at one width, whatever the terminal in which the catalogue is written."""

    def __init__(self, prog: str) -> None:
        super().__init__(prog, width=COLUMNS)


def catalogue() -> tuple[dict[str, Any], str]:
    """The settings, and the help. The settings hold each flag's description, so they change whenever the help does."""
    classes = {}
    for preset in map(configs.read, configs.names()):
        for section in configs.CLASSES:
            path = preset.get(section, {}).get("class_path")
            if path and path not in classes:
                classes[path] = _settings_of(resolve_name(path), section)
    parser = TrainingCLI([], {}).parser
    parser.epilog = None  # the presets are listed as the command runs
    parser.formatter_class = _Formatter
    text = parser.format_help()
    flags = {name: entry for name, entry in _flags(parser).items() if name not in configs.CLASSES}
    settings = {"lightning": version("lightning"), "baselines": list(BASELINES), "flags": flags, "classes": classes}
    return settings, text


def _settings_of(kind: type, section: str) -> dict[str, Any]:
    """The flags that a policy or a way of training adds to its section, with what each takes."""
    parser = ArgumentParser()
    parser.add_class_arguments(kind, section)
    flags = {
        name: {key: value for key, value in entry.items() if key in ("takes", "words")}
        for name, entry in _flags(parser).items()
        if name.startswith(f"{section}.")
    }
    for name, entry in flags.items():
        if "number" in entry.get("takes", "") and (bounds := _range(kind, name.partition(".")[2])):
            entry["range"] = list(bounds)
    return flags


def _flags(parser: ArgumentParser) -> dict[str, Any]:
    """A parser's flags by name, each with its description and with what it takes."""
    flags = {}
    for action in parser._actions:
        for option in action.option_strings:
            if re.fullmatch(r"--[\w.]+", option) and not option.endswith(("help", "print_shtab")):
                described = {"help": f"{action.help} ({action.default})"} if hasattr(action, "_typehint") else {}
                flags[option[2:]] = described | _takes(getattr(action, "_typehint", None) or Any)
    # A section's own flag, such as --data, takes a whole mapping. Listing it would let any name below it pass.
    return {name: entry for name, entry in flags.items() if not any(other.startswith(f"{name}.") for other in flags)}


def _takes(hint: Any) -> dict[str, Any]:
    """Describe a flag that takes only numbers and fixed words, and list the words. Any other flag gives nothing."""
    kinds, words = list[str](), list[str]()
    for part in typing.get_args(hint) if typing.get_origin(hint) in (typing.Union, UnionType) else [hint]:
        if typing.get_origin(part) is Literal:
            words += map(str, typing.get_args(part))
        elif part in PLAIN:
            kinds.append(PLAIN[part])
        else:
            return {}
    return {"takes": " or ".join(sorted(kinds) + words), "words": words}


def _range(kind: type, name: str) -> tuple[float, float] | None:
    """The range that a class states as it refuses a negative setting, if it also refuses what lies just outside."""
    error = _refusal(kind, name, -1000)
    if error is None:
        return None
    outside = [round(value) for value in (error.bounds[0] - 1, error.bounds[1] + 1) if math.isfinite(value)]
    # A class may round a setting before it checks it.
    return error.bounds if all(_refusal(kind, name, value) for value in outside) else None


def _refusal(kind: type, name: str, value: int) -> OutOfRange | None:
    """The error that a class raises if this value of a setting is out of its range."""
    try:
        kind(**{name: value})
    except OutOfRange as error:
        return error if error.setting == name else None
    return None


def main() -> None:
    """Write both files, with a line for each flag."""
    settings, text = catalogue()
    write_text(configs.CATALOGUE / "settings.json", _lines(settings) + "\n")
    write_text(configs.CATALOGUE / "help.txt", text)


def _lines(value: Any, indent: str = "") -> str:
    """JSON with each innermost mapping on one line, so that a changed flag is a changed line."""
    if not isinstance(value, dict) or not any(isinstance(item, dict) for item in value.values()):
        return json.dumps(value, ensure_ascii=False)
    rows = (f"{indent} {json.dumps(key)}: {_lines(item, indent + ' ')}" for key, item in value.items())
    return "{\n" + ",\n".join(rows) + f"\n{indent}}}"


if __name__ == "__main__":
    main()
