"""What the ways of training share: the optimiser, seeding, validation, and keeping the best policy."""

import math
import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, Literal

import lightning
import numpy as np
import torch
from torch import Tensor

from configs.arguments import within
from data.support.errors import InputError, log
from envs import Cost, Windows
from estimators.model.tensors import denormals_flushed
from estimators.policies import Policy
from estimators.reduction.problem import Problem
from estimators.zoo.learned import Learned
from estimators.zoo.memory.start import suit_to_checkpoint
from lightning_modules.callbacks import check_monitored
from lightning_modules.checkpoints import best_weights

WARM_UP = 0.015
DECAY = 0.7
CATCHING_UP = (3, 0.25)  # a policy that trails its rival must close, in so many epochs, this share of the gap

Optimiser = Literal["soap", "adam"]


class Training(lightning.LightningModule, ABC):
    """Trains a policy. An epoch is `iterations` batches of episodes, then a validation and a checkpoint.

    Each iteration is seeded by the run's seed, the process's rank and its own number, so a resumed run gives the
    numbers of an unbroken one.

    Args:
        iterations: Batches in an epoch. The run's length is this times --trainer.max_epochs.
        episodes: Episodes in a batch, on each process.
        steps: Steps in an episode.
        learning_rate: Its peak.
        optimiser: SOAP is Adam in the eigenbasis of each layer's gradient covariance. It needs far fewer steps here.
        decay: Warm the learning rate up, and let it fall to zero at the end. Without it the rate is constant.
        gradient_norm: Gradients are clipped to this.
        cost: The relative error, or the paper's squared error.
        action_penalty: λ, the weight of the correction's squared norm in the cost.
        dropout: The share of episodes in which sensors fail: by default 0.3, or 0.1 where they move.
        damping: How far the untrained update pulls towards the linear regression, from 0 to 1. At 1 the model
            cancels. By default it is 1 with linear dynamics, and 0.1 with others.
        scale_actions: Give each mode's correction its own scale.
        patience: Stop after so many epochs without a better validation error; by default never. With --method auto,
            a policy also stops if it trails the regression with memory and is not catching up.
        simulate: On a chaotic field, also train on runs of learned dynamics, if those are accurate on the validation
            data. It needs 5,000 training snapshots, at most 64 modes, and sensors that stay where they are.
    """

    def __init__(
        self,
        iterations: int,
        episodes: int,
        steps: int,
        learning_rate: float,
        optimiser: Optimiser = "soap",
        decay: bool = True,
        gradient_norm: float = 1.0,
        cost: Literal["relative", "squared"] = "relative",
        action_penalty: float = 0.0,
        dropout: float | None = None,
        damping: float | None = None,
        scale_actions: bool = True,
        patience: int | None = None,
        simulate: bool = False,
    ) -> None:
        super().__init__()
        within(1, 1e6, iterations=iterations, steps=steps)
        within(2, 1e5, episodes=episodes)
        within(2, 1e7, **{"episodes × steps": episodes * steps})
        within(0, math.inf, learning_rate=learning_rate, gradient_norm=gradient_norm, action_penalty=action_penalty)
        within(0, 1, dropout=dropout or 0, damping=damping or 0)
        within(1, 1e6, patience=1 if patience is None else patience)
        self.patience, self.simulate = patience, simulate
        self.rival = math.inf  # the validation error that a policy has to beat
        self.resumed: Path | None = None  # the checkpoint that training goes on from; set it before `attach`
        self.automatic_optimization = False
        self.iterations, self.episodes, self.steps = iterations, episodes, steps
        self.learning_rate, self.optimiser, self.decay, self.gradient_norm = (
            learning_rate,
            optimiser,
            decay,
            gradient_norm,
        )
        self.cost, self.dropout, self.damping, self.scale_actions = (
            Cost(cost, action_penalty),
            dropout,
            damping,
            scale_actions,
        )
        self.iteration, self.seconds, self.diverged = 0, 0.0, False
        self.ceiling = 1.0  # the share of the peak learning rate that the schedule may reach
        self.history: list[dict[str, float]] = []
        self.best_error, self.best_weights = math.inf, dict[str, Tensor]()
        self._recent: list[dict[str, float]] = []
        self._own_buffers: dict[str, Tensor] = {}

    def attach(self, problem: Problem, policy: Policy, seed: int) -> None:
        """Build the networks for a problem. Call this before `Trainer.fit`."""
        torch.manual_seed(seed)
        self.problem, self.seed = problem, seed
        damping = problem.rom.dynamics.usual_damping if self.damping is None else self.damping
        self.learned = Learned(problem, policy, damping, self.scale_actions)
        if earlier := self.resumed or getattr(self, "start_from", None):
            suit_to_checkpoint(self.learned, problem, best_weights(Path(earlier)))
        self.windows = Windows(problem, self.failing_share, first=int(problem.as_in_paper))
        self.steps = min(self.steps, self.windows.longest)

    @property
    def failing_share(self) -> float:
        """`dropout`, or its default for this problem. Reading a field from moving sensors is hard enough to learn."""
        return (0.1 if self.problem.roaming else 0.3) if self.dropout is None else self.dropout

    @abstractmethod
    def improve(self, generator: torch.Generator) -> dict[str, float]:
        """One iteration: draw episodes, call `descend`, and return what is to be logged."""

    def descend(self, loss: Tensor) -> None:
        """One step of the optimiser, unless the gradient is not finite."""
        optimiser = self.optimizers()
        assert not isinstance(optimiser, list)
        optimiser.optimizer.zero_grad()
        self.manual_backward(loss)
        # The gradient is shared, so all processes come to the same verdict.
        if not torch.nn.utils.clip_grad_norm_(
            optimiser.optimizer.param_groups[0]["params"], self.gradient_norm
        ).isfinite():
            raise FloatingPointError("the loss or its gradient is not finite")
        optimiser.step()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        parameters = [parameter for parameter in self.parameters() if parameter.requires_grad]
        if self.optimiser == "adam":
            return torch.optim.Adam(parameters, self.learning_rate, eps=1e-5, fused=True)
        from pytorch_optimizer import SOAP

        return SOAP(
            parameters, self.learning_rate, betas=(0.9, 0.99), weight_decay=0, max_precondition_dim=512, eps=1e-10
        )

    def on_train_start(self) -> None:
        self._clock = time.perf_counter() - self.seconds
        if not self.history:
            self._validate()

    def training_step(self, batch: int, index: int) -> None:
        if self.diverged:
            return
        while self._own_buffers:  # only now, since DDP overwrites all buffers with the first process's as it starts
            name, values = self._own_buffers.popitem()
            setattr(self, name, values.to(self.device))
        self.trainer.optimizers[0].param_groups[0]["lr"] = self.learning_rate * self._rate()
        seed = int(np.random.SeedSequence([self.seed, self.global_rank, self.iteration]).generate_state(1)[0])
        # For a policy that draws its own numbers, as dropout layers do. Seeding absent devices costs milliseconds.
        (torch.default_generator if self.device.type == "cpu" else torch).manual_seed(seed + 1)
        try:
            with denormals_flushed():
                self._recent.append(self.improve(torch.Generator().manual_seed(seed)))
        except (FloatingPointError, torch.linalg.LinAlgError) as error:
            log.warning(
                "Training diverged in epoch %d: %s. The best policy before that is kept. "
                "A lower --model.learning_rate usually helps.", self.current_epoch + 1, error,
            )  # fmt: skip
            self.diverged = self.trainer.should_stop = True
        self.iteration += 1

    def on_train_epoch_end(self) -> None:
        if self._recent and not self.diverged:
            self._validate()
            logged = {key: value for key, value in self.history[-1].items() if "/" in key}
            self.log_dict(logged | {"validation/best_error": self.best_error}, logger=False, sync_dist=True)
            if self.out_of_patience:
                self.trainer.should_stop = True
            check_monitored(self.trainer, self.trainer.callback_metrics)
        for callback in self.trainer.early_stopping_callbacks * self.diverged:
            callback.strict = False  # this epoch has logged nothing

    @property
    def out_of_patience(self) -> bool:
        """Whether the last `patience` epochs brought no better validation error, or the rival is out of reach."""
        errors, (epochs, share) = [row["validation/error"] for row in self.history], CATCHING_UP
        gaps = np.minimum.accumulate(errors) - self.rival
        if len(gaps) > epochs and gaps[-1] > max(0, (1 - share) * gaps[-1 - epochs]):
            return True
        return bool(self.patience and errors and len(errors) - 1 - int(np.argmin(errors)) >= self.patience)

    def progress(self) -> dict[str, Any]:
        """What training has come to, beside the weights and the optimiser."""
        return {key: getattr(self, key) for key in _PROGRESS}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["training"] = self.progress()
        if self.trainer.world_size > 1:  # this module's own buffers hold episodes, which differ between the processes
            checkpoint["processes"] = {
                name: self.all_gather(value) for name, value in self.named_buffers(recurse=False)
            }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        check_same_problem(self.learned, checkpoint["training"]["best_weights"], "--ckpt_path")
        stored = {"ceiling": 1.0} | checkpoint["training"]  # the ceiling is optional in the format
        for key in _PROGRESS:
            setattr(self, key, stored[key])
        for name, values in checkpoint.get("processes", {}).items():
            self._own_buffers[name] = values[self.global_rank % len(values)]

    def elapsed(self) -> float:
        """The share of the run that has passed. It is negative where the run has no set length."""
        epochs, limit = self.trainer.max_epochs or -1, self.trainer.max_steps
        return max((self.iteration + 0.5) / (epochs * self.iterations), (self.global_step + 0.5) / limit)

    def _rate(self) -> float:
        if not self.decay:
            return 1.0
        progress = self.elapsed()
        if progress < 0:  # the run has no set length
            return self.ceiling
        return max(0.0, min(progress / WARM_UP, self.ceiling, (1 - progress) / DECAY))

    def _validate(self) -> None:
        self.learned.eval()
        error = self.learned.score(self.problem.episodes)
        self.learned.train()
        if error < self.best_error or not self.best_weights:
            self.best_error = error
            self.best_weights = {key: value.detach().cpu().clone() for key, value in self.learned.state_dict().items()}
        self.seconds = time.perf_counter() - self._clock
        steps = self.iteration * self.episodes * self.steps * self.trainer.world_size
        means = {
            f"train/{key}": float(np.mean([row[key] for row in self._recent]))
            for row in self._recent[:1]
            for key in row
        }
        self.history.append({"steps": steps, "seconds": self.seconds, "validation/error": error, **means})
        self._recent = []
        for logger in self.loggers:
            logger.log_metrics(self.history[-1] | {"validation/best_error": self.best_error}, step=self.iteration)


_PROGRESS = ("iteration", "seconds", "history", "best_error", "best_weights", "ceiling")


def check_same_problem(learned: Learned, weights: dict[str, Tensor], option: str) -> None:
    """Refuse weights that were trained with another policy, or on other data."""
    own = learned.state_dict()
    if {name: value.shape for name, value in own.items()} != {name: value.shape for name, value in weights.items()}:
        raise InputError(f"{option}: that run has another policy, rank or number of sensors. Give the same settings.")
    if not all(torch.allclose(own[key].cpu(), weights[key], atol=1e-4) for key in own if key.startswith("dynamics.")):
        raise InputError(f"{option}: that run was trained on other data. Give the same data, or start afresh.")
