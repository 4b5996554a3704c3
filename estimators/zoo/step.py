"""What the zoo's estimators share: a batched step, its errors on validation data, and its tracing."""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from estimators.model import Basis, Dynamics
from estimators.model.blocks import Blocks
from estimators.numerics.comparison import mean_error
from estimators.program.graph import Program
from estimators.program.trace import trace
from estimators.reduction.episodes import Episodes
from estimators.reduction.problem import Problem
from estimators.reduction.projection import Projected


@dataclass(frozen=True, eq=False)
class Fold:
    """A step as it comes out when `runs` are left out of its fit."""

    step: "Step"
    runs: list[Projected]

    def __deepcopy__(self, memo: dict) -> "Fold":
        """A step is copied to be traced, and the copy has no use for data of its own."""
        return self


class Step(nn.Module, ABC):
    """An estimator's step in PyTorch. Its state follows `Estimator`: the estimate first, and zeros at the start.

    The step is written once, for a batch. It is scored as it is, and traced into a `Program` to be saved. So it must
    not branch on its inputs, draw random numbers or keep anything outside its state.

    Attributes:
        settings: What was chosen for it, for the report.
        needs_double: Whether exports need double precision.
        decoder: The basis that its estimate is on, if that is not the problem's.
        model: The dynamics that run on from the leading values of its state, if it can forecast by them.
        smoothed_size: How many leading values of its state `smooth_back` gives; 0 if it has no such smoother.
        folds: Empty, unless the step was fitted on the validation data too. Its errors there would flatter it, so it
            is then scored and calibrated through these. The last one left out the validation data.
    """

    state_size: int
    needs_double = True
    decoder: Basis | None = None
    model: Dynamics | None = None
    smoothed_size = 0
    folds: tuple[Fold, ...] = ()
    _blocks: Blocks | None = None

    def __init__(self) -> None:
        super().__init__()
        self.settings: dict[str, float | str] = {}

    @property
    def blocks(self) -> Blocks:
        """The named parts of the state. A step sets either these or, if it offers nothing in them, `state_size`."""
        return self._blocks or Blocks.of(state=self.state_size)

    @blocks.setter
    def blocks(self, blocks: Blocks) -> None:
        self._blocks, self.state_size = blocks, blocks.size

    @abstractmethod
    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        """The next state (B, state_size), for readings (B, p) in the data's units, and controls (B, m).

        The positions of sensors that move follow the controls. The dynamics and the observation each take their own.
        """

    def smooth_back(self, later: Tensor, now: Tensor, following: Tensor, controls: Tensor) -> Tensor:
        """One step of a Rauch–Tung–Striebel smoother: the smoothed values (B, smoothed_size) now, from the next ones.

        `now` and `following` are this step's own states, and `controls` acted between them.
        """
        raise NotImplementedError

    def errors(self, problem: Problem, episodes: Episodes) -> np.ndarray:
        """The relative error (E, T) along the problem's validation episodes, whichever basis the step is on."""
        own = problem.with_decoder(self.decoder)
        episodes = episodes if own is problem else own.restated(episodes)
        return own.on_measured(episodes, self._held_out_estimates(episodes))

    def errors_on(self, episodes: Episodes) -> np.ndarray:
        """The errors on any episodes on the step's own basis. They are infinite if it breaks down."""
        return episodes.errors(self._held_out_estimates(episodes))

    def _held_out_estimates(self, episodes: Episodes) -> np.ndarray:
        try:
            return (self.folds[-1].step if self.folds else self).estimates(episodes)
        except torch.linalg.LinAlgError:
            return np.full_like(episodes.coordinates, np.inf)

    def score(self, episodes: Episodes) -> float:
        """The mean of those errors."""
        return mean_error(self.errors_on(episodes))

    @torch.inference_mode()
    def estimates(self, episodes: Episodes) -> np.ndarray:
        """The reduced estimates (E, T, r) along these episodes."""
        return self.along(episodes).numpy()

    def along(self, episodes: Episodes) -> Tensor:
        """The same as a tensor, by calling the step T times."""
        return self.block_along(episodes, slice(episodes.starts.shape[1]))

    @torch.no_grad()
    def block_along(self, episodes: Episodes, block: str | slice = slice(None)) -> Tensor:
        """A block (E, T, ·) of the state along these episodes; by default all of it."""
        readings, controls = torch.tensor(episodes.readings), torch.tensor(episodes.controls)
        state = nn.functional.pad(torch.tensor(episodes.starts), (0, self.state_size - episodes.starts.shape[1]))
        span, kept = self.blocks[block] if isinstance(block, str) else block, []
        for reading, control in zip(readings.unbind(1), controls.unbind(1), strict=True):
            state = self(state, reading, control)
            kept.append(state[:, span].clone())
        return torch.stack(kept, 1)

    def doubled(self) -> "Step":
        """A copy that computes in double precision on the CPU, as the saved estimator will."""
        return copy.deepcopy(self).cpu().double().eval()

    def traced(self, readings: int, controls: int) -> Program:
        """This step as plain operations that need only NumPy, for so many readings and control inputs."""
        return trace(self.doubled(), (self.state_size, readings, controls), self.needs_double)

    def traced_smoother(self, controls: int) -> Program | None:
        """`smooth_back` as plain operations, with the two states side by side; None if the step has no smoother."""
        if not self.smoothed_size:
            return None
        step = self.doubled()

        def back(later: Tensor, states: Tensor, inputs: Tensor) -> Tensor:
            now, following = states.chunk(2, -1)
            return step.smooth_back(later, now, following, inputs)

        return trace(back, (self.smoothed_size, 2 * self.state_size, controls), double=True)


class Wrapper(Step):
    """A step around another, whose state leads its own. It offers all that the inner step does."""

    def __init__(self, inner: Step, **added: int) -> None:
        super().__init__()
        self.inner, self.blocks, self.settings = inner, inner.blocks + Blocks.of(**added), inner.settings
        self.needs_double, self.decoder, self.model = inner.needs_double, inner.decoder, inner.model
        self.smoothed_size = inner.smoothed_size

    def smooth_back(self, later: Tensor, now: Tensor, following: Tensor, controls: Tensor) -> Tensor:
        size = self.inner.state_size
        return self.inner.smooth_back(later, now[:, :size], following[:, :size], controls)


def standardised(readings: Tensor, offset: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
    """The readings in the model's units with zeros for missing ones, and 1 or 0 for whether each was seen."""
    seen = readings.abs() < math.inf
    return torch.where(seen, (readings - offset) / scale, 0.0), seen.to(readings.dtype)


def solve_seen(covariance: Tensor, seen: Tensor, right: Tensor) -> Tensor:
    """`S⁻¹ right` as if the missing readings' rows and columns were not there; their rows come back as zeros.

    `covariance` is S (..., p, p), `seen` (..., p) and `right` (..., p, n).
    """
    reduced = covariance * (seen[..., :, None] * seen[..., None, :]) + torch.diag_embed(1 - seen)
    return torch.linalg.solve(reduced, right * seen[..., None])
