"""`best` on fields that modes cannot hold, from a user's files, beside its peers on the same noisy readings.

The error is that of the fluctuations after step 100, with each variable in its own standard deviation. Times are CPU
seconds on one thread. Data and finished runs in --out are used again, so the parts can be run one at a time.
"""

import argparse
import contextlib
import io
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType

import numpy as np
from threadpoolctl import threadpool_limits

import estimators
from data import trajectories
from data.layout import Layout
from data.systems import kolmogorov, spirals
from data.systems.kolmogorov_solver import KolmogorovFlow
from data.systems.shared import scattered_sensors
from estimators.ensemble.estimator import EnsembleEstimator
from estimators.ensemble.filter import EnsembleFilter, ProcessNoise
from estimators.ensemble.localisation import Localisation
from estimators.identification.local.fit import LocalFit
from estimators.identification.local.geometry import GridReading
from estimators.identification.local.snapshots import Snapshots
from estimators.model import Dynamics, FixedObservation
from estimators.model.decoder import Decoder, Grid
from estimators.model.dynamics.local import LocalDynamics
from estimators.numerics.ridge import fit_affine

LOCKED_ON = 100
CASES = {  # the system, its sensors, their noise, and whether the field is a list of points in no order
    "kolmogorov-16": (kolmogorov, 16, 0.1, False),
    "kolmogorov-64": (kolmogorov, 64, 0.1, False),
    "spirals": (spirals, 64, 0.018, False),
    "kolmogorov-points": (kolmogorov, 64, 0.1, True),
}


@dataclass(frozen=True)
class Draw:
    """One case on data that no test and no tuning has seen."""

    name: str
    system: ModuleType
    count: int
    noise: float
    listed: bool
    seed: int
    out: Path

    @property
    def run(self) -> Path:
        """The folder of its run."""
        return self.out / f"{self.name}-{self.seed}"

    @cached_property
    def order(self) -> np.ndarray:
        """Which of the grid's points each of the files' points is."""
        size = 48**2
        return np.random.default_rng(2).permutation(size) if self.listed else np.arange(size)

    @cached_property
    def sensors(self) -> np.ndarray:
        """Their flat indices in the files."""
        return np.argsort(self.order)[scattered_sensors(self.count, Layout((48, 48))).indices]

    def file(self, split: str) -> Path:
        """The split's file, which is simulated first if it is not there."""
        stem = f"{self.system.__name__.rpartition('.')[2]}-{self.seed}-{split}"
        grid, points = self.out / f"{stem}.h5", self.out / f"{stem}-points.h5"
        if not grid.exists():
            runs, snapshots = (1, 500) if split == "test" else self.system.SIZES[split]
            seed = 1000 + 3 * self.seed + list(self.system.SIZES).index(split)
            trajectories.write(grid, self.system.simulate(runs, snapshots, seed))
        if self.listed and not points.exists():
            data = trajectories.read(grid)
            listed = [replace(r, states=r.states[:].reshape(len(r), -1)[:, self.order]) for r in data.trajectories]
            trajectories.write(points, replace(data, trajectories=tuple(listed), layout=Layout(self.order.shape)))
        return points if self.listed else grid

    def arrays(self, split: str) -> tuple[np.ndarray, np.ndarray]:
        """The flat fields (runs, T, n) and their noisy readings (runs, T, p)."""
        runs = trajectories.read(self.file(split)).trajectories
        fields = np.stack([run.states[:].reshape(len(run), -1) for run in runs])
        clean = fields[..., self.sensors]
        return fields, clean + self.noise * np.random.default_rng([self.seed, len(split)]).standard_normal(clean.shape)

    @cached_property
    def frame(self) -> tuple[np.ndarray, np.ndarray]:
        """The training mean (n,) and each value's unit (n,)."""
        fields, variables = self.arrays("train")[0], len(trajectories.read(self.file("train")).layout.variables)
        deviations = np.sqrt(fields.var((0, 1)).reshape(variables, -1).mean(1))
        return fields.mean((0, 1)), np.repeat(deviations, fields.shape[-1] // variables)

    def error(self, estimates: np.ndarray, split: str = "test") -> float:
        """Of estimates of all the split's runs."""
        truth, (mean, unit) = self.arrays(split)[0], self.frame
        misses, sizes = (
            np.linalg.norm(p / unit, axis=-1) for p in (estimates.reshape(truth.shape) - truth, truth - mean)
        )
        return float((misses / sizes)[:, LOCKED_ON:].mean())

    def trained(self) -> dict[str, float]:
        """Run the command if it has not been run. Its CPU and wall seconds, and its largest process's gigabytes."""
        if not (record := self.run / "benchmark.json").exists():
            flags = [f"--data.{split}={self.file(split)}" for split in self.system.SIZES]
            flags += [f"--data.sensors={self.sensors.tolist()}", f"--data.noise={self.noise}", f"--out={self.run}"]
            flags += ["--data.sensor_variables=[u]"] * (self.system is spirals)
            began = time.perf_counter()
            child = subprocess.Popen(
                [sys.executable, "-m", "estimators.train", "--config=best", *flags], stdout=sys.stderr
            )
            _, status, usage = os.wait4(child.pid, 0)
            if status:
                raise SystemExit(f"Training {self.run} failed.")
            cost = {"cpu": usage.ru_utime + usage.ru_stime, "wall": time.perf_counter() - began}
            record.write_text(json.dumps(cost | {"gigabytes": usage.ru_maxrss / 2**20}))
        return json.loads(record.read_text())


def ridge_error(draw: Draw) -> float:
    """That of a ridge regression from the recent readings to the whole field, tuned on the validation data."""

    def lagged(split: str, lags: int) -> np.ndarray:
        readings = np.pad(draw.arrays(split)[1], [(0, 0), (lags - 1, 0), (0, 0)], "edge")
        return np.lib.stride_tricks.sliding_window_view(readings, lags, 1).reshape(-1, lags * draw.count)

    fields, scores = np.concatenate(draw.arrays("train")[0]), []
    for lags in (1, 4, 10):
        for strength in (1e-3, 1e-2, 1e-1):
            weights = fit_affine(lagged("train", lags), fields, strength)
            scores.append([draw.error(lagged(s, lags) @ weights[:-1] + weights[-1], s) for s in ("validation", "test")])
    return min(scores)[1]


def accuracy(draw: Draw) -> list[str]:
    """A row of the first table."""
    cost, estimator, (truth, readings) = draw.trained(), estimators.load(draw.run), draw.arrays("test")
    track, late = estimator.track(readings[0]), slice(LOCKED_ON, None)
    lower, upper = (end.reshape(truth[0].shape) for end in (track.lower, track.upper))
    cells = [f"{draw.error(track.field):.4f}", f"{ridge_error(draw):.3f}"]
    cells.append(f"{((lower <= truth[0]) & (truth[0] <= upper))[late].mean():.1%}")
    if output := track.outputs.get("dissipation"):
        true = np.ravel(trajectories.read(draw.file("test")).trajectories[0].outputs)  # type: ignore[arg-type]
        held = (output.lower <= true) & (true <= output.upper)
        cells += [f"{np.abs(output.value / true - 1)[late].mean():.2%}", f"{held[late].mean():.0%}"]
    else:
        cells += ["", ""]
    return [*cells, f"{cost['cpu']:.0f}", f"{cost['wall']:.0f}", f"{cost['gigabytes']:.2f}"]


@dataclass(frozen=True, eq=False)
class TrueDynamics(Dynamics):
    """The solver that made the data, on a grid's coordinates."""

    decoder: Decoder
    advance: Callable[[np.ndarray], np.ndarray]

    @property
    def size(self) -> int:
        return self.decoder.rank

    def predict(self, state: np.ndarray, control: np.ndarray) -> np.ndarray:
        fields = self.decoder.reconstruct(state.astype(float))
        moved = np.concatenate([self.advance(part) for part in np.array_split(fields, len(fields) // 8)])
        return (moved.reshape(state.shape) - self.decoder.origin) / self.decoder.scale

    def jacobians(self) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError


def timed(estimator: estimators.Estimator, readings: np.ndarray) -> tuple[np.ndarray, float]:
    """The estimates, and the seconds of a step."""
    began = time.process_time()
    return estimator.estimate(readings), (time.process_time() - began) / len(readings)


def beside_solver(draw: Draw) -> list[list[str]]:
    """The run's own filter and tuning, with the true solver in place of the law and a tenth of the process noise."""
    seconds, learned, readings = draw.trained()["cpu"], estimators.load(draw.run), draw.arrays("test")[1][0]
    if not isinstance(learned, EnsembleEstimator):
        return []
    solver = kolmogorov.FLOW.advance if draw.system is kolmogorov else spirals.advance
    dynamics = TrueDynamics(np.empty(0), learned.rom.decoder, lambda fields: solver(fields, draw.system.DT))
    tuning = replace(learned.ensemble.tuning, process_noise=0.1 * learned.ensemble.tuning.process_noise)
    true = EnsembleEstimator(learned.setup, replace(learned.ensemble, dynamics=dynamics, tuning=tuning))
    rows = []
    for name, estimator, training in (("rl-roe, best", learned, seconds), ("the true solver's ensemble", true, 0)):
        fields, step = timed(estimator, readings)
        rows.append([name, f"{draw.error(fields):.4f}", f"{training:.0f}", f"{1e3 * step:.1f}"])
    return rows


def beside_pyshred(draw: Draw) -> list[list[str]]:
    """PySHRED, which trains for as long as the whole run of `best` took."""
    from benchmarks.peers import shred
    from benchmarks.peers.case import Case, Result

    class FromFiles(Case):
        def __init__(self) -> None:
            self.seed, self.budget, self.result = draw.seed, draw.trained()["cpu"], Result()
            length = min(draw.arrays(split)[0].shape[1] for split in draw.system.SIZES)
            # PySHRED takes runs of one length.
            parts = {split: [a[:, :length] for a in draw.arrays(split)] for split in draw.system.SIZES}
            self.fields, self.readings = ({split: own[i] for split, own in parts.items()} for i in (0, 1))

        def error(self, estimates: np.ndarray, split: str) -> float:
            truth, (mean, unit) = self.fields[split], draw.frame
            misses, sizes = (np.linalg.norm(part / unit, axis=-1) for part in (estimates - truth, truth - mean))
            return float((misses / sizes)[:, LOCKED_ON:].mean())

    case = FromFiles()
    with contextlib.redirect_stdout(io.StringIO()):
        # The number of modes is chosen first, in short trials that are not counted.
        options = {modes: (shred._Data(case, modes), shred.Setting(modes=modes)) for modes in (20, 50, 200)}
        trials = [(shred._trained(case, *option, 0.1)[0], modes) for modes, option in options.items()]
        data, setting = options[min(trials)[1]]
        model = shred._trained(case, data, setting, 1.0)[1]
    error = case.error(data.fields(model, "test", setting.lags), "test")
    return [[f"PySHRED, {setting.modes} modes", f"{error:.3f}", f"{case.budget:.0f}", ""]]


def step_seconds(like: EnsembleFilter, points: int) -> float:
    """The time of a step of this filter's kind on a grid of so many points a side, with the same sensors' count.

    Its law is fitted for one iteration only, and given the same substeps: a step's work does not depend on the weights.
    """
    assert isinstance(like.dynamics, LocalDynamics)
    flow, generator, size = KolmogorovFlow(points), np.random.default_rng(0), points**2
    fields = flow.advance(generator.standard_normal((len(like.starts), points, points)), 0.05).reshape(-1, size)
    decoder, states = Grid(Layout((points, points)), np.zeros(size), np.ones(1), True), fields.astype(np.float32)
    snapshots = Snapshots(states, states[:, :0], np.stack([np.zeros(len(states), int), np.arange(len(states))]))
    geometry = GridReading().geometry(decoder.layout, decoder.valid, states, "periodic")
    dynamics = LocalFit(1, 1).fit(like.dynamics.law.name, geometry, decoder, snapshots, 0)
    dynamics = replace(dynamics, law=replace(dynamics.law, substeps=like.dynamics.law.substeps))
    sensors, count = generator.permutation(size)[: len(like.noise)], len(like.noise)
    ensemble = replace(
        like,
        dynamics=dynamics,
        observation=FixedObservation((sensors[:, None] == np.arange(size)).astype(float), np.zeros(count)),
        starts=states,
        process=ProcessNoise(0.01 * states),
        deviations=states.std(0),
        rank=size,
        localisation=Localisation(
            geometry.domain, np.arange(size), geometry.domain.places[:, sensors], np.zeros(count)
        ),
        fallback=None,
    )
    state, times = np.zeros(ensemble.blocks.size), []
    for _ in range(8):
        began, state = time.process_time(), ensemble.step(state, fields[0, sensors], np.empty(0))
        times.append(time.process_time() - began)
    return float(np.median(times[1:]))


def scaling(draw: Draw) -> list[list[str]]:
    """A step at 48² and at 160², and their ratio beside that of n log n."""
    draw.trained()
    if not isinstance(estimator := estimators.load(draw.run), EnsembleEstimator):
        return []
    small, large = (step_seconds(estimator.ensemble, points) for points in (48, 160))
    allowed = (160 / 48) ** 2 * np.log(160) / np.log(48)
    return [[f"{1e3 * small:.1f}", f"{1e3 * large:.0f}", f"{large / small:.1f}", f"{allowed:.1f}"]]


PEER = ["Contender", "Error", "Training (s)", "Step (ms)"]
PARTS: dict[str, tuple[list[str], Callable[[Draw], list[list[str]]]]] = {
    "accuracy": (
        ["Error", "Ridge", "Coverage", "Dissipation's error", "Its coverage", "CPU (s)", "Wall (s)", "Memory (GB)"],
        lambda draw: [accuracy(draw)],
    ),
    "solver": (PEER, beside_solver),
    "pyshred": (PEER, beside_pyshred),
    "scaling": (["48² (ms)", "160² (ms)", "Ratio", "That of n log n"], scaling),
}


def main() -> None:
    """Print a table in Markdown for each part."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.turbulence", description=__doc__)
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=PARTS)
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--draws", nargs="+", type=int, default=[0, 1, 2], help="the peers take only the first")
    parser.add_argument("--out", type=Path, default=Path("runs/turbulence"), help="where the data and the runs go")
    options = parser.parse_args()
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")})
    threadpool_limits(1)
    options.out.mkdir(parents=True, exist_ok=True)
    for part in options.parts:
        header, rows = PARTS[part]
        print("\n| " + " | ".join(["Case", "Draw", *header]) + " |\n" + "|---" * (2 + len(header)) + "|", flush=True)
        for name in (name for name in options.cases if part == "accuracy" or not CASES[name][3]):
            for seed in options.draws[: None if part == "accuracy" else 1]:
                for row in rows(Draw(name, *CASES[name], seed, options.out)):
                    print("| " + " | ".join([name, str(seed), *row]) + " |", flush=True)


if __name__ == "__main__":
    main()
