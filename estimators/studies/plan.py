"""A study's file, and the runs that it stands for."""

import hashlib
import itertools
import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import configs
from configs.baselines import own_classes
from data.support.errors import InputError
from data.support.limits import check_limit

ALIASES = {
    "p": "data.sensors",
    "sensors": "data.sensors",
    "rank": "data.rank",
    "noise": "data.noise",
    "lambda": "model.action_penalty",
    "gamma": "model.gamma",
    "epochs": "trainer.max_epochs",
} | {name: name for name in ("baselines", "beta_q", "budget", "dynamics", "method")}
KEYS = ("title", "base", "grid", "grids", "seeds", "quick", "figures")
SHARED = {"data.share": True, "report": False, "trainer.enable_progress_bar": False}

Layer = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """One run of a study. `labels` is its place on each axis of the grid, and `settings` a whole configuration."""

    labels: dict[str, str]
    seed: int
    settings: Layer

    @property
    def subject(self) -> str:
        """The estimator whose scores the study reports: the one that `method` names."""
        return str(self.settings.get("method", "policy"))

    @property
    def name(self) -> str:
        """The name of its folder. The digest in it makes a run whose settings have changed a new one."""
        digest = hashlib.sha256(json.dumps(self.settings, sort_keys=True, default=str).encode()).hexdigest()[:8]
        words = re.sub(r"[^\w.]+", "-", "-".join(self.labels.values()), flags=re.ASCII).strip("-.")[:80]
        return f"{words or 'run'}-seed{self.seed}-{digest}"

    @property
    def own_estimators(self) -> list[str]:
        """The names under which the user's own classes among its baselines are scored."""
        return [own.name for own in own_classes(self.settings.get("baselines"))]


@dataclass(frozen=True)
class Study:
    """The runs that a study's file asks for. `figures` is "paper" where the paper's figures are to be drawn."""

    name: str
    title: str
    jobs: list[Job]
    figures: str | None = None

    @property
    def axes(self) -> list[str]:
        """The names of the axes of all its grids, in the order in which they first appear."""
        return list(dict.fromkeys(axis for job in self.jobs for axis in job.labels))


def read_study(source: str, quick: bool = False) -> Study:
    """Read a shipped study or a YAML file. `quick` takes its `quick` section, one seed and very short training."""
    spec, name = configs.read(source, configs.STUDIES), Path(source).stem
    if quick:
        spec |= spec.get("quick") or {}
    if unknown := [key for key in spec if key not in KEYS]:
        raise InputError(f"{source}: there is no section '{unknown[0]}'. A study has: {', '.join(KEYS)}.")
    grids, seeds = spec.get("grids") or [spec.get("grid")], spec.get("seeds", [0])
    if not isinstance(grids, list) or not all(isinstance(grid, dict) and grid for grid in grids):
        raise InputError(f"{source}: `grid` must give a list of values for each axis, as in `p: [1, 2, 4]`.")
    planned = []
    for grid in grids:
        axes = {str(axis): values for axis, values in grid.items()}
        own = axes.pop("seed", axes.pop("seeds", axes.pop("seed_everything", seeds)))
        own = range(own) if isinstance(own, int) else own
        if not (isinstance(own, range) or (isinstance(own, list) and all(isinstance(s, int) for s in own))) or not own:
            raise InputError(f"{source}: `seeds` must be a count, or a list of whole numbers.")
        planned.append(
            ({axis: _choices(axis, values, source) for axis, values in axes.items()}, own[: 1 if quick else None])
        )
    check_limit("runs in a study", sum(len(s) * math.prod(map(len, axes.values())) for axes, s in planned), source)

    start = [configs.read(preset) for preset in configs.DEFAULTS] + [SHARED, {"wandb.group": name}]
    base, last, jobs = _layers(spec.get("base") or {}, source), [configs.read("quick")] * quick, {}
    for axes, own in planned:
        places = _places(axes, start, base, source)
        for seed, (labels, settings) in itertools.product(own, places):
            job = Job(labels, seed, configs.compose([settings, *last, {"seed_everything": seed}]))
            jobs[job.name] = job
    return Study(name, str(spec.get("title", name)), list(jobs.values()), spec.get("figures"))


def _places(
    axes: dict[str, dict[str, list[Layer]]], start: list[Layer], base: list[Layer], source: str
) -> list[tuple[dict[str, str], Layer]]:
    """The labels and the settings of each place of a grid. Places that would train alike are refused."""
    places: dict[str, tuple[dict[str, str], Layer]] = {}
    for chosen in itertools.product(*(values.items() for values in axes.values())):
        labels = dict(zip(axes, (label for label, _ in chosen), strict=True))
        written = [*base, *(layer for _, layers in chosen for layer in layers)]
        settings = configs.compose([*start, *_by_precedence(written)])
        if settings.get("method") == "auto" and _asks_for_policy(written):
            settings["method"] = "policy"  # left to choose, `best` may train no policy at all
        key = json.dumps(settings, sort_keys=True, default=str)
        if key in places:
            other = places[key][0]
            axis = next(axis for axis in axes if other[axis] != labels[axis])
            raise InputError(
                f"{source}: on the axis '{axis}', '{other[axis]}' and '{labels[axis]}' would train the same run. "
                "A setting overrides every preset, and a later axis an earlier one. Remove what overrides this axis."
            )
        places[key] = labels, settings
    return list(places.values())


def _by_precedence(layers: list[Layer]) -> list[Layer]:
    """Presets, then the classes that settings name, then the other settings.

    A layer that names another class drops the arguments before it. In this order a preset never undoes a setting,
    and an argument such as `policy.hidden` reaches whichever class the run ends up with.
    """
    presets, classes, settings = list[Layer](), list[Layer](), list[Layer]()
    for layer in layers:
        if not isinstance(layer, _Setting):
            presets.append(layer)
            continue
        for key, value in layer.items():
            names_class = key in configs.CLASSES and (not isinstance(value, dict) or "class_path" in value)
            names_class |= key in [f"{section}.class_path" for section in configs.CLASSES]
            (classes if names_class or key == "baselines" else settings).append({key: value})
    return [*presets, *classes, *settings]


def _asks_for_policy(written: list[Layer]) -> bool:
    """Whether the study's author names a policy or sets its arguments, and names no method."""
    own = [layer for layer in written if isinstance(layer, _Setting) or layer.keys() == {"policy"}]
    sections = {str(key).partition(".")[0] for layer in own for key in layer}
    return "policy" in sections and "method" not in sections


class _Setting(dict):
    """A layer that the study's author spelled out, as opposed to a preset."""


def _choices(axis: str, values: Any, source: str) -> dict[str, list[Layer]]:
    """The layers that each label of an axis stands for.

    An axis is a setting with its values, a list of presets, or labels that each stand for presets and settings.
    """
    labelled = isinstance(values, dict) and bool(values)
    listed = list(values.values()) if labelled else values if isinstance(values, list) else [values]
    if not listed:
        raise InputError(f"{source}: the axis '{axis}' has no values.")
    labels = list(map(str, values)) if labelled else [_label(axis, value) for value in listed]
    if len(set(labels)) < len(labels):
        raise InputError(f"{source}: the axis '{axis}' has a value twice. Remove one.")
    if axis in configs.CLASSES:
        layers = [_class_layers(axis, value, source) for value in listed]
    elif _is_setting(axis) and not labelled:
        layers = [_layers({axis: value}, source) for value in listed]
    elif labelled or all(isinstance(value, str | list) for value in listed):
        layers = [_layers(value, source) for value in listed]
    else:
        raise InputError(
            f"{source}: '{axis}' is not a setting. Write it in full, as data.rank, or use {', '.join(ALIASES)}."
        )
    return dict(zip(labels, layers, strict=True))


def _is_setting(axis: str) -> bool:
    return "." in axis or axis in ALIASES


def _label(axis: str, value: Any) -> str:
    """How a value is shown in tables and in the names of folders."""
    if isinstance(value, dict) and "class_path" in value:
        arguments = {key: item for key, item in value.items() if key not in ("class_path", "init_args")}
        arguments |= value.get("init_args") or {}
        return f"{value['class_path']}({', '.join(f'{key}={item}' for key, item in arguments.items())})"
    if isinstance(value, list) and (axis == "baselines" or not _is_setting(axis)):
        return "+".join(_label(axis, item) for item in value) or "none"
    return str(value)


def _class_layers(section: str, value: Any, source: str) -> list[Layer]:
    """The layers for one value of the axis `policy` or `model`, which may also be a class. It overrides `base`."""
    is_preset = isinstance(value, str) and (value in configs.names() or Path(value).is_file())
    if (isinstance(value, str) and not is_preset) or (isinstance(value, dict) and "class_path" in value):
        named = configs.spelled_out({section: value})
        if "." in str(named[section]["class_path"]):
            return [_Setting(named)]
    layers = _layers(value, source)
    presets = configs.compose(layer for layer in layers if not isinstance(layer, _Setting))
    return [_Setting({section: presets[section]}), *layers] if section in presets else layers


def _layers(value: Any, source: str) -> list[Layer]:
    """The layers of configuration that a preset's name, a mapping of settings, or a list of them stands for."""
    if isinstance(value, list):
        return [layer for item in value for layer in _layers(item, source)]
    if isinstance(value, str):
        return [configs.read(value)]
    if not isinstance(value, dict):
        raise InputError(f"{source}: {value!r} is neither a preset nor settings.")
    settings = _Setting({ALIASES.get(key, key): item for key, item in value.items() if key != "config"})
    return [*_layers(value.get("config", []), source), settings]
