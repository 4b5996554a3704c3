"""One system as every contender gets it: the same splits and sensors, and the same measure."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import configs
from configs.arguments import SOURCES
from lightning_modules.data_module import TrajectoryData

TARGETS = {"burgers": 0.085, "cylinder": 0.03, "era5": 1.25}

Estimate = Callable[[np.ndarray], np.ndarray]  # from readings (E, T, p) to fields (E, T, unmasked values)


def settings(system: str) -> dict[str, Any]:
    """The data module's arguments: those of the system's preset. ERA5's files are found through ROE_SAMPLE_DATA."""
    if system != "era5":
        return configs.read(system)["data"] | {"share": True}
    train, test, sensors = (
        str(Path(os.environ["ROE_SAMPLE_DATA"], f"era5-uk-{name}")) for name in ("train.h5", "test.h5", "sensors.csv")
    )
    return {"train": train, "test": test, "sensors": sensors, "rank": 20}


@dataclass
class Result:
    """What is measured of one attempt.

    Attributes:
        curve: Pairs of the training seconds and the test error of the model that validation data had chosen by then.
        chosen: What a search chose, or what a run kept.
    """

    curve: list[tuple[float, float]] = field(default_factory=list)
    step_seconds: float = float("nan")
    weights: int = 0
    peak_megabytes: float = 0.0
    chosen: str = ""


class Case:
    """One contender's attempt at one system: it hands out the data, keeps the clock and scores the estimates.

    Every contender starts knowing nothing, gets its first reading at snapshot 0, and is scored on whole fields. The
    error is the relative one, except on ERA5, whose offset would hide it: there it is the RMSE in kelvin. The clock is
    this process's CPU time.

    Attributes:
        budget: How long a contender without an end of its own may train, in seconds.
        fields: By split, (trajectories, steps, unmasked values). `readings` holds what the sensors read of them.
    """

    def __init__(self, system: str, seed: int, budget: float) -> None:
        self.system, self.seed, self.budget = system, seed, budget
        self.data = TrajectoryData(**settings(system))
        self.data.setup()
        self.problem, self.result = self.data.problem, Result()
        self.fields, self.readings = dict[str, np.ndarray](), dict[str, np.ndarray]()
        for split in SOURCES:
            runs = getattr(self.data.splits, split).trajectories
            flat = np.stack([run.states[:].reshape(len(run), -1) for run in runs])
            self.fields[split], self.readings[split] = self.unmasked(flat), self.problem.sensors.measure(flat)
        self._began = time.process_time()

    def start(self) -> None:
        """Training starts now: loading and reducing the data is counted for no one."""
        self._began = time.process_time()

    @property
    def seconds(self) -> float:
        """Training time so far."""
        return time.process_time() - self._began

    @contextmanager
    def paused(self) -> Iterator[float]:
        """Stop the clock, and give its time. Scoring on test data is no part of training."""
        seconds = self.seconds
        yield seconds
        self._began = time.process_time() - seconds

    def unmasked(self, fields: np.ndarray) -> np.ndarray:
        """The values that have data, for fields (E, T, *field_shape) or flat ones."""
        return fields.reshape(*fields.shape[:2], -1)[..., self.problem.rom.decoder.valid]

    def decoded(self, coordinates: np.ndarray) -> np.ndarray:
        """The fields for coordinates (E, T, r), for contenders that work in our basis."""
        return self.unmasked(self.problem.rom.decoder.reconstruct(coordinates))

    def error(self, estimates: np.ndarray, split: str) -> float:
        """The error of estimated fields (E, T, unmasked values) of a split."""
        truth = self.fields[split]
        misses = np.linalg.norm(estimates - truth, axis=-1)
        if self.system == "era5":
            return float(np.sqrt((misses**2).mean() / truth.shape[-1]))
        return float(np.nan_to_num((misses / np.linalg.norm(truth, axis=-1)).mean(), nan=np.inf))

    def validation_error(self, estimate: Estimate) -> float:
        """The error on the validation data, by which a contender makes its choices."""
        return self.error(estimate(self.readings["validation"]), "validation")

    def record(self, estimate: Estimate) -> None:
        """Add the error on the test data to the curve."""
        with self.paused() as seconds:
            self.result.curve.append((seconds, self.error(estimate(self.readings["test"]), "test")))

    def record_no_change(self) -> None:
        """Extend the curve to now, where training has brought nothing better since the last point."""
        self.result.curve.append((self.seconds, self.result.curve[-1][1]))

    def time_step(self, step: Callable[[], object]) -> None:
        """Note the median time of an online step."""
        times = []
        for _ in range(300):
            before = time.process_time()
            step()
            times.append(time.process_time() - before)
        self.result.step_seconds = float(np.median(times))
