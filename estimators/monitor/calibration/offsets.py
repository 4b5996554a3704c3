"""Fitting the detector that tells which sensor is off."""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from data.sensors.faults import Faults, FaultSizes
from estimators.monitor.adaptive import SETTLING
from estimators.monitor.offsets import CrossCheck, OffsetDetector, OffsetNetwork
from estimators.monitor.past import EpisodePast
from estimators.numerics.ridge import Moments


@dataclass(frozen=True)
class OffsetFit:
    """A network is trained on short pieces of healthy readings, most of which have one reading shifted.

    Sizes are in standard deviations of the readings. The fit takes a second or two, whatever the size of the data.

    Attributes:
        most_readings: More readings than this check each other well enough without a network or their past.
        patterns: The most patterns that so many readings are taken to share.
        harmless: A healthy instrument is never perfect, and must not be blamed for that.
        usual: Offsets up to this must be measured. Those up to `gross` need only be named.
        hidden: The width of the network's layers, which is small because it runs on small chips.
        rates: Of the running means that it sees, each of the one before.
    """

    most_readings: int = 16
    patterns: int = 64
    harmless: FaultSizes = field(default_factory=lambda: FaultSizes(noise=0.03, offset=0.05, gain=0.05, lag=0.3))
    usual: float = 0.6
    gross: float = 4.0
    hidden: int = 24
    rates: tuple[float, ...] = (0.5, 0.5, 0.3)
    pieces: int = 1024
    piece_steps: int = 40
    iterations: int = 600
    batch: int = 256
    learning_rate: float = 0.03

    def fit(self, values: np.ndarray, controls: np.ndarray, real: np.ndarray) -> OffsetDetector:
        """From standardised readings (E, T, p) with NaN where missing, and controls (E, T, m), at the `real` steps."""
        if values.shape[-1] > self.most_readings:
            return self._cross_check(np.nan_to_num(values[real]))
        with torch.random.fork_rng([]), torch.enable_grad():
            torch.default_generator.manual_seed(0)
            network = OffsetNetwork(values.shape[-1], controls.shape[-1], self.hidden, self.rates)
            history, offsets = self._examples(network, values, controls, real)
            importance = 1 / (1 + (offsets / self.usual).square().sum(-1, keepdim=True)) ** 2
            # Running means of smooth readings are nearly alike, and what tells lies in their differences.
            mean, (variances, axes) = history.mean(0), torch.linalg.eigh(history.T.cov(correction=0))
            whitening = axes / (variances.clamp(min=0) + 1e-5).sqrt()
            inputs, steps = (history - mean) @ whitening, int(min(self.iterations, real.sum() // 4))
            self._descend(network, inputs.float(), offsets.float(), importance.float(), steps)
        network.double().requires_grad_(False)
        network.first.weight.copy_(network.first.weight @ whitening.T)
        network.first.bias.sub_(network.first.weight @ mean)
        features = np.pad(network.features(history).numpy(), [(0, 0), (0, 1)], constant_values=1)
        last = torch.tensor(Moments.of(features, offsets.numpy(), importance.numpy()[:, 0]).solve(1e-5))
        network.last.weight.copy_(last[:-1].T)
        network.last.bias.copy_(last[-1])
        return network

    def _cross_check(self, values: np.ndarray) -> CrossCheck:
        """Probabilistic principal components, with at least a harmless offset's variance left to each reading."""
        variances, axes = np.linalg.eigh(values.T @ values / len(values))
        own = (
            max(variances[: -self.patterns].mean() if len(variances) > self.patterns else 0, 0)
            + self.harmless.offset**2
        )
        shared = np.maximum(variances[-self.patterns :], 0)
        return CrossCheck(torch.tensor(axes[:, -self.patterns :] * np.sqrt(shared / (shared + own))))

    def _examples(
        self, network: OffsetNetwork, values: np.ndarray, controls: np.ndarray, real: np.ndarray
    ) -> tuple[Tensor, Tensor]:
        """The network's inputs and targets."""
        generator, width, piece = np.random.default_rng(4), values.shape[-1], self.piece_steps
        lengths = (real * np.arange(1, real.shape[1] + 1)).max(1)
        count = min(self.pieces, 2 * lengths.sum())
        episodes = generator.choice(len(values), (count, 1), p=lengths / lengths.sum())
        room = np.maximum(lengths[episodes] - piece, 0)
        starts = np.clip(generator.integers(-piece // 2, room + piece // 2), 0, room)
        times = starts + np.arange(min(piece, lengths.max()))
        reach = generator.choice([0, self.usual, self.gross], (count, 1), p=[0.3, 0.6, 0.1])
        offsets = (np.arange(width) == generator.integers(width, size=(count, 1))) * generator.uniform(-reach, reach)
        onsets = generator.integers(-4 * piece, piece, (count, 1, 1))  # most lie before the piece
        offsets = offsets[:, None] * (np.arange(times.shape[1])[:, None] >= onsets)
        healthy = Faults(sizes=self.harmless, drawn=True).apply(values[episodes, times], generator)
        shifted, first = torch.tensor(healthy + offsets), (torch.arange(times.shape[1]) == 0).double()[:, None]
        seen, drive = shifted.isfinite().double(), torch.tensor(controls[episodes, times])
        history = network.history(EpisodePast(), shifted.nan_to_num(), seen, drive, first)
        kept = (times < lengths[episodes]) & (np.arange(times.shape[1]) >= min(SETTLING, times.shape[1] // 4))
        return history[torch.tensor(kept)], torch.tensor(offsets[kept].clip(-network.largest, network.largest))

    def _descend(self, network: OffsetNetwork, inputs: Tensor, targets: Tensor, importance: Tensor, steps: int) -> None:
        """Only the hidden layers are kept of this, so the targets may have any scale."""
        optimiser = torch.optim.Adam(network.parameters(), fused=True)
        for step, rows in enumerate(torch.randint(len(inputs), (steps, self.batch))):
            optimiser.param_groups[0]["lr"] = self.learning_rate * (1 - step / steps)
            optimiser.zero_grad()
            ((network(inputs[rows]) - 4 * targets[rows]).square() * importance[rows]).mean().backward()
            optimiser.step()
