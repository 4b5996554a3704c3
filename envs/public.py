"""`envs.make`: the decision process for any algorithm, and the way from its policy back to an `Estimator`."""

import os
from collections.abc import Callable
from dataclasses import fields
from typing import Any, Literal

import numpy as np
import torch
from tensordict import TensorDict, TensorDictBase
from torch import Tensor
from torchrl.data import Bounded
from torchrl.envs import ExplorationType, set_exploration_type

from data.sensors.faults import FaultSizes
from data.sources import as_dataset
from data.splits import Splits, load_splits
from data.support.errors import InputError, log
from envs.estimation import EstimationEnv
from envs.windows import Cost, Windows
from estimators.base import Estimator
from estimators.evaluation import Conditions, evaluate
from estimators.evaluation.metrics import Metrics, summarise
from estimators.policies.linear import Linear
from estimators.reduction.pipeline import Reduction, reduce
from estimators.reduction.problem import Problem
from estimators.selection.completion import setup_of
from estimators.zoo.learned import Learned

USUAL_STEPS = 200
MOST_STEPS = 10_000_000  # in a batch
READING = ("variable", "time_axis", "run_axis", "dates", "dt", "resample")

# A TorchRL policy: it reads the observation's keys, and sets "action".
Actor = Callable[[TensorDictBase], TensorDictBase]


def make(
    train: Any = "burgers",
    *,
    sensors: Any = None,
    rank: int | Literal["auto"] | None = None,
    episodes: int = 64,
    steps: int | None = None,
    cost: Literal["relative", "squared"] = "relative",
    action_penalty: float = 0.0,
    dropout: float = 0.0,
    damping: float = 0.0,
    scale_actions: bool = False,
    action_bound: float | None = None,
    validation: Any = None,
    test: Any = None,
    **data: Any,
) -> "Environment":
    """A TorchRL environment that steps a batch of episodes of the training data.

    By default the action is the paper's: the correction `a_k` itself. Algorithms learn far faster with `damping=1`
    and `scale_actions=True`, which is how `roe train` poses the problem.

    Args:
        train: A built-in system, a path, an array (time, *field_shape) or an xarray object, or a list of them. So
            are `validation` and `test`, which are held out of `train` if they are not given.
        sensors: A count, flat indices, a table's path, or a matrix C.
        rank: The number of modes, or "auto".
        episodes: The batch size.
        steps: The length of an episode: by default 200, or less where the trajectories are shorter.
        cost: Minus the reward: the relative error, or the paper's squared error.
        action_penalty: λ, the weight of the correction's squared norm in the cost.
        dropout: The share of episodes in which sensors fail.
        damping: How far a zero action pulls the estimate towards the linear regression's, from 0 to 1.
        scale_actions: Give each mode's action a unit of its own, so that all are of order one.
        action_bound: Hold each action between minus this and this, for algorithms that need a bounded space.
        data: The other `--data` flags by their short names, as in `noise=0.1`.
    """
    for name, count in {"episodes": episodes, "steps": USUAL_STEPS if steps is None else steps}.items():
        if not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"{name} must be a whole number of at least 1, not {count!r}.")
    for name, share in {"dropout": dropout, "damping": damping}.items():
        if not 0 <= share <= 1:
            raise InputError(f"{name} must lie between 0 and 1, not {share}.")
    if cost not in ("relative", "squared"):
        raise InputError(f"There is no cost {cost!r}. Choose from: relative, squared.")
    if not action_penalty >= 0:
        raise InputError(f"action_penalty must be zero or more, not {action_penalty}.")
    if action_bound is not None and not action_bound > 0:
        raise InputError(f"action_bound must be positive, or None for no bound, not {action_bound}.")

    splits, problem = _reduced(train, validation, test, data | {"sensors": _plain(sensors), "rank": _plain(rank)})
    windows = Windows(problem, dropout)
    if steps is not None and steps > windows.longest:
        log.warning("An episode has %d steps and not %d, since no trajectory is longer.", windows.longest, steps)
    length = int(min(steps or USUAL_STEPS, windows.longest))
    if episodes * length > MOST_STEPS:
        raise InputError(f"episodes × steps is {episodes * length:,}, but at most {MOST_STEPS:,}. Choose fewer.")
    view = View(problem, damping, scale_actions, action_bound)
    return Environment(splits, problem, windows, view, Cost(cost, action_penalty), int(episodes), length)


class View:
    """What an agent sees and what its action means. The environment and the deployed estimator share it."""

    def __init__(self, problem: Problem, damping: float, scale_actions: bool, bound: float | None) -> None:
        with torch.random.fork_rng(devices=[]):  # only the scalings are used, so the caller's seed must not move
            self.update = Learned(problem, Linear(), damping, scale_actions).requires_grad_(False)
        self.bound = bound

    def observe(self, readings: Tensor, controls: Tensor, estimate: Tensor) -> dict[str, Tensor]:
        """All that a policy may read, in float32."""
        observation = torch.cat([self.update.inputs(readings, controls), self.update.scaled(estimate)], -1)
        seen = {"observation": observation, "readings": readings.float(), "estimate": estimate.clone()}
        return seen | ({"controls": controls.float()} if controls.shape[-1] else {})

    def correction(self, action: Tensor, readings: Tensor, controls: Tensor, estimate: Tensor) -> Tensor:
        """The correction a that an action stands for."""
        if action.shape != estimate.shape:
            raise InputError(f"The action has shape {tuple(action.shape)}, but {tuple(estimate.shape)} is needed.")
        action = action.float() if self.bound is None else action.float().clamp(-self.bound, self.bound)
        return self.update.correction(action, self.update.inputs(readings, controls), estimate, controls)


class Environment(EstimationEnv):
    """What `make` returns. Its keys are all float32, with a row for each episode.

    `observation` is ready for a network: the standardised readings (0 where missing), flags (1 where seen), the
    standardised controls, and the scaled estimate. `readings` (NaN where missing), `controls` (if the data have any)
    and `estimate` are the same in their own units. `truth` is `Uᵀ z_k`, for a critic only.

    An episode is truncated after `steps` steps, or where its trajectory ends.
    """

    def __init__(
        self, splits: Splits, problem: Problem, windows: Windows, view: View, cost: Cost, episodes: int, steps: int
    ) -> None:
        object.__setattr__(self, "_view", view)  # the base class observes before attributes may be set
        super().__init__(windows, view.update.dynamics, cost, episodes, steps)
        self._splits, self._problem = splits, problem
        if view.bound is not None:
            self.action_spec = Bounded(-view.bound, view.bound, self._estimate.shape)

    _view: View

    def estimator(self, actor: Actor) -> Estimator:
        """The estimator that takes this policy's deterministic actions. It sees no `truth`, and no transform."""
        return _ActorEstimator(self._problem, self._view, actor)

    def evaluate(self, actor: Actor, split: Literal["validation", "test"] = "test") -> Metrics:
        """Score a policy in the loop that scores every run. The result has the layout of `metrics.json`."""
        if split not in ("validation", "test"):
            raise InputError(f"There is no split {split!r} to score on. Choose from: validation, test.")
        conditions = Conditions.of_run(self._splits.system, "paper", self._problem.noise.tolist())
        return summarise(evaluate({"actor": self.estimator(actor)}, getattr(self._splits, split), conditions))

    def _observation(self) -> dict[str, Tensor]:
        drawn, now = self._drawn, (self._rows, self._count)
        seen = self._view.observe(drawn.readings[now], drawn.controls[now], self._estimate)
        return seen | {"truth": drawn.coordinates[now]}

    def _correction(self, action: Tensor) -> Tensor:
        drawn, now = self._drawn, (self._rows, self._count)
        return self._view.correction(action, drawn.readings[now], drawn.controls[now], self._estimate)

    def _over(self) -> Tensor:
        return super()._over() | (self._drawn.weights[self._rows, self._count] == 0)


class _ActorEstimator(Estimator):
    """Calls a TorchRL policy at each step, so it needs PyTorch and cannot be saved. Its only memory is the estimate."""

    def __init__(self, problem: Problem, view: View, actor: Actor) -> None:
        super().__init__(setup_of(problem))
        self.state_size, self._view, self._actor = problem.rom.rank, view, actor

    @torch.no_grad()
    def advance(self, state: np.ndarray, reading: np.ndarray, control: np.ndarray) -> np.ndarray:
        leading = np.broadcast_shapes(state.shape[:-1], reading.shape[:-1])
        count = int(np.prod(leading))
        estimate, readings, controls = (
            torch.tensor(np.broadcast_to(part, (*leading, part.shape[-1]))).reshape(count, part.shape[-1])
            for part in (state, reading, control)
        )
        estimate = estimate.float()
        with set_exploration_type(ExplorationType.DETERMINISTIC):
            action = self._actor(TensorDict(self._view.observe(readings, controls, estimate), [count]))["action"]
        correction = self._view.correction(action, readings, controls, estimate)
        after = self._view.update.dynamics(estimate, correction, controls.float())
        return after.double().numpy().reshape(*leading, self.state_size)


def _reduced(train: Any, validation: Any, test: Any, data: dict[str, Any]) -> tuple[Splits, Problem]:
    """The splits and the problem, as `roe train` makes them."""
    known = [*READING, "parameters", *(field.name for field in fields(Reduction))]
    for name in sorted(data.keys() - set(known)):
        raise InputError(f"envs.make has no setting '{name}'. Those of the data are: {', '.join(known)}.")
    reading, parameters = {key: data.pop(key, None) for key in READING}, data.pop("parameters", None)
    faults = FaultSizes.of(data.pop("faults", None), "faults")
    choices = Reduction(**{key: _plain(value) for key, value in data.items()}, faults=faults)

    def opened(source: Any, **more: Any) -> Any:
        """Names stay names, since a built-in system brings its own splits and defaults."""
        items = source if isinstance(source, list | tuple) else [source]
        if all(isinstance(item, str | os.PathLike) for item in items):
            return [os.fspath(item) for item in items]
        return None if source is None else as_dataset(source, **reading, **more)

    splits = load_splits(opened(train, parameters=parameters), opened(validation), opened(test), parameters, **reading)
    return splits, reduce(splits, choices)


def _plain(value: Any) -> Any:
    """A setting as a flag would give it."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return np.asarray(value).tolist() if isinstance(value, np.ndarray | np.generic | tuple | range) else value
