"""rl-roe's default policy, with its learning curve, and a whole run of `best`."""

import math
import tempfile
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.callbacks import Checkpoint

import configs
import estimators
from benchmarks.peers.case import Case, settings
from estimators.selection.completion import bare_estimator
from lightning_modules.cli import TrainingCLI
from lightning_modules.run import train

QUIET = {"report": False, "wandb.mode": "disabled", "trainer.enable_progress_bar": False}


class _Recorder(Checkpoint):
    """Scores the best policy so far after each epoch. As a checkpoint callback it runs after the validation."""

    def __init__(self, case: Case) -> None:
        self.case, self.least = case, math.inf

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if (error := module.history[-1]["validation/error"]) < self.least:
            self.least = error
            self.case.record(lambda readings: self._estimate(module.learned, readings))
        else:
            self.case.record_no_change()

    @torch.no_grad()
    def _estimate(self, policy: Any, readings: np.ndarray) -> np.ndarray:
        state, states = torch.zeros(len(readings), policy.state_size), []
        for reading in torch.tensor(readings, dtype=state.dtype).unbind(1):
            states.append(state := policy(state, reading, reading[:, :0]))
        return self.case.decoded(torch.stack(states, 1)[..., : self.case.problem.rom.rank].numpy())


def run_ppo(case: Case, more: dict[str, Any]) -> None:
    """Train the default policy, at the system's usual rank. The time counts building it, training and validation."""
    cli = TrainingCLI([], configs.compose([QUIET, {"trainer.enable_checkpointing": False}, more]))
    cli.trainer.callbacks.append(_Recorder(case))  # type: ignore[attr-defined]
    case.start()
    cli.model.attach(case.problem, cli.config_init["policy"], case.seed)
    cli.trainer.fit(cli.model, datamodule=case.data)
    _measure_step(case, bare_estimator(cli.model.learned, case.problem))


def run_best(case: Case, more: dict[str, Any]) -> None:
    """Do all that `roe train --config best` does but the report. All of it is timed, the baselines too."""
    with tempfile.TemporaryDirectory() as scratch:
        own = {"seed_everything": case.seed, "out": str(Path(scratch, "run"))}
        composed = configs.compose([{"data": settings(case.system)}, configs.read("best"), QUIET, own, more])
        case.start()
        finished = train(settings=composed)
        assert finished is not None
        estimator = estimators.load(finished[0])
    case.record(lambda readings: case.unmasked(estimator.estimate(readings)))
    case.result.chosen = f"{finished[1]['training']['method']}, rank {estimator.rom.rank}"
    _measure_step(case, estimator)


def _measure_step(case: Case, estimator: Any) -> None:
    readings = case.readings["test"][0]
    state = estimator.run(readings[:20])[-1]
    case.time_step(lambda: estimator.step(state, readings[20]))
    case.result.weights = estimator.program.constants.size
