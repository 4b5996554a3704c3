"""The settings of a training run: presets, files and flags, parsed by LightningCLI."""

import copy
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from jsonargparse import ArgumentError
from lightning.pytorch import Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.plugins.environments import ClusterEnvironment, LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from configs.arguments import SOURCES, layered, presets_line, refuse_unusable
from data.cell_sizes import SOURCES as SIZE_SOURCES
from data.support.errors import InputError
from data.systems import SYSTEMS
from estimators.identification.local.geometry import Boundaries
from estimators.policies import Policy
from estimators.report.wandb_log import WandbRun, WandbSettings
from estimators.zoo.candidate import Kind, Method
from lightning_modules.base import Training
from lightning_modules.callbacks import check_monitored_early
from lightning_modules.checkpoints import HDF5Checkpoints, KeepCheckpoints
from lightning_modules.data_module import TrajectoryData
from lightning_modules.processes import usable_accelerator
from lightning_modules.progress import EarlierCurves, TrainingProgress, WandbCurves
from lightning_modules.user_modules import allow_named

TRAINER = {"max_epochs": 40, "accelerator": "cpu", "devices": 1, "enable_model_summary": False, "log_every_n_steps": 1}


class TrainingCLI(LightningCLI):
    """Parses the arguments, and builds the data module, the policy, the model and the trainer. It runs nothing."""

    model: Training
    datamodule: TrajectoryData

    def __init__(self, arguments: Sequence[str], settings: dict[str, Any]) -> None:
        description = (
            "Train an estimator and score it beside the baselines. --config takes a YAML file or a preset, and may "
            "be repeated; flags override them."
        )
        texts = {"prog": "roe train", "description": description, "epilog": presets_line()}
        composed, flags = layered(arguments, settings)
        allow_named([composed, *flags])
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "LightningCLI's args parameter")
                super().__init__(
                    Training,
                    TrajectoryData,
                    save_config_callback=None,
                    trainer_defaults=TRAINER,
                    seed_everything_default=0,
                    parser_kwargs=texts | {"exit_on_error": False},
                    subclass_mode_model=True,
                    args=["--config", json.dumps(composed, default=str), *flags] if arguments else composed,
                    run=False,
                    auto_configure_optimizers=False,
                    load_from_checkpoint_support=False,
                )
        except (ArgumentError, MisconfigurationException, ValueError, TypeError) as error:
            if isinstance(error, InputError) or isinstance(error.__cause__, InputError):
                raise InputError(str(error.__cause__ or error)) from error
            raise InputError(f"{error}\n`roe train --help` lists the settings.") from error

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        add = parser.add_argument
        parser.add_subclass_arguments(Policy, "policy", required=True)
        add("--out", type=str | None, help="The run's folder; by default runs/NAME. One in use gets a number added.")
        add(
            "--ckpt_path",
            type=str | None,
            help="last goes on with the run in --out; a checkpoint's path starts from it.",
        )
        add(
            "--method",
            type=Method,
            default="policy",
            help="The estimator: a policy, a nonlinear Kalman filter, that filter guided by a policy, an ensemble "
            "filter, or with auto whichever is best on the validation data.",
        )
        add(
            "--dynamics",
            type=Kind,
            default="auto",
            help="The model that the filter runs on, or that --method policy corrects. With auto a filter's is chosen "
            "on the validation data, and a policy's is linear. local is one law for every point of a grid, and "
            "implies --method ensemble.",
        )
        add(
            "--boundaries",
            type=Boundaries,
            default=None,
            help="For local dynamics: periodic or walls, for all directions of the grid or by name, as in "
            "{x: periodic, y: walls}. What is not given is told from the data.",
        )
        add(
            "--baselines",
            type=list[str | dict[str, Any]] | None,
            help="Which to fit beside kf-roe and regression; by default all. A class of your own goes by its path, "
            "as in [kalman, mine.Nearest], or as {class_path: mine.Nearest, init_args: {count: 3}}.",
        )
        add("--beta_q", type=float | None, help="KF-ROE's β_Q; by default searched on the validation data.")
        add(
            "--search_minutes",
            type=float,
            default=10.0,
            help="With --method auto, a candidate is left out if the search would take longer than about this. The "
            "policy's training comes on top.",
        )
        add(
            "--budget",
            type=dict[str, str | float] | None,
            help="The most that the C export of the step may take on a microcontroller, as in {flash: 32KB, ram: 8KB}. "
            "The estimators are sized for it, and the most accurate one that fits is kept.",
        )
        add("--report", type=bool, default=True, help="Draw the figures and write report.html.")
        add(
            "--threads",
            type=int,
            default=1,
            help="PyTorch's threads. More help only networks far above the default size.",
        )
        add("--wandb", type=WandbSettings, default=WandbSettings())

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        given = self.config_init["trainer"]
        refuse_unusable(self.config)
        self.wandb, self.checkpoints = WandbRun(self.config_init["wandb"]), KeepCheckpoints()
        ours: dict[str, list[Any]] = {
            "logger": [WandbCurves(self.wandb)],
            "plugins": [HDF5Checkpoints()],
            "callbacks": [EarlierCurves(self.wandb)]
            + [self.checkpoints] * (given["enable_checkpointing"] is not False)
            + [TrainingProgress()] * (given["enable_progress_bar"] is not False),
        }
        for key, added in ours.items():
            own = given[key]
            added += own if isinstance(own, list) else [] if isinstance(own, bool | None) else [own]
        alone = str(given["devices"]) == "1" and given["num_nodes"] == 1 and given["strategy"] == "auto"
        if alone and not any(isinstance(plugin, ClusterEnvironment) for plugin in ours["plugins"]):
            # Else Lightning takes all the tasks of a Slurm or MPI job, such as Dask's workers, for ranks of this run.
            ours["plugins"].append(LightningEnvironment())
        trainer = super().instantiate_trainer(**ours, accelerator=usable_accelerator(given["accelerator"]), **kwargs)
        check_monitored_early(trainer, self.model)
        return trainer

    def settings(self) -> dict[str, Any]:
        """What repeats the run from any folder: every setting, with absolute paths, and no place for the results."""
        settings = yaml.safe_load(self.parser.dump(self.config, skip_unset=False))
        return with_absolute_paths(settings) | {"out": None, "ckpt_path": None}


def with_absolute_paths(settings: dict[str, Any]) -> dict[str, Any]:
    """The same settings, good from any folder."""
    settings = copy.deepcopy(settings)
    data, model = settings.get("data", {}), settings.get("model", {}).get("init_args", {})
    files = ("weights",) * (data.get("weights") not in ("auto", *SIZE_SOURCES))
    for section, keys in ((data, (*SOURCES, "sensors", "outputs", *files)), (model, ("start_from",))):
        section |= {key: _absolute(section[key]) for key in keys if key in section}
    return settings


def _absolute(value: Any) -> Any:
    if isinstance(value, list):
        return [_absolute(item) for item in value]
    return str(Path(value).absolute()) if isinstance(value, str) and value not in SYSTEMS else value
