"""The monitor that a run saves: a traced update, and the few constants that turn its memory into intervals."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from estimators.base import Track
from estimators.model.decoder import Decoder
from estimators.program.chain import chained
from estimators.program.graph import Program
from estimators.program.runner import Runner

LEVELS = np.concatenate([np.linspace(0, 0.98, 50), [0.99, 0.995, 0.999, 1]])
SETTLING = 10  # the first estimates say more about the start than about the sensors


class Places(NamedTuple):
    """Where the results lie in the monitor's memory. Flags are 1 or 0, and the rest of the memory is private."""

    settled: int  # a²
    widening: int  # b²
    alarm: int
    suspect: slice
    parameters: slice
    shift: slice  # how far an error of timing would move the estimate; empty unless the monitor is `timed`


@dataclass(frozen=True, eq=False)
class ErrorShapes:
    """How the error's variance is spread over the field, in the decoder's scaled units.

    Attributes:
        covariance: That (r, r) of a settled estimate's error.
        unresolved: The variance (n,) of what the decoder cannot represent. With the above it makes `settled`.
        mode_variances: Those (r,) of the training coordinates. They make `field`.
    """

    covariance: np.ndarray
    unresolved: np.ndarray
    mode_variances: np.ndarray

    def variances(self, decoder: Decoder, points: np.ndarray | None) -> np.ndarray:
        """`settled` and `field` (2, n), or at the flat indices `points`, in the data's units squared."""
        chosen = slice(None) if points is None else points
        return self.scaled_variances(decoder, points) * decoder.scale[chosen] ** 2

    def scaled_variances(self, decoder: Decoder, points: np.ndarray | None) -> np.ndarray:
        """The same in scaled units."""
        settled = (
            decoder.variances(self.covariance, points) + self.unresolved[slice(None) if points is None else points]
        )
        return np.maximum([settled, decoder.variances(self.mode_variances, points)], 0)


@dataclass(frozen=True, eq=False)
class AdaptiveMonitor:
    """Intervals that widen when the readings fit worse than in validation, an alarm, suspects and parameters.

    At value i, the half-width is `multiple(level) · sqrt(a² · settled_i + b² · field_i + shift_i²)`. Each step leaves
    a², b², the shift's coordinates and all other results in the memory, so an export needs no arithmetic beyond that
    line. Before the first step a² is zero, and b² is taken as 1. `estimators.monitor.update` is the program's source.

    A fault that turns the readings into those of another possible state is hardly noticed. A small lag in all sensors
    is one: the estimate is then right, but late. So the intervals allow for a shift in every step, which is a
    fitted share of the estimate's last change.

    Attributes:
        program: The update. Its state is the memory. Its third input is the estimator's new state at the indices
            `watched`, and then the controls.
        quantiles: The multiple of the standard deviation that held each of LEVELS of the validation values.
        timed: Whether there is a shift. Files of version 2 mostly have none.
        output_variances: `settled` and `field` (2, q) for the outputs, in their units squared. Outputs have no shift.
        output_quantiles: Each output's own multiples (q, len(LEVELS)).
    """

    program: Program
    watched: np.ndarray
    shapes: ErrorShapes
    quantiles: np.ndarray
    parameter_names: tuple[str, ...]
    timed: bool = False
    output_variances: np.ndarray | None = None
    output_quantiles: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.places.shift.stop > self.memory_size or len(self.watched) > self.program.inputs[2]:
            raise ValueError("its monitor does not fit its own program")

    @property
    def memory_size(self) -> int:
        """The number of values that the monitor adds to the state."""
        return self.program.inputs[0]

    @cached_property
    def places(self) -> Places:
        """Where the results lie in the memory."""
        end = 3 + self.program.inputs[1]
        last = end + len(self.parameter_names)
        shift = slice(last, last + len(self.shapes.covariance) * bool(self.timed))
        return Places(0, 1, 2, slice(3, end), slice(end, last), shift)

    def multiple(self, level: float) -> float:
        """How many standard deviations hold the share `level` of the true values."""
        return float(np.interp(level, LEVELS, self.quantiles))

    def output_widths(self, level: float) -> np.ndarray:
        """The half-widths (2, q) whose squares a² and b² weigh, in each output's interval at this level."""
        if self.output_variances is None or self.output_quantiles is None:
            return np.empty((2, 0))
        return [np.interp(level, LEVELS, row) for row in self.output_quantiles] * np.sqrt(self.output_variances)

    def output_margins(self, memory: np.ndarray, level: float) -> np.ndarray:
        """The half-width (..., q) of each output's interval."""
        return np.sqrt(_factors(memory) @ self.output_widths(level) ** 2)

    def after(self, step: Program) -> Program:
        """The estimator's `step` and this update as one program, whose state is that of the `Tracker`."""
        return chained(step, self.program, self.watched)

    def remember(self, memory: np.ndarray, state: np.ndarray, reading: np.ndarray, control: np.ndarray) -> np.ndarray:
        """The memory after `reading` has led the estimator to `state`."""
        given = state.take(self.watched, -1)
        if control.size:
            given = np.concatenate([given, np.broadcast_to(control, (*given.shape[:-1], control.shape[-1]))], -1)
        return self._runner(memory, reading, given)

    def assess(
        self, decoder: Decoder, state: np.ndarray, memory: np.ndarray, level: float, points: np.ndarray | None
    ) -> Track:
        """Read the intervals, the alarm, the suspects and the parameters off the memory."""
        places, field = self.places, decoder.reconstruct(state[..., : decoder.rank], points)
        shapes = _squared_widths(self, decoder, level, None if points is None else (points.dtype.str, points.tobytes()))
        squares = _factors(memory) @ shapes
        if self.timed:
            scale = self.multiple(level) * decoder.scale[slice(None) if points is None else points]
            squares += (scale * decoder.expand(memory[..., places.shift], points)) ** 2
        margin = np.sqrt(squares).reshape(field.shape)
        parameters = {name: memory[..., at] for at, name in enumerate(self.parameter_names, places.parameters.start)}
        alarm, suspect = memory[..., places.alarm] != 0, memory[..., places.suspect] != 0
        return Track(field, field - margin, field + margin, alarm, parameters, suspect)

    @cached_property
    def _runner(self) -> Runner:
        return Runner(self.program)


def _factors(memory: np.ndarray) -> np.ndarray:
    return np.where(memory[..., :1] == 0, (0.0, 1.0), memory[..., :2])


@lru_cache(maxsize=2)  # a stream asks for the same points at every row
def _squared_widths(
    monitor: AdaptiveMonitor, decoder: Decoder, level: float, points: tuple[str, bytes] | None
) -> np.ndarray:
    indices = None if points is None else np.frombuffer(points[1], points[0])
    return monitor.multiple(level) ** 2 * monitor.shapes.variances(decoder, indices)
