"""Whole commands, timed as processes: start-up, files larger than memory, and a study on more workers.

python -m benchmarks.scale start|files|workers FOLDER
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import h5py
import numpy as np

from data import trajectories

SNAPSHOTS = 2000
ROE = (sys.executable, "-m", "estimators")


def measured(*command: object) -> tuple[float, float]:
    """A command's seconds and its peak memory in MB."""
    began, process = time.perf_counter(), subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def start(run: Path) -> None:
    """`roe --help` and `estimators.load` of the run in FOLDER, against `import torch`."""
    commands = {
        "import torch": (sys.executable, "-c", "import torch"),
        "roe --help": (*ROE, "--help"),
        "estimators.load": (sys.executable, "-c", "import estimators, sys; estimators.load(sys.argv[1])", run),
    }
    times = np.array([[measured(*command)[0] for command in commands.values()] for _ in range(6)])[1:]
    for name, own in zip(commands, times.T, strict=True):
        print(f"{name}: {median(own):.2f} s, {median(own / times[:, 0]):.2f} of importing torch")


def write_waves(path: Path, side: tuple[int, int]) -> None:
    """Four trajectories of travelling waves and their harmonics, with a little noise, in float32."""
    y, x = np.meshgrid(*(np.linspace(0, 2 * np.pi, size) for size in side), indexing="ij")
    waves = [np.exp(1j * (m * x + np.sin(m * y))) / m**1.5 for m in range(1, 13)]
    shapes = np.stack([part.ravel() for wave in waves for part in (wave.real, wave.imag)]).astype(np.float32)
    generator = np.random.default_rng(0)
    noise = 0.002 * generator.standard_normal(2 * x.size, np.float32)
    with h5py.File(path, "w") as file:
        file.attrs.update(format=trajectories.FORMAT, version=trajectories.VERSION)
        for index, speed in enumerate((0.05, 0.06, 0.07, 0.08)):
            states = file.create_dataset(f"trajectories/{index}/states", (SNAPSHOTS // 4, *side), np.float32)
            for first in range(0, len(states), 10):
                phases = speed * np.arange(first, first + 10)[:, None] * np.arange(1, 13)
                block = np.stack([np.cos(phases), np.sin(phases)], -1).reshape(10, -1).astype(np.float32) @ shapes
                block += np.stack([noise[shift : shift + x.size] for shift in generator.integers(x.size, size=10)])
                states[first : first + 10] = block.reshape(10, *side)


def files(folder: Path) -> None:
    """A short default run, sensor placement and choice of rank included, on 0.8 GB and on 8 GB."""
    for side in ((250, 400), (1000, 1000)):
        path, run = folder / "waves.h5", folder / f"waves-{side[0] * side[1]}"
        write_waves(path, side)
        try:
            seconds, peak = measured(*ROE, "train", "--data.train", path, "--trainer.max_epochs=10", "--out", run)
            metrics = json.loads((run / "metrics.json").read_text())
            print(
                f"{path.stat().st_size / 1e9:.1f} GB: {seconds:.0f} s, "
                f"of which training {metrics['cost']['training_seconds']:.0f} s; "
                f"peak {peak:,.0f} MB; rank {metrics['problem']['rank']}; "
                f"error {metrics['estimators']['rl-roe']['error']:.4f}"
            )
        finally:
            path.unlink()


def workers(folder: Path) -> None:
    """Four default runs on one worker and on two, in the order 1, 2, 2, 1, which cancels a steady drift."""
    study, seconds, errors = folder / "study.yaml", {1: 0.0, 2: 0.0}, set()
    study.write_text("grid: {p: [4]}\nseeds: 4\n")
    for count in (1, 2, 2, 1):
        with tempfile.TemporaryDirectory(dir=folder) as out:
            taken = measured(*ROE, "ablate", study, "--workers", count, "--out", out)[0]
            with Path(out, "results.csv").open(encoding="utf-8-sig") as file:
                errors.add(tuple(row["error"] for row in csv.DictReader(file)))
        seconds[count] += taken
        print(f"{count} at a time: {taken:.0f} s", flush=True)
    print(f"Two workers are {seconds[1] / seconds[2]:.2f} times as fast. Same numbers: {len(errors) == 1}")


if __name__ == "__main__":
    Path(sys.argv[2]).mkdir(parents=True, exist_ok=True)
    {"start": start, "files": files, "workers": workers}[sys.argv[1]](Path(sys.argv[2]))
