"""The one interface that every estimator is used, scored and reported through."""

import dataclasses
import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from data.layout import Layout
from data.readings.columns import Channels
from data.readings.files import Readings, name_of, read_readings
from data.readings.ranges import refuse_if_gated, warn_out_of_range
from data.sensors import Sensors
from data.support.errors import InputError
from data.support.hdf5 import create_stored, open_stored, text
from estimators.arguments import Arguments, check_level, sensed_units
from estimators.model import ROM
from estimators.model.budget import Budget
from estimators.model.decoder import Decoder
from estimators.model.outputs import NO_OUTPUTS, Outputs
from estimators.model.positions import Positions

LEARNED = "rl-roe"  # the name of a run's learned estimator, whatever its policy
ORIGINAL = "uncalibrated"  # the name of that estimator, as it was trained, in a calibrated run
STATE_FORMAT = "roe-state"
STATE_VERSION = 1
SMOOTHING_OVERLAP = 32
SMOOTHING_VALUES = 2**23  # of the states that are held at once, in smoothing and in any other pass over a record


@dataclass(frozen=True, eq=False)
class Setup:
    """What the estimators of one run share.

    Attributes:
        reading_range: The least and the most (2, p) that each sensor read in training.
        example: A stretch (T, p + m) of validation readings and inputs, on which exports are checked.
        reading_spread: Each reading's standard deviation (p,) in training, where it was stored.
        outputs: The named quantities that are estimated beside the field.
        budget: What the C export of the run's own estimator may take, if `--budget` was given.
        reading_units: One for each reading that was recorded, and `control_units` for each control; empty if unknown.
    """

    rom: ROM
    sensors: Sensors
    reading_range: np.ndarray
    example: np.ndarray
    control_names: tuple[str, ...] = ()
    reading_spread: np.ndarray | None = None
    outputs: Outputs = NO_OUTPUTS
    budget: Budget | None = None
    reading_units: tuple[str, ...] = ()
    control_units: tuple[str, ...] = ()

    @property
    def deviations(self) -> np.ndarray:
        """Each reading's standard deviation (p,), or a quarter of its range where that was not stored."""
        return np.ptp(self.reading_range, axis=0) / 4 if self.reading_spread is None else self.reading_spread

    @property
    def position_names(self) -> tuple[str, ...]:
        """`READING:COORDINATE` for each of the p · d values that say where moving sensors are. Fixed ones have none."""
        return tuple(f"{name}:{axis}" for name in self.sensors.names for axis in self.rom.observation.coordinates)

    @property
    def input_names(self) -> tuple[str, ...]:
        """What a step knows beside its readings: the controls, and then the positions."""
        return self.control_names + self.position_names

    @property
    def units(self) -> dict[str, str]:
        """The unit of each reading and control whose unit is known."""
        own = sensed_units(self.rom.layout, self.sensors, bool(self.position_names))
        stated = (
            (self.sensors.names, own),
            (self.sensors.names, self.reading_units),
            (self.control_names, self.control_units),
        )
        return {name: unit for names, units in stated for name, unit in zip(names, units, strict=False) if unit}

    def read_log(
        self,
        source: Any,
        references: Mapping[str, str] | None = None,
        dates: str | None = None,
        step: float | None = None,
    ) -> Readings:
        """A file, DataFrame or DataArray on the estimator's steps and in its units.

        `references` gives the names and units of further columns to read, where the log has them.
        """
        names, further = self.sensors.names, dict(references or {})
        readings = read_readings(
            source,
            names,
            self.rom.layout,
            controls=self.control_names,
            positions=self.position_names,
            references=tuple(further),
            units=further | self.units,
            dates=dates,
            step=step,
        )
        warn_out_of_range(readings.values, names, self.reading_range, set())
        refuse_if_gated(readings.values, self.reading_range, self.deviations, name_of(source))
        return readings


@dataclass(frozen=True, eq=False)
class OutputTrack:
    """One output's estimate `value` and the ends of its interval, each (T,) and in the output's own units."""

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class Track:
    """An estimate and how far to trust it, for each of T steps.

    Attributes:
        field: The estimate (T, *field_shape). The interval's ends `lower` and `upper` have the same shape.
        alarm: True (T,) while the readings do not fit what training saw.
        parameters: An estimate (T,) of each parameter that the training data carried.
        suspect: True (T, p) at the readings that look wrong. The alarm can be up with no sensor to blame.
        outputs: The estimate and the interval of each of the run's outputs, by name.
    """

    field: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    alarm: np.ndarray
    parameters: dict[str, np.ndarray]
    suspect: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, 0), bool))
    outputs: dict[str, OutputTrack] = dataclasses.field(default_factory=dict)


class Monitor(Protocol):
    """Watches an estimator and says how far to trust it. Its memory is explicit, and all zeros at the start."""

    @property
    def memory_size(self) -> int:
        """The number of values that the monitor adds to the state."""

    def remember(self, memory: np.ndarray, state: np.ndarray, reading: np.ndarray, control: np.ndarray) -> np.ndarray:
        """The memory after `reading` has led the estimator to `state`."""

    def assess(
        self, decoder: Decoder, state: np.ndarray, memory: np.ndarray, level: float, points: np.ndarray | None
    ) -> Track:
        """The field, its intervals, the alarm and the parameters."""

    def output_margins(self, memory: np.ndarray, level: float) -> np.ndarray:
        """The half-width (..., q) of each output's interval."""


class Forecaster(Protocol):
    """Looks ahead from an estimator's state."""

    def __call__(self, state: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """The reduced states (..., steps, r) that follow `state` (..., s) under `controls` (..., steps, m)."""


class Smoother(Protocol):
    """Looks back over a stretch of an estimator's states."""

    def __call__(self, states: np.ndarray, controls: np.ndarray, last: np.ndarray | None) -> np.ndarray:
        """The smoothed states (..., T, d), whose first r values are the estimate, for states (..., T, s).

        A long record is smoothed in overlapping blocks, from its end. `last` is None for the block that ends the
        record. For any other, it is the smoothed state (..., d) at the block's last step, as the later block gave it.
        The caller then discards the results for the last SMOOTHING_OVERLAP steps, which that block has covered.
        """


@dataclass(frozen=True, eq=False)
class Companions:
    """What an estimator offers beside its step.

    Attributes:
        monitor: Gives the intervals, the alarm and the parameters.
        forecaster: Looks ahead from a state.
        smoother: Looks back over a finished record. Files of version 1 have none.
        design: The model and the tuning of the run's filter, from which a filter can be built again for a device.
        outputs: An `OutputReadout`, which adds to the outputs what the estimated field does not give.
    """

    monitor: Monitor | None = None
    forecaster: Forecaster | None = None
    smoother: Smoother | None = None
    design: Any = None
    outputs: Any = None


class Estimator(ABC):
    """Estimates a field from readings, one step at a time.

    The state is explicit: a float64 array (..., state_size) whose first r entries are the reduced estimate, and
    which is all zeros at the start. Leading axes run independent episodes. NaN in a reading means that it is missing.
    A control is the input that acted since the reading before. If the sensors move, `positions` (..., p, d) says
    where each reading was taken, in the data's coordinates. `advance` gets them flat, after the controls.
    A DataFrame, Series, DataArray or mapping is matched by name, and may hold the controls and the positions too.

    A subclass gives `state_size` and `advance`.
    """

    state_size: int
    layout: Layout

    def __init__(self, setup: Setup, companions: Companions | None = None) -> None:
        self.setup, self.companions = setup, companions or Companions()
        self.rom, self.sensors, self.layout = setup.rom, setup.sensors, setup.rom.layout
        self.control_names, self.reading_range = setup.control_names, setup.reading_range
        channels = Channels(setup.sensors.names, setup.control_names, setup.position_names, units=setup.units)
        self._arguments = Arguments(channels, Positions(setup.rom.observation, setup.sensors.names))

    @cached_property
    def calibration(self) -> Any:
        """The monitor, under the name that it had in the first release. None if the estimator cannot track."""
        return self.companions.monitor

    @cached_property
    def readout(self) -> Any:
        """The monitor's `Readout` in a file of version 1. Later files hold it inside a program, and give None."""
        return getattr(self.companions.monitor, "readout", None)

    @abstractmethod
    def advance(self, state: np.ndarray, reading: np.ndarray, control: np.ndarray) -> np.ndarray:
        """The next state, as a new array, for arguments that `step` has checked."""

    def init(self, start: ArrayLike | None = None) -> np.ndarray:
        """The state before the first reading: the fixed one, or that of the reduced estimates `start` (..., r)."""
        if start is None:
            return np.zeros(self.state_size)
        state = np.zeros((*np.shape(start)[:-1], self.state_size))
        state[..., : self.rom.rank] = start
        return state

    def step(
        self,
        state: np.ndarray,
        reading: ArrayLike,
        control: ArrayLike | None = None,
        positions: ArrayLike | None = None,
    ) -> np.ndarray:
        """The state after one more reading (p,). The state passed in is left as it was."""
        values, inputs = self._arguments.of_step(reading, control, positions)
        if state.shape[-1] != self.state_size:
            raise self._wrong_state(state)
        return self.advance(state, values, inputs)

    def field(self, state: np.ndarray, points: ArrayLike | None = None) -> np.ndarray:
        """The estimated field (..., *field_shape) in the data's units, or its values at the flat indices `points`."""
        return self.rom.decoder.reconstruct(state[..., : self.rom.rank], self._indices(points))

    def outputs(self, state: np.ndarray) -> dict[str, np.ndarray]:
        """The estimate (...,) of each of the run's outputs, by name. `track` adds their intervals."""
        outputs, readout = self.setup.outputs, self.companions.outputs
        if not outputs:
            return {}
        values = outputs.of_coordinates(self.rom.decoder, state[..., : self.rom.rank])
        values = values if readout is None else values + readout(state)
        return {name: values[..., i] for i, name in enumerate(outputs.names)}

    def run(
        self,
        readings: ArrayLike,
        controls: ArrayLike | None = None,
        state: np.ndarray | None = None,
        positions: ArrayLike | None = None,
    ) -> np.ndarray:
        """The states (..., T, state_size) after each of the readings (..., T, p)."""
        return self._states(*self._arguments.of_record(readings, controls, positions), state)

    def _states(self, values: np.ndarray, inputs: np.ndarray, state: np.ndarray | None) -> np.ndarray:
        if state is not None and np.shape(state)[-1:] not in ((self.state_size,), ()):
            raise self._wrong_state(state)
        states = np.empty((*values.shape[:-1], self.state_size))
        start = self.init() if state is None else state
        try:
            state = np.broadcast_to(start, (*values.shape[:-2], self.state_size))
        except ValueError:
            raise InputError(
                f"States of shape {np.shape(start)} do not suit readings of shape {values.shape}. "
                "Give one state, or one for each record."
            ) from None
        for k in range(values.shape[-2]):
            states[..., k, :] = state = self.advance(state, values[..., k, :], inputs[..., k, :])
        return states

    def estimate(
        self, readings: ArrayLike, controls: ArrayLike | None = None, positions: ArrayLike | None = None
    ) -> np.ndarray:
        """The fields (T, *field_shape) for readings (T, p), from the fixed start."""
        stretches = self._stretches(readings, controls, positions)
        return self.field(np.concatenate([states[..., : self.rom.rank].copy() for states in stretches], -2))

    def smooth(
        self, readings: ArrayLike, controls: ArrayLike | None = None, positions: ArrayLike | None = None
    ) -> np.ndarray:
        """`estimate` for a finished record: each field is sharpened by the readings that came after it."""
        return self.field(self.run_smoothed(readings, controls, positions=positions)[0])

    def forecast(
        self, state: np.ndarray, steps: int, controls: ArrayLike | None = None, points: ArrayLike | None = None
    ) -> np.ndarray:
        """The fields (..., steps, *field_shape) 1 to `steps` steps ahead, under the planned `controls` (steps, m)."""
        if self.companions.forecaster is None:
            raise InputError("This estimator has no forecast model. Load one that `roe train` saved.")
        if steps < 1:
            raise InputError(f"A forecast needs at least 1 step, not {steps}.")
        planned = self._arguments.controls(controls, (*state.shape[:-1], steps))
        return self.field(self.companions.forecaster(state, planned), points)

    def tracker(self) -> "Tracker":
        """This estimator with a monitor beside it, for online intervals, alarms and parameters."""
        if self.companions.monitor is None:
            raise InputError("This estimator has not been calibrated. Load one that `roe train` saved.")
        return Tracker(self, self.companions.monitor)

    def track(
        self,
        readings: ArrayLike,
        level: float = 0.9,
        controls: ArrayLike | None = None,
        positions: ArrayLike | None = None,
    ) -> Track:
        """`estimate`, with intervals that hold the share `level` of true values, an alarm and the parameters."""
        check_level(level)
        tracker = self.tracker()
        return _joined([tracker.assess(states, level) for states in tracker._stretches(readings, controls, positions)])

    def save_state(self, path: str | Path, state: np.ndarray) -> None:
        """Store a state, so that another process can go on from it."""
        with create_stored(path, STATE_FORMAT, STATE_VERSION) as file:
            file.attrs["estimator"] = self.fingerprint()
            file["state"] = state

    def load_state(self, path: str | Path) -> np.ndarray:
        """The inverse of `save_state`. Another estimator's state is refused."""
        with open_stored(Path(path), STATE_FORMAT, STATE_VERSION) as file:
            if text(file.attrs["estimator"]) != self.fingerprint():
                raise InputError(
                    f"{path} is the state of another estimator, or was saved with tracking set otherwise. "
                    "Use it as it was saved, or start afresh."
                )
            return file["state"][()]

    def fingerprint(self) -> str:
        """What tells this estimator's states from another's."""
        return f"{hashlib.sha256(self.rom.dynamics.jacobians()[0].tobytes()).hexdigest()[:16]}-{self.state_size}"

    def run_smoothed(
        self,
        readings: ArrayLike,
        controls: ArrayLike | None = None,
        state: np.ndarray | None = None,
        positions: ArrayLike | None = None,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The smoothed reduced estimates (..., T, r), and the last state.

        A filter's states are large, so a long record is gone through twice: forward for the state at the start of
        each block, and then block by block from its end.
        """
        if (smoother := self.companions.smoother) is None:
            raise InputError("This estimator was saved without a smoother. Train it again to get one.")
        values, inputs = self._arguments.of_record(readings, controls, positions)
        episodes, steps = max(1, math.prod(values.shape[:-2])), values.shape[-2]
        length = max(SMOOTHING_OVERLAP, SMOOTHING_VALUES // (episodes * self.state_size))
        starts, final, last = {0: state}, state, None
        for first in range(length, steps, length):
            span = np.s_[..., first - length : first, :]
            starts[first] = self.run(values[span], inputs[span], starts[first - length])[..., -1, :].copy()
        estimates = np.empty((*values.shape[:-1], self.rom.rank))
        for first in reversed(range(0, steps, length)):
            span = np.s_[..., first : first + length + SMOOTHING_OVERLAP, :]
            states = self.run(values[span], inputs[span], starts[first])
            smoothed = smoother(states, inputs[span], last)
            final = states[..., -1, :].copy() if last is None else final
            estimates[..., first : first + length, :] = smoothed[..., :length, : self.rom.rank]
            last = smoothed[..., :SMOOTHING_OVERLAP, :][..., -1, :]
        return estimates, final

    def _stretches(
        self, readings: ArrayLike, controls: ArrayLike | None, positions: ArrayLike | None
    ) -> Iterator[np.ndarray]:
        """What `run` gives, a stretch of time at once, since all of a filter's states might not fit in memory."""
        values, inputs = self._arguments.of_record(readings, controls, positions)
        length, state = max(1, SMOOTHING_VALUES // max(1, math.prod(values.shape[:-2]) * self.state_size)), None
        for first in range(0, max(1, values.shape[-2]), length):
            span = np.s_[..., first : first + length, :]
            yield (states := self._states(values[span], inputs[span], state))
            state = states[..., -1, :].copy() if states.size else None

    def _wrong_state(self, state: np.ndarray) -> InputError:
        return InputError(
            f"This state has {np.shape(state)[-1]} values, not {self.state_size}. Start from init(). An estimator and "
            "its tracker() each have their own states."
        )

    def _indices(self, points: ArrayLike | None) -> np.ndarray | None:
        """`points` as an array that indexes the flat field."""
        if points is None:
            return None
        indices, size = np.asarray(points), self.layout.size
        if indices.dtype == bool and indices.shape == (size,):
            return np.flatnonzero(indices)
        if indices.shape == (0,):
            return indices.astype(int)
        if indices.ndim > 1 or indices.dtype.kind not in "iu" or indices.min() < -size or indices.max() >= size:
            raise InputError(
                f"The points must be a list of whole numbers below {size}, which index the flattened field. "
                f"np.ravel_multi_index gives those for places in a field of shape {self.layout.shape}."
            )
        return indices


class Tracker(Estimator):
    """An estimator whose state also holds what its monitor remembers. `Estimator.tracker` makes one."""

    def __init__(self, estimator: Estimator, monitor: Monitor) -> None:
        super().__init__(estimator.setup, estimator.companions)
        self._estimator, self._monitor, self._arguments = estimator, monitor, estimator._arguments
        self.state_size = estimator.state_size + monitor.memory_size

    def advance(self, state: np.ndarray, reading: np.ndarray, control: np.ndarray) -> np.ndarray:
        size = self._estimator.state_size
        inner = self._estimator.advance(state[..., :size], reading, control)
        memory = self._monitor.remember(state[..., size:], inner, reading, control[..., : len(self.control_names)])
        return np.concatenate([inner, memory], axis=-1)

    def assess(self, state: np.ndarray, level: float = 0.9, points: ArrayLike | None = None) -> Track:
        """The field, its intervals, the alarm, the parameters and the outputs, for one state or many."""
        check_level(level)
        if state.shape[-1] != self.state_size:
            raise self._wrong_state(state)
        inner, memory = state[..., : self._estimator.state_size], state[..., self._estimator.state_size :]
        indices = self._indices(points)
        if indices is None or indices.ndim:
            track = self._monitor.assess(self.rom.decoder, inner, memory, level, indices)
        else:
            track = self._monitor.assess(self.rom.decoder, inner, memory, level, indices[None])
            ends = {end: getattr(track, end)[..., 0] for end in ("field", "lower", "upper")}
            track = dataclasses.replace(track, **ends)
        if self.setup.outputs:
            margins = np.moveaxis(self._monitor.output_margins(memory, level), -1, 0)
            for (name, value), margin in zip(self.outputs(inner).items(), margins, strict=True):
                track.outputs[name] = OutputTrack(value, value - margin, value + margin)
        return track

    def tracker(self) -> "Tracker":
        return self

    def fingerprint(self) -> str:
        return f"{self._estimator.fingerprint()}-tracked"


def _joined(parts: list[Any], axis: int | None = None) -> Any:
    """The tracks of consecutive stretches of time as one. It goes through their arrays, dicts and dataclasses alike."""
    first = parts[0]
    if len(parts) == 1:
        return first
    axis = first.alarm.ndim - 1 if axis is None else axis
    if isinstance(first, np.ndarray):
        return np.concatenate(parts, axis)
    members = [part if isinstance(part, dict) else vars(part) for part in parts]
    return type(first)(**{name: _joined([own[name] for own in members], axis) for name in members[0]})
