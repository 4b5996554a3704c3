"""What an export holds, whatever its format: a program, its inputs, and the outputs that are read off its state."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from data.support.errors import InputError
from estimators.monitor.adaptive import AdaptiveMonitor
from estimators.program.graph import Program
from estimators.program.runner import ProgramEstimator


class Tracking(NamedTuple):
    """The monitor's part of an export.

    At value i, the interval's half-width is `sqrt(a² settled_i + b² widening_i + (multiple · shift_i)²)`.

    Attributes:
        program: The estimator's step and the monitor's update, as one.
        level: The share of true values that the intervals hold.
        widths: The roots of `settled` and `widening` (2, points), in the data's units.
        places: Where in the state `factors` (a² and b²), `alarm`, `suspect`, `parameters` and the coordinates of
            `shift` lie. Before the first step a² is zero, and b² is taken as 1.
    """

    program: Program
    level: float
    widths: np.ndarray
    places: dict[str, slice]
    parameter_names: tuple[str, ...]
    multiple: float


@dataclass(frozen=True, eq=False)
class Contents:
    """An estimator as it is exported.

    Attributes:
        points: The flat indices of the field's values that are kept.
        tracking: What gives the intervals, the alarm, the suspects and the parameters, if those are exported.
        single: Compute in single precision, even where the estimator asks for double.
    """

    estimator: ProgramEstimator
    points: np.ndarray
    tracking: Tracking | None = None
    single: bool = False

    @classmethod
    def tracked(cls, estimator: ProgramEstimator, points: np.ndarray, level: float = 0.9) -> "Contents":
        """The estimator with its monitor, for intervals that hold the share `level` of the true values."""
        monitor = estimator.companions.monitor
        if not 0 < level < 1:
            raise InputError(f"--level is a share between 0 and 1, such as 0.9, not {level}.")
        if not isinstance(monitor, AdaptiveMonitor):
            raise InputError(
                "--track: this run was saved by an earlier release, and its monitor runs only in Python. Export it "
                "without --track, or train it again with `roe train --config RUN/config.yaml --out NEW`."
            )
        own, first = monitor.places, estimator.state_size
        spans = {"factors": slice(own.settled, own.widening + 1), "alarm": slice(own.alarm, own.alarm + 1)}
        spans |= {"suspect": own.suspect, "parameters": own.parameters, "shift": own.shift}
        places = {name: slice(first + span.start, first + span.stop) for name, span in spans.items()}
        widths = monitor.multiple(level) * np.sqrt(monitor.shapes.variances(estimator.rom.decoder, points))
        program, names = monitor.after(estimator.program), monitor.parameter_names
        return cls(estimator, points, Tracking(program, level, widths, places, names, monitor.multiple(level)))

    @cached_property
    def program(self) -> Program:
        """One step, in the precision in which it is exported."""
        program = self.tracking.program if self.tracking else self.estimator.program
        return program if program.double and not self.single else program.in_single_precision()

    @property
    def inputs(self) -> dict[str, tuple[str, ...]]:
        """The names of the values in each of a step's inputs, in the program's order. Empty inputs are left out."""
        names = {"readings": self.estimator.sensors.names, "controls": self.estimator.control_names}
        names["positions"] = self.estimator.setup.position_names
        return {name: values for name, values in names.items() if values}

    @property
    def outputs(self) -> dict[str, int]:
        """The size of each output. Empty ones are left out."""
        sizes = {"field": len(self.points)}
        if self.tracking:
            sizes |= {"lower": len(self.points), "upper": len(self.points), "alarm": 1}
            sizes |= {"suspect": len(self.estimator.sensors), "parameters": len(self.tracking.parameter_names)}
        return {name: size for name, size in sizes.items() if size}

    @cached_property
    def modes(self) -> np.ndarray:
        """The map (points, r) from the reduced estimate to the field, in its units."""
        decoder = self.estimator.rom.decoder
        return (decoder.modes[self.points] * decoder.scale[self.points, None]).astype(np.float32)

    @cached_property
    def origin(self) -> np.ndarray:
        """The field (points,) for an estimate of zero, NaN where it is masked."""
        return self.estimator.rom.decoder.origin[self.points].astype(np.float32)


def split(rows: np.ndarray, sizes: dict[str, int]) -> dict[str, np.ndarray]:
    """The columns of `rows` (T, Σ sizes), by name."""
    return dict(zip(sizes, np.hsplit(rows, np.cumsum(list(sizes.values()))[:-1]), strict=True))
