"""The arguments of `roe train`, as far as they can be read and checked without PyTorch."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import configs
from data.support.errors import InputError

SOURCES = ("train", "validation", "test")
# Lightning offers these only where it steps the optimiser itself. By name: the values that mean "off", and our setting.
AUTOMATIC_ONLY = {"gradient_clip_val": ((None, 0), "gradient_norm"), "accumulate_grad_batches": ((1,), "episodes")}


def layered(arguments: Sequence[str], settings: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Merge the presets and files, and return them with the other flags. A resumed run begins with its own."""
    early = argparse.ArgumentParser(prog="roe train", add_help=False, allow_abbrev=False)
    early.add_argument("-c", "--config", action="append", default=[])
    early.add_argument("--out")
    early.add_argument("--ckpt_path")
    for key in SOURCES:  # several words, as a shell makes of a glob
        early.add_argument(f"--data.{key}", dest=key, nargs="+")
    known, flags = early.parse_known_args(arguments[1:] if list(arguments[:1]) == ["fit"] else arguments)
    saved = [str(Path(known.out, "config.yaml"))] if known.ckpt_path == "last" and known.out else []
    layers = [
        configs.read(name) for name in (*configs.DEFAULTS, *filter(lambda p: Path(p).is_file(), saved), *known.config)
    ]
    places = {key: value for key in ("out", "ckpt_path") if (value := getattr(known, key)) is not None}
    for key in SOURCES:
        if words := getattr(known, key):
            listed = len(words) == 1 and words[0].startswith("[") and not Path(words[0]).exists()
            places[f"data.{key}"] = words if len(words) > 1 else _list(words[0]) if listed else words[0]
    return configs.compose([*layers, settings, places]), flags


def refuse_unusable(given: Any) -> None:
    """Refuse settings that are well formed but of no use here. `given.get` takes a flag's name, as in `data.rank`."""
    for name, (usual, ours_instead) in AUTOMATIC_ONLY.items():
        if given.get(f"trainer.{name}", usual[0]) not in usual:
            raise InputError(f"--trainer.{name} does not apply to these modules. Use --model.{ours_instead}.")
    if str(precision := given.get("trainer.precision")) not in ("None", "32", "32-true", "64", "64-true"):
        raise InputError(
            f"--trainer.precision {precision} has too few digits for errors of a few per cent, and the "
            "networks are too small to gain from it. Leave it out."
        )
    if given.get("ckpt_path") == "last" and not given.get("out"):
        raise InputError("--ckpt_path last needs --out, the folder of the run that is to go on.")
    if isinstance(threads := given.get("threads"), int) and not 1 <= threads <= 1024:
        raise InputError(f"--threads must lie between 1 and 1024, not {threads}.")


class OutOfRange(InputError):
    """A setting of the model lies outside its range. The catalogue learns each range from this error."""

    setting: str
    bounds: tuple[float, float]


def within(least: float, most: float, **settings: float) -> None:
    """Refuse settings of the model that lie outside a range."""
    for name, value in settings.items():
        if not least <= value <= most:
            error = OutOfRange(f"--model.{name} is {value:g}, but must lie between {least:g} and {most:g}.")
            error.setting, error.bounds = name, (least, most)
            raise error


def presets_line() -> str:
    """The last line of the command's help."""
    return f"Presets: {', '.join(configs.names())}."


def _list(text: str) -> str | list[str]:
    """`[a.h5,b.h5]` as a list. A glob such as `[ab].h5` stays as it is."""
    return [item.strip(" \"'") for item in text[1:-1].split(",")] if text.endswith("]") else text
