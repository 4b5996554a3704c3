"""A test rig for the cold plate. It is simulated too, but differs from the training data as a real device would."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from data.sensors import Sensors
from data.sensors.table import write_sensors
from data.systems.cold_plate import LOADS, handbook_plate
from data.systems.cold_plate.geometry import LAYOUT, REFERENCES, SENSORS
from data.systems.cold_plate.solver import Duty, Plate, solve
from data.tables import write_table

NOISE = 0.1  # K, of every sensor
AS_BUILT = Plate(paste=(1.2, 1.3, 1.15), capacity=1.2, substrate=0.93, bracket=0.4, lid=25.0)


@dataclass(frozen=True, eq=False)
class Record:
    """One run on a rig: the true `fields` (T, 30, 81), and the `readings`, `references` and `loads` that are logged."""

    fields: np.ndarray
    readings: np.ndarray
    references: np.ndarray
    loads: np.ndarray

    def write(self, path: Path, references: bool) -> None:
        """Write the log as a table, with or without the references' columns."""
        names = [*SENSORS, *LOADS, *(REFERENCES if references else ())]
        rows = np.hstack([self.readings, self.loads, self.references])[:, : len(names)].round(3)
        write_table(path, ["time", *names], ([second, *row] for second, row in enumerate(rows.tolist())))


@dataclass(frozen=True)
class Rig:
    """A plate and its four sensors.

    Attributes:
        plate: None draws one for each run, as the simulations do.
        lag: The sensors' time constant in s. The references have neither lag nor offset.
        offsets: What each sensor reads too much, in K.
    """

    plate: Plate | None = AS_BUILT
    lag: float = 2.5
    offsets: tuple[float, ...] = (0.6, -0.5, 0.3, -0.4)

    def record(
        self, generator: np.random.Generator, steps: int, peak: float = 150.0, wear: tuple[float, ...] = (1, 1, 1)
    ) -> Record:
        """A run under random loads up to `peak`. `wear` is each module's true losses over its rated ones."""
        duty = Duty.random(generator, steps, peak)
        fields = solve(self.plate or handbook_plate(generator), Duty(duty.loads * wear, duty.coolant, duty.flow))
        flat, kept = fields.reshape(steps, -1).astype(float), np.exp(-1 / self.lag) if self.lag else 0.0
        sensed = flat[:, list(SENSORS.values())]
        sensed = sensed[0] + lfilter([1 - kept], [1, -kept], sensed - sensed[0], axis=0) + self.offsets
        readings, references = (generator.normal(true, NOISE) for true in (sensed, flat[:, list(REFERENCES.values())]))
        return Record(fields, readings, references, duty.loads)


SIMULATION = Rig(None, 0.0, (0.0,) * len(SENSORS))
"""A rig that is just as the training data suppose."""


def write(folder: Path, seed: int = 0) -> list[Path]:
    """Write the table of references, a campaign's logs, a later log to check with, and one of a worn module."""
    rig, generator = Rig(), np.random.default_rng([seed, *b"rig"])
    logs = {f"campaign{number}.csv": rig.record(generator, 600) for number in (1, 2, 3)}
    logs |= {"check.csv": rig.record(generator, 400), "worn.csv": rig.record(generator, 400, wear=(1, 1.3, 1))}
    for name, record in logs.items():
        record.write(folder / name, references=name != "worn.csv")
    write_sensors(folder / "references.csv", Sensors(tuple(REFERENCES), np.array(list(REFERENCES.values()))), LAYOUT)
    return [folder / name for name in ("references.csv", *logs)]
