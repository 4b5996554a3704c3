"""What outside programs are written against. Names may be added here, but never changed or removed."""

import inspect
import pkgutil
from importlib import import_module

import pytest

import configs
from lightning_modules.cli import TrainingCLI

CALLS = {
    "estimators:load": "run name",
    "estimators:Estimator.init": "self start",
    "estimators:Estimator.step": "self state reading control",
    "estimators:Estimator.field": "self state points",
    "estimators:Estimator.run": "self readings controls state",
    "estimators:Estimator.estimate": "self readings controls",
    "estimators:Estimator.track": "self readings level controls",
    "estimators:Estimator.tracker": "self",
    "estimators:Estimator.forecast": "self state steps controls points",
    "estimators:Estimator.save_state": "self path state",
    "estimators:Estimator.load_state": "self path",
    "estimators:Tracker.assess": "self state level points",
    "estimators:Track": "field lower upper alarm parameters",
    "estimators.policies:check_policy": "policy dimensions",
    "estimators.policies:Dimensions": "readings controls modes forecast gain",
    "estimators.policies:Policy.build": "self dimensions",
    "estimators.policies:Policy.step": "self inputs estimate memory",
    "estimators.policies:HistoryPolicy.build_encoder": "self inputs",
    "estimators.policies:HistoryPolicy.encode": "self inputs memory",
    "lightning_modules:fit": "train test validation sensors config out settings",
    "data.sources:as_dataset": "obj variable time_axis parameters split dt",
}
FLAGS = {
    "evaluate": "data out variable time-axis noise missing dead starts wandb",
    "estimate": "out estimator points track level forecast dates step load-state save-state",
    "prepare": "out variable time-axis split parameter dt readings controls",
    "ablate": "out quick workers scheduler",
    "export": "format out estimator points no-check",
    "dashboard": "entity project",
}
TRAIN = {
    "": "seed_everything out ckpt_path baselines beta_q report threads",
    "wandb.": "mode project entity group",
    "data.": "train test validation variable time_axis dt parameters sensors sensor_variables forbidden noise rank "
    "centre scale starts scheduler share",
    "model.init_args.": "iterations episodes steps learning_rate optimiser decay gradient_norm cost action_penalty "
    "dropout damping scale_actions",
}
PRESETS = {
    "ppo": "gamma gae_lambda clip passes minibatch log_sigma mirrored critic critic_sees_truth running_normalisation "
    "kl_limit",
    "rollout": "carry start_from blend",
    "linear": "",
    "mlp": "layers activation skip",
    "window": "length head",
    "gru": "hidden embedding head",
    "lstm": "hidden embedding head",
    "attention": "length heads head_size head",
    "gain": "hidden",
    **dict.fromkeys(["best", "paper", "quick", "burgers", "burgers-actuated", "cylinder"], ""),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_call_keeps_its_arguments_in_their_order(name):
    assert (
        list(inspect.signature(pkgutil.resolve_name(name)).parameters)[: len(CALLS[name].split())]
        == CALLS[name].split()
    )


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(command):
    known = import_module(f"estimators.{command}").parser()._option_string_actions
    assert {f"--{flag}" for flag in FLAGS[command].split()} <= known.keys()


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_keeps_its_name_and_settings(preset):
    section = next(iter(configs.read(preset)))
    wanted = {prefix + name for prefix, names in TRAIN.items() for name in names.split()}
    wanted |= {f"{section}.init_args.{name}" for name in PRESETS[preset].split()}
    assert wanted <= set(TrainingCLI(["--config", preset], {}).config.keys())


def test_the_studies_keep_their_names():
    assert {"best", "noise", "paper", "policies", "sensors"} <= set(configs.names(configs.STUDIES))
