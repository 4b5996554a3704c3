"""This tree beside an earlier commit, as whole commands: training, its help, a refusal, and tracking a long record.

python -m benchmarks.release [--commit 58c224f] [--seeds 3] [--rows 200000] [--only train help track best]
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median

import numpy as np

import estimators
from data.sources import open_source

ROOT = Path(__file__).resolve().parent.parent
THREADS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def unpack(commit: str, folder: Path) -> Path:
    """The commit's tree."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
    return folder


def timed(tree: Path, folder: Path, arguments: Sequence[str], status: int = 0) -> tuple[float, float]:
    """The wall and the CPU seconds of `roe` from this tree, run in `folder`."""
    environment = os.environ | THREADS | {"PYTHONPATH": str(tree), "WANDB_MODE": "offline"}
    command, began, before = [sys.executable, "-m", "estimators", *arguments], time.perf_counter(), os.times()
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    wall, after = time.perf_counter() - began, os.times()
    if done.returncode != status:
        raise SystemExit(f"{' '.join(arguments)} from {tree} ended with {done.returncode}:\n{done.stderr}")
    return wall, after.children_user + after.children_system - before.children_user - before.children_system


def compare(
    title: str, trees: dict[str, Path], folder: Path, rounds: int, line: Callable[[str, int], str], status: int = 0
) -> None:
    """Print a row of medians. The trees take turns at going first, so that a drift in speed falls on both."""
    times: dict[str, list[tuple[float, float]]] = {name: [] for name in trees}
    for number in range(rounds):
        for name in list(trees)[:: -1 if number % 2 else 1]:
            times[name].append(timed(trees[name], folder, line(name, number).split(), status))
    old, new = (np.array(own) for own in times.values())
    cells = [f"{median(old[:, k]):.1f} | {median(new[:, k]):.1f} | {median(new[:, k] / old[:, k]):.2f}" for k in (0, 1)]
    print(f"| {title} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    """Each tree tracks with the run that it trained, so `track` needs `train`, or the runs in `--folder`."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="58c224f")
    parser.add_argument("--seeds", type=int, default=3, help="the rounds of each command")
    parser.add_argument("--rows", type=int, default=200_000)
    usual = ("help", "train", "track")
    parser.add_argument("--only", nargs="+", choices=(*usual, "best"), default=usual)
    parser.add_argument("--folder", type=Path, help="where the runs are kept (default: nowhere)")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        trees = {"old": unpack(options.commit, Path(scratch, "tree")), "new": ROOT}
        folder, rounds = options.folder or Path(scratch, "work"), options.seeds
        folder.mkdir(parents=True, exist_ok=True)
        for tree in trees.values():  # neither tree should pay for compiling, or for solving the equation
            subprocess.run([sys.executable, "-m", "compileall", "-q", "-x", r"/\.|/tests/", tree], check=True)
            timed(tree, folder, ["prepare", "burgers", "--out", str(Path(scratch, f"{tree.name}.h5"))])
        print("| | Wall then (s) | now | ratio | CPU then (s) | now | ratio |\n|---|---|---|---|---|---|---|")
        if "help" in options.only:
            compare("`roe train --help`", trees, folder, rounds, lambda *_: "train --help")
            compare("A misspelt flag", trees, folder, rounds, lambda *_: "train --data.rnak 3", status=1)
        trained: list[str] = []  # the runs' folders, without their seeds
        if "train" in options.only:
            trained += trees
            compare("`roe train`", trees, folder, rounds, "train --out {0}-{1} --seed_everything {1}".format)
        if "track" in options.only:
            fields = open_source(["burgers"], split="test").trajectories[0].states[:]
            readings = estimators.load(folder / "new-0").sensors.measure(fields)
            np.save(folder / "readings.npy", np.resize(readings, (options.rows, readings.shape[1])))
            track = "estimate {0}-0 readings.npy --track --out field.h5".format
            compare(f"`roe estimate --track`, {options.rows:,} rows", trees, folder, rounds, track)
            (folder / "field.h5").unlink()
        if "best" in options.only:
            for system in ("burgers", "cylinder"):
                trained += [f"{system}-{name}" for name in trees]
                timed(ROOT, folder, ["prepare", system, "--split", "test", "--out", str(Path(scratch, f"{system}.h5"))])
                line = f"train --config {system} --config best --out {system}-{{0}}-{{1}} --seed_everything {{1}}"
                compare(f"`roe train --config {system} --config best`", trees, folder, rounds, line.format)
        for name in trained:
            runs = [json.loads((folder / f"{name}-{seed}" / "metrics.json").read_text()) for seed in range(rounds)]
            print(f"Test errors, {name}:", ", ".join(f"{run['estimators']['rl-roe']['error']:.4g}" for run in runs))


if __name__ == "__main__":
    main()
