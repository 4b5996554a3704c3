"""What an estimator gives for readings: blocks of fields for a file, or rows for a table or a stream."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from data.layout import Layout
from data.readings.files import Readings
from data.readings.ranges import warn_out_of_range
from data.readings.stream import Header, Row
from data.sensors import Sensors
from data.tables.files import format_row
from data.time import later
from data.trajectories import BLOCK_VALUES
from data.writers import Block, Record
from data.writers.records import bare
from estimators.base import Estimator
from estimators.cli.stretches import Follower, states_along


@dataclass(eq=False)
class Outputs:
    """One pass of an estimator over readings, in bounded memory.

    Attributes:
        state: Follows the readings as the results are consumed.
        points: The values to give; None for the whole field.
        level: That of the intervals, for an estimator that tracks; None for no tracking.
        ahead: The steps of forecast, under the last control input; 0 for none.
        smooth: Whether later readings sharpen the estimates. It excludes tracking and forecasts.
    """

    estimator: Estimator
    state: np.ndarray
    points: Sensors | None = None
    level: float | None = None
    ahead: int = 0
    smooth: bool = False

    @property
    def layout(self) -> Layout:
        """What a step's values are: the field, or the chosen points along one axis."""
        whole, indices = self.estimator.layout, self._indices
        if indices is None:
            return whole
        units = {whole.units[index // whole.space_size] for index in indices}
        positions = {name: values[indices % whole.space_size] for name, values in whole.positions().items()}
        return Layout(
            (len(indices),),
            ("sensor",),
            points={"index": indices} | (positions if whole.points or whole.coordinates else {}),
            variables=whole.variables if len(whole.variables) == 1 else ("field",),
            units=tuple(units) if len(units) == 1 else (),
            dt=whole.dt,
            time_units=whole.time_units,
        )

    def records(self, readings: Readings) -> tuple[Record, Record | None]:
        """The estimate at every step, and the forecast from the last. They must be consumed in this order."""
        layout, dt = self.estimator.layout, self.estimator.layout.dt or 1.0
        times = np.arange(len(readings.values)) * dt if readings.times is None else readings.times
        step = readings.step or dt
        units = layout.time_units if step == layout.dt else ""

        def forecast() -> Iterator[Block]:
            control = None if readings.controls is None else readings.controls[-1]
            yield Block({"states": self._forecast(self.state, control)})

        blocks = (self._block(states) for _, states in self._run(readings))
        outputs = self.estimator.setup.outputs
        named = zip(outputs.names, outputs.units, strict=True)
        own = {f"outputs/{name}{end}": unit for name, unit in named for end in ("", ":lower", ":upper") if unit}
        estimate = Record(times, blocks, units, self.estimator.sensors.names, own)
        future = later(times[-1:], np.arange(1, self.ahead + 1) * step)
        return estimate, Record(future, forecast(), units) if self.ahead else None

    def print_table(self, readings: Readings, file: TextIO) -> None:
        """CSV: a header, then a row for each step."""
        times, controls = readings.times, readings.controls
        if times is not None and times.dtype.kind == "M" and (times.astype("datetime64[s]") == times).all():
            times = times.astype("datetime64[s]")
        print(format_row(self._names(times is not None)), file=file)
        for span, states in self._run(readings):
            rows = self._rows(states, None if controls is None else controls[span])
            for k, row in enumerate(rows, span.start):
                print(row if times is None else f"{times[k]},{row}", file=file)

    def answer(self, lines: Iterable[Header | Row], file: TextIO) -> None:
        """CSV: one line for each that comes in, flushed before the next is read."""
        estimator, follower, row = self.estimator, Follower(self.estimator, self.state), ""
        warned: set[str] = set()
        for line in lines:
            if isinstance(line, Header):
                print(format_row(self._names(line.timed)), file=file, flush=True)
                continue
            if line.steps or not row:
                warn_out_of_range(line.values[None], estimator.sensors.names, estimator.reading_range, warned)
                state = follower.follow(line.steps, line.due)
                if state is not self.state or not row:
                    self.state, row = state, next(self._rows(state[None], follower.inputs[None]))
            print(row if line.time is None else f"{_echo(line.time)},{row}", file=file, flush=True)

    @property
    def _indices(self) -> np.ndarray | None:
        return None if self.points is None else self.points.indices

    def _run(self, readings: Readings) -> Iterator[tuple[slice, np.ndarray]]:
        steps = max(1, BLOCK_VALUES // 4 // (self.layout.size + self.estimator.state_size))
        if self.smooth:
            spans = [slice(start, start + steps) for start in range(0, len(readings.values), steps)]
            estimates, last = self.estimator.run_smoothed(readings.values, readings.controls, self.state)
            self.state = self.state if last is None else last
            yield from ((span, estimates[span]) for span in spans)
            return
        done = 0
        for states in states_along(self.estimator, readings.values, readings.controls, self.state, steps):
            self.state, done = states[-1], done + len(states)
            yield slice(done - len(states), done), states

    def _block(self, states: np.ndarray) -> Block:
        if self.level is None:
            outputs = {f"outputs/{name}": value for name, value in self.estimator.outputs(states).items()}
            return Block({"states": self.estimator.field(states, self._indices)}, outputs)
        track = self.estimator.tracker().assess(states, self.level, self._indices)
        series = {"alarm": track.alarm} | {f"parameters/{name}": value for name, value in track.parameters.items()}
        series |= {"suspect": track.suspect} if track.suspect.size else {}
        for name, output in track.outputs.items():
            ends = {"": output.value, ":lower": output.lower, ":upper": output.upper}
            series |= {f"outputs/{name}{end}": values for end, values in ends.items()}
        return Block({"states": track.field, "lower": track.lower, "upper": track.upper}, series)

    def _forecast(self, state: np.ndarray, control: np.ndarray | None) -> np.ndarray:
        planned = None if control is None else np.tile(control[: len(self.estimator.control_names)], (self.ahead, 1))
        return self.estimator.forecast(state, self.ahead, planned, self._indices)

    def _names(self, timed: bool) -> list[str]:
        names = self.points.names if self.points else [f"point{i}" for i in range(self.layout.size)]
        block = self._block(self.state[None])
        suffixes = ["" if part == "states" else f":{part}" for part in block.fields]
        suffixes += [f":forecast+{self.ahead}"] * bool(self.ahead)
        columns = [name + suffix for suffix in suffixes for name in names]
        for name in block.series:
            sensors = [f"{sensor}:suspect" for sensor in self.estimator.sensors.names]
            columns += sensors if name == "suspect" else [bare(name)]
        return ["time"] * timed + columns

    def _rows(self, states: np.ndarray, controls: np.ndarray | None) -> Iterator[str]:
        block = self._block(states)
        for k, state in enumerate(states):
            parts = [values[k].ravel() for values in block.fields.values()]
            if self.ahead:
                parts.append(self._forecast(state, None if controls is None else controls[k])[-1].ravel())
            values = np.concatenate([*parts, *(series[k : k + 1].ravel() for series in block.series.values())])
            yield ("%.10g," * len(values) % tuple(values.tolist()))[:-1]


def _echo(time: str) -> str:
    """A time as it came, kept as one harmless cell."""
    try:
        float(time)
    except ValueError:
        return format_row([time])
    return time
