"""A gated recurrent unit on the readings. Its state is bounded, and half an LSTM's."""

from collections.abc import Sequence

from torch import Tensor, nn

from estimators.policies.base import HistoryPolicy, perceptron


class GRU(HistoryPolicy):
    """A GRU that sums up the past readings, and a perceptron that turns its state into the correction.

    A step costs O(hidden²). Choose it over the LSTM where the saved state must be small; on a CPU it trains more
    slowly. It learns to remember little that lies further back than a training episode is long.

    Args:
        hidden: The size of the recurrent state.
        embedding: The width of a layer before it.
        head: The widths of the layers after it.
    """

    scalable = ("widths", "memory_size", "embedding")

    def __init__(self, hidden: int = 48, embedding: int = 32, head: Sequence[int] = (64, 64)) -> None:
        super().__init__(head)
        self.memory_size, self.embedding = hidden, embedding

    def build_encoder(self, inputs: int) -> int:
        self.embed = perceptron([inputs, self.embedding], nn.SiLU)
        self.cell = nn.GRU(self.embedding, self.memory_size, batch_first=True)
        return self.memory_size

    def encode(self, inputs: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        features, hidden = self.cell(self.embed(inputs), memory[None].contiguous())
        return features, hidden[0]
