"""An estimator with a Kalman filter behind it, which takes over where readings are missing and it would do worse."""

import math

import numpy as np
import torch
from scipy import optimize
from torch import Tensor

from estimators.model import LinearDynamics
from estimators.model.blocks import Blocks
from estimators.model.tensors import register_constants
from estimators.reduction.problem import Problem
from estimators.zoo.step import Fold, Step

RATES = (0.3, 0.05)  # at which the share of missing readings is forgotten
OLDEST = 64.0  # a reading's age stops here, within what the validation episodes show
SIGNS = 6
TOLERATED = 1.1  # times the linear filter's error, which leaves some room for patterns that were not tried


class Backed(Step):
    """The estimate is `trust · primary + (1 − trust) · backup`, with `trust = 1 / (1 + (weights · signs)⁴)`.

    A network knows only the patterns of gaps that it was trained on, while a linear Kalman filter takes any. Each sign
    is zero while all readings arrive, and none can raise the trust, so a pattern that is worse than any in validation
    goes to the backup. The signs are the recent share of missing readings on two time scales, the age of the newest
    reading and of the average one, how far the two estimates differ in the backup's standard deviations, and how the
    primary's own variance compares with the backup's.

    A step costs the sum of the two.

    Args:
        transfer: The matrix from the backup's coordinates to the primary's, if their decoders differ.
    """

    weights: Tensor
    transfer: Tensor | None

    def __init__(
        self, primary: Step, backup: Step, weights: np.ndarray, readings: int, transfer: np.ndarray | None = None
    ) -> None:
        super().__init__()
        self.primary, self.backup, self.settings, self.decoder = primary, backup, primary.settings, primary.decoder
        self.rank = backup.smoothed_size if transfer is None else transfer.shape[1]
        self.model, self.smoothed_size = primary.model, primary.smoothed_size
        shown = ("parameters", "memory", "variance", "expected")
        offered = {name: len(primary.blocks.indices(name)) for name in shown}
        self.blocks = Blocks.of(
            estimate=self.rank,
            **offered,
            started=1,
            signs=SIGNS,
            ages=readings,
            primary=primary.state_size,
            backup=backup.state_size,
        )
        register_constants(self, weights=weights)
        self.register_buffer("transfer", None if transfer is None else torch.tensor(transfer))
        self.folds = tuple(Fold(Backed(f.step, backup, weights, readings, transfer), f.runs) for f in primary.folds)

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        old = self.blocks.split(state)
        start = (1 - old["started"]) * old["estimate"]
        primary = self.primary(_started(old["primary"], start), readings, controls)
        backup = self.backup(_started(old["backup"], self._to_backup(start)), readings, controls)
        own, safe, safe_variance = self.primary.blocks.split(primary), *self._of_backup(backup)
        missing = 1 - (readings.abs() < math.inf).to(state.dtype)
        ages = (missing * (old["ages"] + 1)).clamp(max=OLDEST)
        shares = torch.lerp(old["signs"][:, : len(RATES)], missing.mean(-1, keepdim=True), state.new_tensor(RATES))
        apart = (primary[:, : self.rank] - safe).square().sum(-1, keepdim=True)
        ratios = torch.cat([apart, own.get("variance", 0 * apart)], -1) / (safe_variance + 1e-30)
        lately = (100 * shares[:, -1:]).clamp(max=1)
        newest, average = -(-ages).amax(-1, keepdim=True), ages.log1p().mean(-1, keepdim=True)
        signs = torch.cat([shares, newest.log1p(), average, lately * ratios.clamp(max=1e6).log1p()], -1)
        trust = self._trust(signs)
        own |= {"estimate": torch.lerp(safe, primary[:, : self.rank], trust)}
        if "variance" in self.blocks:
            own["variance"] = torch.lerp(safe_variance, own["variance"], trust)
        kept = {"started": torch.ones_like(trust), "signs": signs, "ages": ages, "primary": primary, "backup": backup}
        return self.blocks.join(**own | kept)

    def smooth_back(self, later: Tensor, now: Tensor, following: Tensor, controls: Tensor) -> Tensor:
        """Each of the two takes its own step back from the shared smoothed state, and they are weighed as before."""
        old, new, rank = self.blocks.split(now), self.blocks.split(following), self.rank
        primary = self.primary.smooth_back(later, old["primary"], new["primary"], controls)
        safe = self.backup.smooth_back(self._to_backup(later[:, :rank]), old["backup"], new["backup"], controls)
        safe = safe if self.transfer is None else safe @ self.transfer
        return torch.cat([torch.lerp(safe, primary[:, :rank], self._trust(old["signs"])), primary[:, rank:]], -1)

    def _trust(self, signs: Tensor) -> Tensor:
        return 1 / (1 + (signs @ self.weights[:, None]).square().square())

    def _to_backup(self, estimate: Tensor) -> Tensor:
        return estimate if self.transfer is None else estimate @ self.transfer.T

    def _of_backup(self, backup: Tensor) -> tuple[Tensor, Tensor]:
        """Its estimate in the primary's coordinates, and its variance."""
        own = self.backup.blocks.split(backup)
        return own["estimate"] if self.transfer is None else own["estimate"] @ self.transfer, own["variance"]


def _started(state: Tensor, start: Tensor) -> Tensor:
    return torch.cat([state[:, : start.shape[1]] + start, state[:, start.shape[1] :]], -1)


def needs_backup(step: Step, backup: Step, problem: Problem) -> bool:
    """Whether an estimator may do clearly worse in a gap than the linear filter `backup`.

    Only a filter that carries its own covariance, and that nothing steers, is made for any pattern of gaps. On
    nonlinear dynamics it must also show that in every episode with failing sensors.
    """
    if "covariance" not in step.blocks or "guide" in step.blocks:
        return True
    if isinstance(step.model, LinearDynamics | None):
        return False
    own, linear = (np.nansum(each.errors(problem, problem.failing_episodes), 1) for each in (step, backup))
    return bool((own > TOLERATED * linear).any())


@torch.no_grad()
def backed(primary: Step, backup: Step, problem: Problem) -> Backed:
    """The weights are fitted on validation episodes whose sensors fail in many ways.

    The loss is the logarithm of each episode's error relative to the backup's, and rises steeply where that passes 1.
    A weight that the episodes leave open stays at a cautious 1.
    """
    own = problem.with_decoder(primary.decoder)
    shared = problem.rom.decoder
    transfer = None if own is problem else shared.weighed(shared.modes.T) @ own.rom.decoder.modes
    step = Backed(primary, backup, np.ones(SIGNS), len(problem.sensors), transfer)
    trial, episodes = (step.folds[-1].step if step.folds else step).doubled(), own.restated(problem.failing_episodes)
    assert isinstance(trial, Backed)
    state, parts = torch.zeros(len(episodes.readings), trial.state_size, dtype=torch.float64), []
    for now in zip(torch.tensor(episodes.readings).unbind(1), torch.tensor(episodes.controls).unbind(1), strict=True):
        new = trial.blocks.split(state := trial(state, *now))
        parts.append((new["signs"].clone(), new["primary"][:, : step.rank].clone(), trial._of_backup(new["backup"])[0]))
    signs, estimates, safe = (torch.stack(part, 1).nan_to_num().numpy() for part in zip(*parts, strict=True))
    misses, shifts = safe - episodes.coordinates, estimates - safe
    terms = [(misses**2).sum(-1) + episodes.residuals, 2 * (misses * shifts).sum(-1), (shifts**2).sum(-1)]

    def errors(trust: np.ndarray | float) -> np.ndarray:
        return (np.sqrt(np.maximum(terms[0] + trust * (terms[1] + trust * terms[2]), 0)) * episodes.weights).sum(1)

    def loss(logarithms: np.ndarray) -> float:
        ratios = np.log((errors(1 / (1 + (signs @ np.exp(logarithms)) ** 4)) + 1e-12) / (errors(0) + 1e-12))
        return float((ratios + 50 * np.maximum(ratios, 0) ** 2).mean() + 1e-4 * (logarithms**2).sum())

    fits = (optimize.minimize(loss, np.full(SIGNS, start), bounds=[(-6, 6)] * SIGNS) for start in (-3.0, -1.0))
    weights = np.exp(min(fits, key=lambda fit: fit.fun).x)
    return Backed(primary, backup, weights, len(problem.sensors), transfer)
