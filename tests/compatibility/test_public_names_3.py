"""The public names that came with format version 3. Names may be added here, but never changed or removed."""

import inspect
import pkgutil
from importlib import import_module

import pytest

from lightning_modules.cli import TrainingCLI

CALLS = {
    "estimators:Estimator.outputs": "state",
    "estimators:OutputTrack": "value lower upper",
    "estimators:Track": "outputs",
    "estimators.device:calibrate": "run logs references out",
    "estimators.device:evaluate": "run logs references",
    "estimators.studies:load_study": "",
    "lightning_modules:fit": "readings controls outputs baselines",
}
FLAGS = {
    "calibrate": "references out estimator",
    "evaluate": "log references",
    "prepare": "resample outputs",
    "export": "prefix platforms",
    "ablate": "table",
    "rig": "out",
}
TRAIN = "budget boundaries search_minutes data.outputs data.weights data.resample"


@pytest.mark.parametrize("name", CALLS)
def test_a_call_keeps_its_arguments(name):
    assert set(CALLS[name].split()) <= inspect.signature(pkgutil.resolve_name(name)).parameters.keys()


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(command):
    known = import_module(f"estimators.cli.{command}").parser()._option_string_actions
    assert {f"--{flag}" for flag in FLAGS[command].split()} <= known.keys()


@pytest.mark.parametrize("preset", ["cold-plate", "kolmogorov", "spirals"])
def test_a_preset_keeps_its_name_and_settings(preset):
    assert set(TRAIN.split()) <= set(TrainingCLI(["--config", preset], {}).config.keys())
