"""Intervals, an alarm, suspect sensors and parameters, from an ensemble's members and innovations."""

from dataclasses import dataclass

import numpy as np

from estimators.base import Track
from estimators.ensemble.filter import EnsembleFilter
from estimators.ensemble.outputs import PooledReadout
from estimators.model.decoder import Decoder
from estimators.model.outputs import Outputs
from estimators.monitor.adaptive import LEVELS


@dataclass(frozen=True, eq=False)
class EnsembleMonitor:
    """Sizes each interval by the members' standard deviation, times the multiple that held its level in validation.

    While the fallback has a share in the estimate, its errors have that share in the interval's square. The alarm is up
    while the filter is lost or the readings do not fit it. The memory holds the outputs' variances, the members'
    weight, and for each sensor a slow running mean of how often it missed by far.

    Attributes:
        multiples: For the members and for the fallback, the multiple at each of LEVELS, (2, 1 + q, levels): first for
            the field, and then for each output.
        unresolved: The variance (n + q,) that the members do not show: of what the decoder leaves out, in its scaled
            units, and of the readout of each output.
        fallback_variances: The variance (n + q,) of the fallback's error, in the same units.
        parameter_scaling: The mean and the standard deviation (2, parameters) of each parameter in training.
        pooling: The share of its variable's mean variance that is added at each point. A few dozen members often
            agree somewhere by chance.
        far: An innovation of more than this many standard deviations is a far miss.
        memory: The weight of the past in the share of far misses, and a sensor is suspect above `suspect_share`.
        settling: For so many first steps, a filter that is still searching raises no alarm.
    """

    ensemble: EnsembleFilter
    decoder: Decoder
    outputs: Outputs
    multiples: np.ndarray
    unresolved: np.ndarray
    fallback_variances: np.ndarray
    parameter_names: tuple[str, ...]
    parameter_scaling: np.ndarray
    readout: PooledReadout | None = None
    pooling: float = 0.1
    far: float = 2.5
    memory: float = 0.9
    suspect_share: float = 0.5
    settling: int = 100

    @property
    def memory_size(self) -> int:
        """The number of values that the monitor adds to the state."""
        return len(self.outputs) + 1 + len(self.ensemble.noise)

    def output_values(self, coordinates: np.ndarray) -> np.ndarray:
        """The outputs (..., q) of coordinates (..., rank)."""
        values = self.outputs.of_coordinates(self.decoder, coordinates)
        return values if self.readout is None else values + self.readout(coordinates)

    def output_variances(self, state: np.ndarray) -> np.ndarray:
        """The variance (..., q) of each output that the members claim."""
        if not self.outputs:
            return np.empty((*state.shape[:-1], 0))
        values = self.output_values(self.ensemble.members(state)[..., : self.decoder.rank])
        return values.var(-2) * self._excess(state) + self.unresolved[self.decoder.layout.size :]

    def field_variances(self, state: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
        """The variance (..., n) of the scaled field that the members claim, or only at the flat indices `points`."""
        layout, members = self.decoder.layout, self.ensemble.members(state)[..., : self.decoder.rank]
        variances = np.empty((*state.shape[:-1], len(layout.variables), layout.space_size))
        for index in np.ndindex(state.shape[:-1]):
            variances[index] = self.decoder.expand(members[index]).var(0).reshape(variances.shape[-2:])
        pooled = (variances + self.pooling * variances.mean(-1, keepdims=True)).reshape(*state.shape[:-1], -1)
        return (pooled * self._excess(state) + self.unresolved[: layout.size])[..., _chosen(points)]

    def remember(self, memory: np.ndarray, state: np.ndarray, reading: np.ndarray, control: np.ndarray) -> np.ndarray:
        """The memory after `reading` has led the filter to `state`."""
        blocks, count = self.ensemble.blocks.split(state), len(self.outputs)
        far = (blocks["misfit"] > self.far**2) | (blocks["refused"] > 0)
        shares = self.memory * memory[..., count + 1 :] + (1 - self.memory) * far
        return np.concatenate([self.output_variances(state), blocks["trust"], shares], -1)

    def assess(
        self, decoder: Decoder, state: np.ndarray, memory: np.ndarray, level: float, points: np.ndarray | None
    ) -> Track:
        """The field, its intervals, the alarm, the suspects and the parameters."""
        blocks, chosen = self.ensemble.blocks.split(state), _chosen(points)
        field, (own, other) = decoder.reconstruct(blocks["estimate"], points), self._multiples(level)[:, 0]
        squares = blocks["trust"] * own**2 * self.field_variances(state, points)
        squares += (1 - blocks["trust"]) * other**2 * self.fallback_variances[: decoder.layout.size][chosen]
        margin = (np.sqrt(squares) * decoder.scale[chosen]).reshape(field.shape)
        failing = memory[..., len(self.outputs) + 1 :] > self.suspect_share
        lost = (blocks["trust"][..., 0] < 0.5) & (blocks["steps"][..., 0] > self.settling)
        values = blocks["parameters"] * self.parameter_scaling[1] + self.parameter_scaling[0]
        parameters = {name: values[..., i] for i, name in enumerate(self.parameter_names)}
        return Track(
            field, field - margin, field + margin, lost | failing.any(-1), parameters, failing | (blocks["refused"] > 0)
        )

    def output_margins(self, memory: np.ndarray, level: float) -> np.ndarray:
        """The half-width (..., q) of each output's interval."""
        count, (own, other) = len(self.outputs), self._multiples(level)[:, 1:]
        trust, fallback = memory[..., count, None], self.fallback_variances[self.decoder.layout.size :]
        return np.sqrt(trust * own**2 * memory[..., :count] + (1 - trust) * other**2 * fallback)

    def _multiples(self, level: float) -> np.ndarray:
        return np.array([[np.interp(level, LEVELS, row) for row in rows] for rows in self.multiples])

    def _excess(self, state: np.ndarray) -> np.ndarray:
        """By how much (..., 1) the innovations' variance exceeds what the members predicted, if it does."""
        return np.maximum(state[..., self.ensemble.blocks["misfit"]].mean(-1, keepdims=True), 1)


def _chosen(points: np.ndarray | None) -> np.ndarray | slice:
    return slice(None) if points is None else points
