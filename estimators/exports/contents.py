"""What an export holds, whatever its format: a program, its inputs, and the results that are read off its state."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from data.support.errors import InputError
from estimators.model.outputs import affine_at
from estimators.monitor.adaptive import AdaptiveMonitor
from estimators.monitor.outputs import with_outputs
from estimators.program.graph import Program
from estimators.program.runner import ProgramEstimator

# The parts of a row of results that belong to the named outputs, and what each adds to an output's name.
OUTPUT_SUFFIXES = {"outputs": "", "outputs_lower": "_lower", "outputs_upper": "_upper"}


class Tracking(NamedTuple):
    """The monitor's part of an export.

    At value i, the interval's half-width is `sqrt(a² settled_i + b² widening_i + (multiple · shift_i)²)`.

    Attributes:
        program: The estimator's step and the monitor's update, as one.
        level: The share of true values that the intervals hold.
        widths: The roots of `settled` and `widening` (2, points), in the data's units.
        places: Where in the state `factors` (a² and b²), `alarm`, `suspect`, `parameters` and the coordinates of
            `shift` lie. Before the first step a² is zero, and b² is taken as 1.
        output_widths: Like `widths`, for the named outputs (2, q). Those have no shift.
    """

    program: Program
    level: float
    widths: np.ndarray
    places: dict[str, slice]
    parameter_names: tuple[str, ...]
    multiple: float
    output_widths: np.ndarray


@dataclass(frozen=True, eq=False)
class Contents:
    """An estimator as it is exported.

    Attributes:
        points: The flat indices of the field's values that are kept.
        tracking: What gives the intervals, the alarm, the suspects and the parameters, if those are exported.
        single: Compute in single precision, even where the estimator asks for double.
        point_names: What the user called the points, if anything.
    """

    estimator: ProgramEstimator
    points: np.ndarray
    tracking: Tracking | None = None
    single: bool = False
    point_names: tuple[str, ...] = ()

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
        program, names, multiple = monitor.after(estimator.program), monitor.parameter_names, monitor.multiple(level)
        widths = multiple * np.sqrt(monitor.shapes.variances(estimator.rom.decoder, points))
        tracking = Tracking(program, level, widths, places, names, multiple, monitor.output_widths(level))
        return cls(estimator, points, tracking)

    @cached_property
    def program(self) -> Program:
        """One step, in the precision in which it is exported. The values of the named outputs end its state."""
        program = self.tracking.program if self.tracking else self.estimator.program
        program = with_outputs(program, self.estimator) if self.output_names else program
        return program if program.double and not self.single else program.in_single_precision()

    @property
    def inputs(self) -> dict[str, tuple[str, ...]]:
        """The names of the values in each of a step's inputs, in the program's order. Empty inputs are left out."""
        names = {"readings": self.estimator.sensors.names, "controls": self.estimator.control_names}
        names["positions"] = self.estimator.setup.position_names
        return {name: values for name, values in names.items() if values}

    @property
    def output_names(self) -> tuple[str, ...]:
        """The names of the run's outputs, such as the hottest point of a die."""
        return self.estimator.setup.outputs.names

    @property
    def outputs(self) -> dict[str, int]:
        """The size of each part of a step's results, in their order in a row. Empty ones are left out."""
        sizes = {"field": len(self.points)}
        if self.tracking:
            sizes |= {"lower": len(self.points), "upper": len(self.points), "alarm": 1}
            sizes |= {"suspect": len(self.estimator.sensors), "parameters": len(self.tracking.parameter_names)}
        sizes |= dict.fromkeys(OUTPUT_SUFFIXES if self.tracking else ["outputs"], len(self.output_names))
        return {name: size for name, size in sizes.items() if size}

    @cached_property
    def _decoding(self) -> tuple[np.ndarray, np.ndarray]:
        return affine_at(self.estimator.rom.decoder, self.points)

    @cached_property
    def modes(self) -> np.ndarray:
        """The map (points, r) from the reduced estimate to the field, in its units."""
        return np.nan_to_num(self._decoding[0].T).astype(np.float32)

    @cached_property
    def origin(self) -> np.ndarray:
        """The field (points,) for an estimate of zero, NaN where it is masked."""
        return self._decoding[1].astype(np.float32)


def distinct(names: Iterable[str], taken: Iterable[str]) -> list[str]:
    """Users' names, each with as many underscores after it as part it from the others and from those `taken`."""
    used, found = set(taken), []
    for name in names:
        while name in used:
            name += "_"
        used.add(name)
        found.append(name)
    return found


def split(rows: np.ndarray, sizes: dict[str, int]) -> dict[str, np.ndarray]:
    """The columns of `rows` (T, Σ sizes), by name."""
    return dict(zip(sizes, np.hsplit(rows, np.cumsum(list(sizes.values()))[:-1]), strict=True))
