"""What `roe train` can answer before PyTorch is loaded: its help, and mistakes that need no data.

Both come from a catalogue that `make catalogue` writes from the real parser. Only what is certainly wrong is refused
here. Whatever is in doubt goes on to that parser, which checks everything again.
"""

import difflib
import glob
import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

import configs
from configs.arguments import SOURCES, layered, presets_line, refuse_unusable, within
from configs.baselines import built_in, own_classes
from data.support.errors import InputError

HELP, SETTINGS = configs.CATALOGUE / "help.txt", configs.CATALOGUE / "settings.json"
WIDTH = 100


def help_text() -> str:
    """All that `--help` prints."""
    return f"{HELP.read_text(encoding='utf-8')}\n{textwrap.fill(presets_line(), WIDTH, break_on_hyphens=False)}"


def refuse_mistakes(arguments: Sequence[str]) -> None:
    """Raise `InputError` for an unknown preset, flag or file, or a value of the wrong kind or size."""
    composed, flags = layered(arguments, {})
    catalogue, given = json.loads(SETTINGS.read_text(encoding="utf-8")), dict([*_flat(composed), *_flagged(flags)])
    if any(name.endswith(("help", "print_config")) for name in given):
        return
    known = dict(catalogue["flags"])
    for section in configs.CLASSES:  # a class that a flag names, or a user's own, may take anything
        own = None if section in given else catalogue["classes"].get(str(given.get(f"{section}.class_path")))
        known |= {f"{section}.": {}} if own is None else own
    for name, value in given.items():
        if name in known:
            _check_value(name, value, known[name])
        elif not name.endswith(".class_path") and ".dict_kwargs" not in name:
            _check_name(name, known, catalogue["lightning"])
    refuse_unusable(given)
    _check_data(given)
    if isinstance(baselines := given.get("baselines"), list):
        own_classes(baselines)
        for name in built_in(baselines) or ():
            if name not in catalogue["baselines"]:
                raise InputError(
                    f"--baselines: there is no '{name}'. Choose from {', '.join(catalogue['baselines'])}, or give a "
                    f"class of your own by its path, as in mine.Nearest.{_if_just_added()}"
                )


def _flat(settings: Mapping[str, Any], section: str = "") -> Iterator[tuple[str, Any]]:
    """The settings of a YAML file, by the names of their flags."""
    for key, value in settings.items():
        if isinstance(value, Mapping) and (not section or key == "init_args"):
            yield from _flat(value, section or f"{key}.")
        else:
            yield f"{section}{key}", value


def _flagged(words: Sequence[str]) -> Iterator[tuple[str, Any]]:
    for word, after in zip(words, [*words[1:], ""], strict=False):
        if word.startswith("--"):
            name, equals, text = word[2:].partition("=")
            try:
                value = yaml.safe_load(text if equals else after)
            except (yaml.YAMLError, ValueError):
                value = {}  # a kind that is not judged here
            yield name.replace(".init_args.", ".", 1), value


def _check_name(name: str, known: Mapping[str, Any], lightning: str) -> None:
    """Refuse an unknown flag. One may be cut short, or reach into another, as `--trainer.callbacks.monitor` does."""
    bare = re.split("[+:]", name)[0]
    if any(other.startswith(bare) or bare.startswith(f"{other.removesuffix('.')}.") for other in known):
        return
    if name.startswith("trainer."):
        from importlib.metadata import version

        if version("lightning") != lightning:
            return
    close = difflib.get_close_matches(name, known, 1) or [other for other in known if other.endswith(f".{name}")]
    raise InputError(
        f"There is no setting --{name}. {f'Did you mean --{close[0]}? ' if close else ''}{_where_listed()}"
    )


def _check_value(name: str, value: Any, entry: Mapping[str, Any]) -> None:
    if isinstance(value, str) and "words" in entry and value not in entry["words"] and not _is_number(value):
        raise InputError(f"--{name} takes {entry['takes']}, not '{value}'. {_where_listed()}")
    elif type(value) in (int, float) and "range" in entry:
        within(*entry["range"], **{name.partition(".")[2]: value})


def _check_data(given: Mapping[str, Any]) -> None:
    """Refuse a missing file or an impossible rank, by calling the code that would refuse it later."""
    from data.systems import SYSTEMS

    for split in SOURCES:
        sources = given.get(f"data.{split}")
        for source in sources if isinstance(sources, list) else [sources]:
            if isinstance(source, str) and source not in (*SYSTEMS, "null") and not _exists(source):
                from data.sources import open_source

                open_source([source])
    if type(rank := given.get("data.rank")) is int and rank < 1:
        from estimators.reduction.pipeline import Reduction

        Reduction(rank=rank)


def _exists(source: str) -> bool:
    return source.startswith("~") or Path(source).exists() or any(glob.iglob(source, recursive=True))  # noqa: PTH207


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _where_listed() -> str:
    return f"`roe train --help` lists the settings.{_if_just_added()}"


def _if_just_added() -> str:
    """Advice for someone who works in a clone of the repository, where the code can be ahead of the catalogue."""
    in_clone = (configs.PRESETS.parent / "Makefile").exists()
    return " If you have just added it to the code, run `make catalogue`." if in_clone else ""
