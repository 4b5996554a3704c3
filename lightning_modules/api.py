"""Training from Python, on arrays or xarray objects."""

import inspect
import json
import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

import configs
import estimators
from configs.baselines import built_in, own_classes
from data.support.errors import InputError
from estimators.report import results
from estimators.runs.files import CONFIG, INPUTS
from estimators.runs.folders import new_folder
from lightning_modules.inputs import Inputs


def fit(
    train: Any,
    *,
    test: Any = None,
    validation: Any = None,
    sensors: Any = None,
    config: str | Sequence[str] = "best",
    out: str | Path = "runs/fit",
    settings: Mapping[str, Any] | None = None,
    readings: Any = None,
    controls: Any = None,
    outputs: Any = None,
    baselines: Sequence[Any] | None = None,
    **data: Any,
) -> estimators.Estimator:
    """Train as `roe train` does, into a run's folder, and return the saved estimator.

    Args:
        train: An array (time, *field_shape), an xarray object or a path, or a list of them. So are `test` and
            `validation`. What is not a path is copied to `out/inputs`, so that `config.yaml` repeats the run.
        sensors: A count, flat indices, coordinates (p, d) in the order of the field's axes, a matrix C (p, n), or a
            table of names and coordinates as a DataFrame or a path.
        config: Presets or files, from left to right.
        settings: Any other flags, as in `{"trainer.max_epochs": 10, "seed_everything": 1}`. A class may stand for
            its path, as in `{"policy": MyPolicy}`.
        readings: What the sensors recorded: an array (time, p), a DataFrame, an xarray object or a table's path, or
            a list with one for each trajectory. Where `test` or `validation` is given too, a mapping gives each split
            its own, as in `{"train": ..., "test": ...}`.
        controls: The control inputs, in the same forms. Row k acted during the step that ends at snapshot k.
        outputs: Series that were recorded beside the field, in the same forms, or what `--data.outputs` takes.
        baselines: What `--baselines` takes. An estimator of your own may also be given as its class, or as an
            instance, which is then fitted in place.
        data: The `--data` flags by their short names, as in `rank=20, noise=0.1`.
    """
    # Imported here, so that importing this package loads no Lightning.
    from lightning_modules.cli import TrainingCLI
    from lightning_modules.run import train as run_training

    layers = [configs.read(name) for name in (*configs.DEFAULTS, *([config] if isinstance(config, str) else config))]
    sources = {"train": train, "validation": validation, "test": test}
    inputs = Inputs.of(sources, sensors, {"readings": readings, "controls": controls, "outputs": outputs}, data)
    given = {f"data.{key}": value for key, value in inputs.flags.items() if value is not None}
    given |= dict(settings or {}) | ({} if baselines is None else {"baselines": baselines})
    objects = _named_baselines(given)
    composed = configs.compose([*layers, json.loads(json.dumps(given, default=_plain))])

    # DDP runs the caller's script again in each process. Only the first has a folder, and the others wait for it.
    several = {"devices", "num_nodes", "strategy"} & set(composed.get("trainer") or ())
    trainer = TrainingCLI([], composed).trainer if several else None
    if trainer is not None and not trainer.is_global_zero:
        with tempfile.TemporaryDirectory() as scratch:
            composed = configs.compose([composed, inputs.write_sensors(Path(scratch)), {"ckpt_path": None}])
            run_training(settings=composed, datasets=inputs.datasets, objects=objects)
        return estimators.load(trainer.strategy.broadcast(Path()))

    with new_folder(Path(out)) as folder:
        try:
            copies = inputs.write(folder / INPUTS)  # this also marks the folder as taken until the run holds it
        except BaseException:
            shutil.rmtree(folder / INPUTS, ignore_errors=True)
            raise
    try:
        composed = configs.compose([composed, copies, {"out": str(folder), "ckpt_path": "last"}])
        if finished := run_training(settings=composed, datasets=inputs.datasets, objects=objects):
            results.show(*finished)
    finally:
        if not (folder / CONFIG).exists():  # the input was refused
            shutil.rmtree(folder / INPUTS, ignore_errors=True)
    return estimators.load(folder if trainer is None else trainer.strategy.broadcast(folder.absolute()))


def _named_baselines(settings: dict[str, Any]) -> dict[str, Any]:
    """Put a class path in place of each class or instance among the baselines, and return those objects by name.

    A notebook's class may have no path by which it can be imported, so the run is handed the object itself.
    """
    if (listed := settings.get("baselines")) is None:
        return {}
    listed = list(listed) if isinstance(listed, list | tuple) else [listed]
    settings["baselines"] = [item if isinstance(item, str | Mapping) else _entry(item) for item in listed]
    own = [item for item, entry in zip(listed, settings["baselines"], strict=True) if not built_in([entry])]
    pairs = zip(own_classes(json.loads(json.dumps(settings["baselines"], default=_plain))), own, strict=True)
    return {named.name: item for named, item in pairs if not isinstance(item, str | Mapping)}


def _entry(estimator: Any) -> dict[str, Any]:
    """How `config.yaml` names a class, or an instance with the plain arguments that it keeps as attributes."""
    if inspect.isclass(estimator):
        return {"class_path": _plain(estimator)}
    kept = {name: getattr(estimator, name, None) for name in inspect.signature(type(estimator)).parameters}
    plain = {name: value for name, value in kept.items() if isinstance(value, str | Real | list | tuple)}
    return {"class_path": _plain(type(estimator)), "init_args": json.loads(json.dumps(plain, default=_plain_or_text))}


def _plain_or_text(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)


def _plain(value: Any) -> Any:
    """What stands in a configuration file for a path, a class or an array."""
    if inspect.isclass(value):
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if (array := np.asarray(value)).dtype == object:
        raise InputError(
            f"A {type(value).__name__} cannot be stored among the settings. Give a class, and its arguments apart, as "
            "in settings={'policy': MyPolicy, 'policy.width': 8}."
        )
    return array.tolist()
