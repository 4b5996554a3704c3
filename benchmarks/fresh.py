"""`best` as a user meets it: data drawn afresh and given as files, `roe train`, and `estimators.load(run).estimate`.

python -m benchmarks.fresh FOLDER [CASE]... [--draws 1 2 3] [--beside COMMIT]

Runs that are finished in FOLDER are scored again without training. `--beside` also trains with an earlier commit, and
gives the ratios of the wall time and of the peak memory; nothing else should run meanwhile. The case `brittany` needs
the public record in the folder that ROE_SAMPLE_DATA names.
"""

import argparse
import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import estimators
from benchmarks.release import ROOT, unpack
from data import trajectories
from data.sources import as_dataset
from data.systems import cold_plate, kuramoto, kuramoto_family, lorenz96
from data.systems.cold_plate.geometry import SENSORS, hot_spots
from data.trajectories import Dataset

Figures = Iterator[tuple[str, float]]


@dataclass(frozen=True)
class Case:
    """The files that training gets, by split, and the runs that it never sees."""

    files: dict[str, Dataset]
    sensors: list[int]
    noise: float
    unseen: Dataset
    figures: Callable[["Trial"], Figures]


@dataclass(frozen=True)
class Trial:
    """A finished run, with the true fields (E, T, n), the readings and the controls of the unseen runs."""

    run: Path
    fields: np.ndarray
    readings: np.ndarray
    controls: np.ndarray | None

    def misses(self, lost: np.ndarray | bool = False, name: str | None = None, smooth: bool = False) -> np.ndarray:
        """The estimate less the truth, when the readings are missing where `lost`."""
        estimator, readings = estimators.load(self.run, name), np.where(lost, np.nan, self.readings)
        fields = (estimator.smooth if smooth else estimator.estimate)(readings, self.controls)
        return fields.reshape(self.fields.shape) - self.fields

    def coverage(self, lost: np.ndarray | bool = False, steps: slice = slice(None)) -> float:
        """The share of true values that the 90% intervals hold at these steps."""
        track = estimators.load(self.run).track(np.where(lost, np.nan, self.readings), controls=self.controls)
        lower, upper = (end.reshape(self.fields.shape) for end in (track.lower, track.upper))
        return float(((lower <= self.fields) & (self.fields <= upper))[:, steps].mean())

    def gaps(self) -> Figures:
        """The intervals on clean readings and deep in an outage, and the worst error over `kalman`'s in any gaps."""
        (steps, count), generator = self.readings.shape[1:], np.random.default_rng(0)
        time, sensor, onset = np.arange(steps)[:, None], np.arange(count), min(100, steps // 4)
        yield "coverage", self.coverage()
        if steps >= onset + 300:
            yield "coverage 300 steps into an outage", self.coverage(time >= onset, slice(onset + 280, onset + 300))
        patterns = [time % period > 0 for period in (2, 3, 7, 20)] + [(time % 10 > 0) & (sensor % 2 == 0)]
        patterns += [generator.random(self.readings.shape) < share for share in (0.3, 0.9)]
        patterns += [sensor > 0, sensor < count / 2, time >= onset, time // 30 % 2 > 0, time % count != sensor]
        part, controls = np.s_[:6, :400], self.controls
        few = Trial(self.run, self.fields[part], self.readings[part], None if controls is None else controls[part])
        cut = (np.broadcast_to(lost, self.readings.shape)[part] for lost in patterns)
        ratios = [_rms(few.misses(lost)) / _rms(few.misses(lost, "kalman")) for lost in cut]
        yield "worst RMSE over kalman's, of 12 patterns of gaps", max(ratios)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _chaos(trial: Trial) -> Figures:
    filtered, smoothed = (np.sqrt((trial.misses(smooth=each) ** 2).mean(-1))[:, 100:] for each in (False, True))
    yield "RMSE after step 100", filtered.mean()
    yield "the same, worst start", filtered.mean(1).max()
    yield "the same, smoothed", smoothed.mean()
    yield from trial.gaps()


def _family(trial: Trial) -> Figures:
    errors = np.linalg.norm(trial.misses(), axis=-1) / np.linalg.norm(trial.fields, axis=-1)
    yield "relative error from snapshot 0", errors.mean()
    yield "the same, from step 50", errors[:, 50:].mean()
    yield from trial.gaps()


def _plate(trial: Trial) -> Figures:
    time, shape = np.arange(trial.fields.shape[1])[:, None], (*trial.fields.shape[:2], *cold_plate.LAYOUT.shape)
    patterns = {"all readings": time < 0, "every second step": time % 2 > 0}
    for pair in ((0, 1), (2, 3)):
        patterns[f"sensors {pair} every tenth step"] = (time % 10 > 0) & np.isin(np.arange(4), pair)
    for title, lost in patterns.items():
        for name in ("rl-roe", "kalman"):
            found = hot_spots((trial.misses(lost, name) + trial.fields).reshape(shape))
            yield f"hot spots (K), {title}, {name}", _rms(found - hot_spots(trial.fields.reshape(shape)))
    yield from trial.gaps()


def _stations(trial: Trial) -> Figures:
    hours, stations = np.indices(trial.readings.shape[1:])
    hidden = (hours // 6 + stations) % 8 == 0
    for name, smooth in (("rl-roe", False), ("rl-roe", True), ("kalman", True)):
        error = np.nanmean(np.abs(trial.misses(hidden, name, smooth))[0][hidden])
        yield f"MAE (K) at hidden values, {name}, {'smooth' if smooth else 'estimate'}", float(error)


def drawn(name: str, draw: int) -> Case:
    """A case's data. The seeds are none that the built-in systems use."""
    seeds = [1000 * draw + offset for offset in range(3)]
    if name == "lorenz96":
        sizes = zip((1, 1, 4), (4000, 1500, 2000), seeds, strict=True)
        train, validation, unseen = (lorenz96.simulate(*size) for size in sizes)
        return Case({"train": train, "validation": validation}, [*range(40)], 1.0, unseen, _chaos)
    if name == "kuramoto":
        sizes = zip((1, 12, 20), (20_000, 501, 501), seeds, strict=True)
        train, validation, unseen = (kuramoto.simulate(*size) for size in sizes)
        return Case({"train": train, "validation": validation}, [0, 21, 43], 0.05, unseen, _chaos)
    if name == "kuramoto-family":
        train, validation, unseen = map(kuramoto_family.simulate, (400, 50, 100), seeds)
        return Case({"train": train, "validation": validation}, [17, 58], 0.0, unseen, _family)
    if name == "plate":
        train, unseen = cold_plate.simulate(30, seeds[0]), cold_plate.simulate(12, seeds[2], 400)
        return Case({"train": train}, [*SENSORS.values()], 0.1, unseen, _plate)
    if name == "brittany":
        table = pd.read_csv(Path(os.environ["ROE_SAMPLE_DATA"], "brittany-temperature.csv"), index_col=0).to_numpy()
        return Case({"train": as_dataset(table[:595])}, [*range(51)], 0.0, as_dataset(table[595:]), _stations)
    train, unseen = (cold_plate.simulate(runs, seed, 200) for runs, seed in ((2, seeds[0]), (2, seeds[2])))
    sensors = np.random.default_rng(draw).permutation(train.layout.size)[:1024].tolist()
    return Case({"train": train}, sensors, 0.1, unseen, lambda trial: iter([("RMSE (K)", _rms(trial.misses()))]))


def trained(tree: Path, case: Case, run: Path, files: dict[str, Path]) -> dict[str, float]:
    """The wall seconds of `roe train` from this tree, and the peak MB of all its processes together."""
    record = run.with_suffix(".json")
    if not record.exists():
        flags = [f"--data.{split}={path}" for split, path in files.items()] + [f"--data.sensors={case.sensors}"]
        command = [sys.executable, "-m", "estimators.train", "--config=best", f"--data.noise={case.noise}", *flags]
        environment, began, peak = os.environ | {"PYTHONPATH": str(tree), "WANDB_MODE": "offline"}, time.monotonic(), 0
        with run.with_suffix(".log").open("w") as log:
            process = psutil.Popen([*command, f"--out={run}"], cwd=run.parent, env=environment, stdout=log, stderr=log)
            while process.poll() is None:
                with suppress(psutil.Error):
                    peak = max(peak, sum(p.memory_full_info().pss for p in (process, *process.children(True))))
                time.sleep(0.5)
        if process.returncode:
            raise SystemExit(f"Training failed; see {run.with_suffix('.log')}.")
        record.write_text(json.dumps({"seconds": time.monotonic() - began, "MB": peak / 2**20}))
    return json.loads(record.read_text())


def measured(name: str, draw: int, folder: Path, earlier: Path | None) -> Figures:
    """Train on one draw of a case, and score on its unseen runs."""
    case, run = drawn(name, draw), folder / f"{name}-{draw}"
    files = {split: folder / f"{run.name}-{split}.h5" for split in case.files}
    for split, path in files.items():
        if not path.exists():
            trajectories.write(path, case.files[split])
    yield from (cost := trained(ROOT, case, run, files)).items()
    if earlier:
        before = trained(earlier, case, folder / f"{run.name}-earlier", files)
        yield from (
            (f"{key}, over the earlier commit's {value:.0f}", cost[key] / value) for key, value in before.items()
        )
    runs = case.unseen.trajectories
    fields = np.stack([np.reshape(each.states[:], (len(each), -1)) for each in runs]).astype(float)
    readings = np.random.default_rng(draw).normal(fields[..., case.sensors], case.noise)
    controls = None if runs[0].controls is None else np.stack([np.asarray(each.controls) for each in runs])
    yield from case.figures(Trial(run, fields, readings, controls))


def main() -> None:
    """Print a table for each case, with a column for each draw."""
    cases = ("lorenz96", "kuramoto", "kuramoto-family", "plate", "brittany", "many-sensors")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=cases, metavar="CASE", help=", ".join(cases))
    parser.add_argument("--draws", type=int, nargs="+", default=[1])
    parser.add_argument("--beside", metavar="COMMIT")
    options = parser.parse_args()
    (folder := options.folder.absolute()).mkdir(parents=True, exist_ok=True)
    earlier = options.beside and unpack(options.beside, folder / "earlier")
    for name in options.cases:
        table = pd.DataFrame({draw: dict(measured(name, draw, folder, earlier)) for draw in options.draws})
        print(f"\n{name}\n{table.to_string(float_format='{:.4g}'.format)}", flush=True)


if __name__ == "__main__":
    main()
