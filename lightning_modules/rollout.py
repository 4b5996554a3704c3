"""Training through the rollout: the update is differentiable, so the error's gradient goes back through time."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from envs import Windows
from envs.blending import blends
from estimators.policies import Policy
from estimators.reduction.problem import Problem
from lightning_modules.base import Training, check_same_problem, within
from lightning_modules.checkpoints import best_weights

MANY_TRAJECTORIES = 50
FROM_START = 0.3
LONGER_IF_MOVING, LONGER_IF_FAULTY = 2, 3  # no two episodes are then alike, so validation improves for longer


class Rollout(Training):
    """Back-propagation through the estimator's own update. It takes any policy.

    Its memory grows with the episode's length, and what takes longer than an episode to show is learned poorly.

    Args:
        episodes: Episodes in a batch: by default 48, or 24 where the readings are noisy or the sensors move.
        steps: Steps in an episode: by default 32, or 96 where the readings are noisy, or 64 where the sensors move.
        carry: The share of episodes that start from where an episode of the last batch ended, on other data. They
            teach the policy to recover from a wrong state, and keep its memory sound far beyond one episode.
        start_from: A finished run, as one by PPO, whose policy training goes on from.
        blend: Also train on trajectories blended from those of neighbouring parameters; by default under noise,
            and for sensors that move.
        grow: Suit the training to the data: longer epochs for many snapshots, moving sensors or faults, and with many
            trajectories, more episodes that begin where they do. With few, that would teach their starts by heart.
    """

    carried: Tensor

    def __init__(
        self,
        iterations: int = 75,
        episodes: int | None = None,
        steps: int | None = None,
        learning_rate: float = 1e-2,
        carry: float = 0.25,
        start_from: str | None = None,
        blend: bool | None = None,
        grow: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            iterations, 48 if episodes is None else episodes, 32 if steps is None else steps, learning_rate, **kwargs
        )
        self._given = episodes, steps
        within(0, 1, carry=carry)
        self.carry, self.start_from, self.blend, self.grow = carry, start_from, blend, grow

    def attach(self, problem: Problem, policy: Policy, seed: int) -> None:
        if problem.faults.disturbing:  # noise and faults show only over time, which takes longer episodes
            self.episodes, self.steps = self._given[0] or 24, self._given[1] or 96
        elif problem.roaming:  # the field comes to light only as the sensors sweep it
            self.episodes, self.steps = self._given[0] or 24, self._given[1] or 64
        super().attach(problem, policy, seed)
        if (problem.faults.disturbing or problem.roaming) if self.blend is None else self.blend:
            blended = replace(problem, train=problem.train + blends(problem.train))
            self.windows = Windows(blended, self.failing_share, first=int(problem.as_in_paper))
        if self.grow:
            harder = max(LONGER_IF_MOVING * bool(problem.roaming), LONGER_IF_FAULTY * bool(problem.fault_sizes))
            self.iterations = round(self.iterations * max(self.learned.dimensions.growth, harder))
            self.windows.from_start = FROM_START * (len(problem.train) >= MANY_TRAJECTORIES)
        self.register_buffer("carried", torch.zeros(self.episodes, self.learned.state_size))
        if self.start_from:
            weights = best_weights(Path(self.start_from))
            check_same_problem(self.learned, weights, "--model.start_from")
            self.learned.load_state_dict(weights)

    def improve(self, generator: torch.Generator) -> dict[str, float]:
        batch = self.windows.draw(self.episodes, self.steps, generator)
        fresh = torch.nn.functional.pad(batch.starts, (0, self.learned.policy.memory_size))
        goes_on = (torch.rand(self.episodes, 1, generator=generator) < self.carry).to(self.device)
        goes_on[: round(self.windows.from_start * self.episodes)] = False
        estimates, corrections, last = self.learned.rollout(
            torch.where(goes_on, self.carried, fresh), batch.readings, batch.controls
        )
        loss = self.cost(estimates, corrections, batch.coordinates, batch.residuals, batch.weights).mean()
        self.descend(loss)
        self.carried = last.detach()
        return {"cost": loss.item()}
