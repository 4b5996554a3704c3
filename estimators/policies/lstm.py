"""A long short-term memory on the readings. PyTorch has a fused CPU kernel for it, so it trains faster than a GRU."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from estimators.policies.base import Dimensions, HistoryPolicy, perceptron


class LSTM(HistoryPolicy):
    """An LSTM that sums up the past readings, and a perceptron that turns its state into the correction.

    It suits few or noisy sensors, whose present readings do not settle the state. A step costs O(hidden²). It learns to
    remember little that lies further back than a training episode is long. The memory holds the hidden state, then the
    cell state.

    Args:
        hidden: The size of the hidden state, and of the cell state.
        embedding: The width of a layer before the LSTM.
        head: The widths of the layers after it.
        grow: Widen the LSTM and the head where the training data are large, and the head where the modes are many.
    """

    scalable = ("widths", "memory_size", "embedding")

    def __init__(
        self, hidden: int = 48, embedding: int = 32, head: Sequence[int] = (64, 64), grow: bool = False
    ) -> None:
        super().__init__(head)
        self.memory_size, self.embedding, self.grow = 2 * hidden, embedding, grow

    def narrowed(self, share: float) -> "LSTM":
        policy = super().narrowed(share)
        assert isinstance(policy, LSTM)
        policy.grow = self.grow and share >= 1
        return policy

    def build(self, dimensions: Dimensions) -> None:
        if self.grow and dimensions.growth > 1:
            hidden, *self.widths = (8 * round(n * dimensions.growth / 8) for n in (self.memory_size // 2, *self.widths))
            self.memory_size = 2 * hidden
        if self.grow and self.widths:  # the correction lies in the span of the last layer's units
            self.widths[-1] = max(self.widths[-1], dimensions.modes)
        super().build(dimensions)

    def build_encoder(self, inputs: int) -> int:
        self.embed = perceptron([inputs, self.embedding], nn.SiLU)
        self.cell = nn.LSTM(self.embedding, self.memory_size // 2, batch_first=True)
        return self.memory_size // 2

    def encode(self, inputs: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        features, state = self.cell(self.embed(inputs), [part.contiguous() for part in memory[None].chunk(2, -1)])
        return features, torch.cat(state, -1)[0]
