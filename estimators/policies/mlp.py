"""The paper's policy: a perceptron on the present readings and the previous estimate, with no other memory."""

from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor, nn

from estimators.policies.base import Dimensions, Policy, near_zero, perceptron

BOUND = 10.0  # in standard deviations of the training data; a bounded input keeps the feedback loop from running away


class MLP(Policy):
    """A multilayer perceptron on the present inputs and the previous estimate.

    A step costs one pass through its layers. The estimate is all that it remembers, so with very few sensors or with
    noise a policy with memory does better.

    Args:
        layers: The hidden layers' widths.
        activation: The hidden layers' nonlinearity. The paper's is tanh.
        skip: Add a linear path from the inputs to the output.
    """

    scalable = ("widths",)

    def __init__(
        self, layers: Sequence[int] = (64, 64), activation: Literal["silu", "tanh"] = "silu", skip: bool = True
    ) -> None:
        super().__init__()
        self.widths, self.activation, self.skip = list(layers), activation, skip

    def build(self, dimensions: Dimensions) -> None:
        widths = [dimensions.inputs + dimensions.modes, *self.widths]
        self.hidden = perceptron(widths, nn.Tanh if self.activation == "tanh" else nn.SiLU)
        for layer in list(self.hidden)[::2]:
            nn.init.orthogonal_(layer.get_parameter("weight"), 2**0.5 if self.activation == "tanh" else 1)
        self.output = near_zero(nn.Linear(widths[-1] + self.skip * widths[0], dimensions.modes))

    def step(self, inputs: Tensor, estimate: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        observation = torch.cat([inputs, estimate.clamp(-BOUND, BOUND)], -1)
        hidden = self.hidden(observation)
        return self.output(torch.cat([observation, hidden], -1) if self.skip else hidden), memory
