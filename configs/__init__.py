"""Presets and studies that ship with the package, and how configuration files compose."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from data.support.errors import InputError
from data.tables.text import decode

PRESETS = Path(__file__).parent
STUDIES = PRESETS / "studies"
CATALOGUE = PRESETS / "catalogue"  # written by `make catalogue`
DEFAULTS = ("mlp", "ppo")
CLASSES = ("model", "policy")  # the sections that name a class, whose arguments are their settings
SECTIONS = ("data", "trainer", "wandb")  # the other sections
WHOLE = ("parameters", "outputs")  # mappings of the user's own names, which replace an earlier one and may hold dots
# By class, the settings that came after the first release, at the values with which a run of that release is repeated.
ADDED_SETTINGS = {"lightning_modules.ppo.PPO": {"branches": 0}}


def names(folder: Path = PRESETS) -> list[str]:
    """The shipped presets, or with STUDIES the shipped studies."""
    return sorted(path.stem for path in folder.glob("*.yaml"))


def read(name: str, folder: Path = PRESETS) -> dict[str, Any]:
    """The settings in a YAML file, or else in the shipped file of that name.

    A file with the key `extends` holds only what it changes in the preset that this key names.
    """
    path = Path(name) if Path(name).is_file() else folder / f"{name}.yaml"
    if not path.is_file():
        raise InputError(f"'{name}' is neither a file nor one of: {', '.join(names(folder))}.")
    try:
        settings = yaml.safe_load(decode(path.read_bytes(), str(path)).replace("\xa0", " "))  # as pasted from a page
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {error}") from error
    if not isinstance(settings, dict | None):
        raise InputError(f"{path} must hold settings as `key: value` lines.")
    if not settings or "extends" not in settings:
        return _as_it_was_run(settings or {})
    if (base := settings.pop("extends")) not in names(folder):
        raise InputError(f"{path} extends {base!r}, which is not one of: {', '.join(names(folder))}.")
    return compose([read(str(folder / f"{base}.yaml"), folder), settings])


def _as_it_was_run(settings: dict[str, Any]) -> dict[str, Any]:
    """Complete the `config.yaml` of an older run, so that a setting which was added since does not change that run."""
    model = settings.get("model")
    if "ckpt_path" in settings and isinstance(model, dict) and isinstance(model.get("init_args"), dict):
        model["init_args"] = ADDED_SETTINGS.get(str(model.get("class_path")), {}) | model["init_args"]
    if "ckpt_path" in settings and isinstance(data := settings.get("data"), dict) and "weights" not in data:
        data["starts"] = "paper" if data.get("starts") is None else data["starts"]
    return settings


def compose(layers: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Merge settings from left to right, however each is spelled. A section that names another class starts afresh."""
    merged: dict[str, Any] = {}
    for layer in map(spelled_out, layers):
        for key, value in layer.items():
            if key in CLASSES and isinstance(value, dict) and isinstance(old := merged.get(key), dict):
                if "class_path" in old and value.get("class_path", old["class_path"]) != old["class_path"]:
                    del merged[key]
            elif key == "baselines" and isinstance(value, dict):
                value = _with_arguments(merged.get(key), value)
            _merge(merged, {key: value})
    return merged


def spelled_out(layer: Mapping[str, Any]) -> dict[str, Any]:
    """The same settings in their one full form: nested, with each class as a `class_path` and its `init_args`.

    So `policy: mine.Shred` with `policy.width: 8` means the same in whichever order the two keys stand.
    """
    full: dict[str, Any] = {}
    for dotted, value in layer.items():
        key, _, rest = str(dotted).partition(".")
        value = _nested({rest: value} if rest else value)
        if key in CLASSES:
            value = _class_section(key, value)
        elif key in SECTIONS and isinstance(value, str):  # as in `data: mine.yaml`
            value = _nested(read(value))
        elif key == "baselines" and isinstance(value, dict) and isinstance(full.get(key), list):
            value = _with_arguments(full[key], value)
        elif key == "baselines" and isinstance(value, list) and isinstance(full.get(key), dict):
            value = _with_arguments(value, full[key])
        _merge(full, {key: value})
    return full


def _nested(value: Any) -> Any:
    """A value in whose mappings each dotted key has become a mapping within a mapping."""
    if not isinstance(value, Mapping):
        return value
    nested: dict[str, Any] = {}
    for dotted, item in value.items():
        key, _, rest = str(dotted).partition(".")
        item = {rest: item} if rest else item
        _merge(nested, {key: item if key in WHOLE else _nested(item)})
    return nested


def _merge(target: dict[str, Any], changes: Mapping[str, Any]) -> None:
    for key, value in changes.items():
        if isinstance(value, Mapping) and key not in WHOLE:
            target[key] = dict(target[key]) if isinstance(target.get(key), dict) else {}
            _merge(target[key], value)
        else:
            target[key] = value


def _class_section(section: str, value: Any) -> Any:
    """A policy or a way of training in full, from a class's path or name, a preset, a file, or bare arguments."""
    if isinstance(value, str) and (value in names() or Path(value).is_file()):
        stored = read(value)
        if section not in stored and not Path(value).is_file():
            raise InputError(f"{section}: the preset '{value}' names no {section}. Give it as a config instead.")
        return _class_section(section, _nested(stored.get(section, stored)))
    value = {"class_path": value} if isinstance(value, str) else value
    if not isinstance(value, dict):
        return value  # the parser has the words for it
    full = {key: item for key, item in value.items() if key in ("class_path", "init_args", "dict_kwargs")}
    if bare := {key: item for key, item in value.items() if key not in full}:
        _merge(full, {"init_args": bare})
    if isinstance(name := full.get("class_path"), str) and "." not in name:
        shipped = (read(preset).get(section, {}).get("class_path", "") for preset in names())
        full["class_path"] = next((path for path in shipped if path.endswith(f".{name}")), name)
    return full


def _with_arguments(baselines: Any, arguments: Mapping[str, Any]) -> list[Any]:
    """The list of baselines after settings such as `baselines.Nearest.count`, which go to the user's class so named."""
    entries = list(baselines) if isinstance(baselines, list) else []
    paths = [str(entry.get("class_path") if isinstance(entry, dict) else entry) for entry in entries]
    for name, given in arguments.items():
        found = [place for place, path in enumerate(paths) if path.endswith(f".{name}")]
        if not found or not isinstance(given, dict):
            raise InputError(
                f"baselines.{name}: list a class of that name in `baselines`, as in [mine.{name}], and then set its "
                f"arguments as baselines.{name}.ARGUMENT."
            )
        for place in found:
            entry = dict(entries[place]) if isinstance(entries[place], dict) else {"class_path": paths[place]}
            _merge(entry, _class_section("baselines", given))
            entries[place] = entry
    return entries
