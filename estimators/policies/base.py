"""What a policy is. Everything that it sees and returns is scaled to order one."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

# Gives the output and the memory for step k's features, the previous estimate and the memory before.
Decide = Callable[[Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]


@dataclass(frozen=True)
class Dimensions:
    """The sizes that a policy is built for, and two linear maps that it may start from.

    Attributes:
        readings: The number of readings in a step, p.
        controls: The number of control inputs, m.
        modes: The number of modes, r, which is also the size of the policy's output.
        forecast: The matrix (r + m + 1, p) from the previous estimate, the controls and a 1 to the readings that
            the ROM expects.
        gain: The matrix (p, r) of the linear regression from the readings to the output.
        snapshots: The size of the training data, for a policy that grows with it.
    """

    readings: int
    controls: int
    modes: int
    forecast: Tensor
    gain: Tensor
    snapshots: int = 0

    @property
    def inputs(self) -> int:
        """The number of inputs, f: the p readings (0 where missing), p flags (1 where seen), then the m controls."""
        return 2 * self.readings + self.controls

    @property
    def growth(self) -> float:
        """How many times its usual size a network may be for so many snapshots: 1 up to 20,000, and at most 2."""
        return min(max(self.snapshots / 20_000, 1.0) ** 0.4, 2.0)


class Policy(nn.Module, ABC):
    """Maps the inputs and the previous estimate to a correction, and may remember.

    It takes the place of a Kalman filter's gain times its innovation. If it has memory, training steps through an
    episode in Python, which is slow: `HistoryPolicy` avoids that.

    `__init__` takes the settings, which become flags. `build` makes the layers and sets `memory_size`.

    Attributes:
        damped: Whether the output is added to a pull towards the linear regression, so that a policy which
            returns zeros is already a fair estimator.
        scalable: The attributes that hold widths, or lists of them, which `--budget` may reduce before `build`.
    """

    memory_size = 0
    damped = True
    scalable: tuple[str, ...] = ()

    def narrowed(self, share: float) -> "Policy":
        """A copy of this unbuilt policy with its widths at this share. They stay even, as two states may share one."""
        policy = copy.deepcopy(self)
        for name in self.scalable if share < 1 else ():
            widths = 2 * np.ceil(share * np.array(getattr(self, name)) / 2).astype(int)
            setattr(policy, name, widths.tolist())
        return policy

    @abstractmethod
    def build(self, dimensions: Dimensions) -> None:
        """Make the layers and set `memory_size`. This is called once, when the problem's sizes are known."""

    @abstractmethod
    def step(self, inputs: Tensor, estimate: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """The output (B, r) and the next memory, for inputs (B, f), estimate (B, r) and memory (B, memory_size).

        The memory is zeros at the start of an episode.
        """

    def unroll(self, inputs: Tensor, memory: Tensor) -> tuple[Tensor, Tensor, Decide]:
        """Do at once for inputs (B, T, f) whatever does not depend on the estimates.

        Returns each step's features (B, T, ...), the memory to go on with, and what is left to do in each step.
        """
        return inputs, memory, self.step

    def sequence(self, inputs: Tensor, estimates: Tensor, memory: Tensor) -> Tensor:
        """The outputs (B, T, r) along episodes whose previous estimates (B, T, r) are known already."""
        if not self.memory_size:
            flat = inputs.flatten(0, 1)
            return self.step(flat, estimates.flatten(0, 1), flat[:, :0])[0].unflatten(0, inputs.shape[:2])
        outputs = []
        for now, estimate in zip(inputs.unbind(1), estimates.unbind(1), strict=True):
            output, memory = self.step(now, estimate, memory)
            outputs.append(output)
        return torch.stack(outputs, 1)


class HistoryPolicy(Policy):
    """A policy whose memory follows the inputs alone, with linear feedback from the estimate.

    Whole sequences then go through its layers at once, which trains several times faster than stepping. Nothing is
    lost, since the estimate is itself a function of the past inputs. A subclass gives `build_encoder` and `encode`.
    Its network never sees the estimate, so it cannot weigh the readings against the model's prediction.

    Args:
        head: The widths of the layers between the encoder and the output.
    """

    scalable: tuple[str, ...] = ("widths",)

    def __init__(self, head: Sequence[int] = (64, 64)) -> None:
        super().__init__()
        self.widths = list(head)

    @abstractmethod
    def build_encoder(self, inputs: int) -> int:
        """Make the encoder's layers, set `memory_size`, and return the size d of its features."""

    @abstractmethod
    def encode(self, inputs: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """Causal features (B, T, d) of inputs (B, T, f), and the memory after the last step."""

    def build(self, dimensions: Dimensions) -> None:
        widths = [self.build_encoder(dimensions.inputs) + dimensions.inputs, *self.widths]
        self.head = perceptron(widths, nn.SiLU)
        self.output = near_zero(nn.Linear(widths[0] + widths[-1], dimensions.modes))
        self.feedback = near_zero(nn.Linear(dimensions.modes, dimensions.modes, bias=False))

    def unroll(self, inputs: Tensor, memory: Tensor) -> tuple[Tensor, Tensor, Decide]:
        encoded, memory = self.encode(inputs, memory)
        features = torch.cat([encoded, inputs], -1)
        return self.output(torch.cat([features, self.head(features)], -1)), memory, self._decide

    def step(self, inputs: Tensor, estimate: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        features, memory, _ = self.unroll(inputs[:, None], memory)
        return self._decide(features[:, 0], estimate, memory)

    def sequence(self, inputs: Tensor, estimates: Tensor, memory: Tensor) -> Tensor:
        return self._decide(self.unroll(inputs, memory)[0], estimates, memory)[0]

    def _decide(self, features: Tensor, estimate: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """Add the linear feedback from the estimate, which is all that cannot be computed ahead."""
        return features + self.feedback(estimate), memory


def perceptron(widths: Sequence[int], activation: Callable[[], nn.Module]) -> nn.Sequential:
    """Linear layers between the widths, each followed by the activation."""
    return nn.Sequential(*(layer for pair in pairwise(widths) for layer in (nn.Linear(*pair), activation())))


def near_zero(layer: nn.Linear) -> nn.Linear:
    """Shrink an output layer, so that training starts next to the linear estimator."""
    with torch.no_grad():
        for parameter in layer.parameters():
            parameter.mul_(0.01)
    return layer
