"""A recurrent network that outputs the Kalman gain, in the manner of KalmanNet (Revach et al., 2022)."""

import torch
from torch import Tensor, nn

from estimators.policies.base import Dimensions, Policy, near_zero, perceptron


class Gain(Policy):
    """`a = K_k (y − C_r A x)`, with K_k from a GRU that sees the innovation, the inputs and the estimate.

    It keeps a filter's structure: with no innovation, or no readings, it follows the ROM. So it leans on the ROM more
    than the other policies do, and since its memory depends on the estimate it trains one step at a time.

    Args:
        hidden: The size of the recurrent state.
        drift: Add to the correction what the GRU expects the ROM to miss in this step, as a filter with a bias state
            does. The estimate then no longer follows the bare ROM. Without it the gain can only react to an error once
            it shows at the sensors, and learning that takes the long view of `rollout`: PPO fails.
    """

    damped = False
    forecast: Tensor
    prior_gain: Tensor

    scalable = ("memory_size",)

    def __init__(self, hidden: int = 48, drift: bool = False) -> None:
        super().__init__()
        self.memory_size, self.has_drift = hidden, drift

    def build(self, dimensions: Dimensions) -> None:
        readings, modes = dimensions.gain.shape
        self.register_buffer("forecast", dimensions.forecast)
        self.register_buffer("prior_gain", dimensions.gain)
        self.embed = perceptron([dimensions.inputs + readings + modes, self.memory_size], nn.SiLU)
        self.cell = nn.GRUCell(self.memory_size, self.memory_size)
        self.output = near_zero(nn.Linear(self.memory_size, readings * modes))
        self.drift = near_zero(nn.Linear(self.memory_size, modes)) if self.has_drift else None

    def step(self, inputs: Tensor, estimate: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        innovation = self._innovation(inputs, estimate)
        memory = self.cell(self.embed(torch.cat([inputs, innovation, estimate], -1)), memory)
        return self._correction(innovation, memory), memory

    def sequence(self, inputs: Tensor, estimates: Tensor, memory: Tensor) -> Tensor:
        innovations, memories = self._innovation(inputs, estimates), []
        for features in self.embed(torch.cat([inputs, innovations, estimates], -1)).unbind(1):
            memory = self.cell(features, memory)
            memories.append(memory)
        return self._correction(innovations, torch.stack(memories, 1))

    def _innovation(self, inputs: Tensor, estimate: Tensor) -> Tensor:
        count = len(self.prior_gain)
        readings, seen, controls = inputs[..., :count], inputs[..., count : 2 * count], inputs[..., 2 * count :]
        expected = nn.functional.linear(torch.cat([estimate, controls], -1), self.forecast[:-1].T, self.forecast[-1])
        return (readings - expected) * seen

    def _correction(self, innovation: Tensor, memory: Tensor) -> Tensor:
        gain = self.prior_gain + self.output(memory).unflatten(-1, self.prior_gain.shape)
        correction = (innovation.unsqueeze(-2) @ gain).squeeze(-2)
        return correction if self.drift is None else correction + self.drift(memory)
