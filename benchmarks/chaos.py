"""`best` on the chaotic systems beside its peers, on the same readings: error, training time and the time of a step.

Times are CPU seconds on one thread. `best`'s is that of the whole command, with its baselines and its report.
"""

import argparse
import contextlib
import io
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import estimators
from estimators.evaluation import evaluate
from estimators.runs.saved_run import SavedRun

Row = tuple[str, float, float, float]  # the contender, its error, its training seconds and a step's seconds


def train_best(system: str, seed: int, folder: Path) -> float:
    """Run the command, and return the CPU seconds that it took."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    flags = [f"--config={system}", "--config=best", f"--seed_everything={seed}", f"--out={folder}"]
    subprocess.run([sys.executable, "-m", "estimators.train", *flags], check=True, stdout=sys.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def step_seconds(run: Path) -> float:
    """The mean time of an online step of the saved estimator."""
    estimator = estimators.load(run)
    readings = estimator.setup.example
    estimator.run(readings[:2])
    before = time.process_time()
    estimator.run(readings)
    return (time.process_time() - before) / len(readings)


def beside_dapper(run: Path, seed: int, seconds: float) -> list[Row]:
    """The RMSE after the first 100 steps."""
    from benchmarks.peers import ensemble

    saved = SavedRun(run)
    trials = evaluate({"": estimators.load(run, "mean-field")}, saved.splits.test, saved.conditions).trials
    truths = [np.asarray(trajectory.states[:]) for trajectory in saved.splits.test.trajectories]
    rows = [("rl-roe, best", _scores(run)["after"]["100"]["rmse"], seconds, step_seconds(run))]
    for name in ensemble.FILTERS:
        error, step = ensemble.tuned_error(name, truths, [trial.readings[0] for trial in trials], seed)
        rows.append((name, error, 0.0, step))
    return rows


def beside_pyshred(run: Path, seed: int, seconds: float) -> list[Row]:
    """The relative error over all steps. PySHRED's search is not counted, and it then trains as long as `best`."""
    from benchmarks.peers import shred
    from benchmarks.peers.case import Case

    case = Case("kuramoto-family", seed, seconds)
    with contextlib.redirect_stdout(io.StringIO()):
        shred.run(case, tuned=True)
    spent, error = case.result.curve[-1]
    return [
        ("rl-roe, best", _scores(run)["error"], seconds, step_seconds(run)),
        ("PySHRED, tuned", error, spent, case.result.step_seconds),
    ]


def _scores(run: Path) -> dict:
    return json.loads((run / "metrics.json").read_text())["estimators"]["rl-roe"]


def main() -> None:
    """Print a table in Markdown."""
    peers = {"lorenz96": beside_dapper, "kuramoto-family": beside_pyshred}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.chaos", description=__doc__)
    parser.add_argument("--systems", nargs="+", default=list(peers), choices=peers)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("runs"), help="where a folder of the runs is made")
    options = parser.parse_args()
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")})
    threadpool_limits(1)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    options.out.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="chaos-", dir=options.out))
    print("| System | Contender | Error | Training (s) | Step (µs) |\n" + "|---" * 5 + "|", flush=True)
    for system in options.systems:
        seconds = train_best(system, options.seed, folder / system)
        for name, error, training, step in peers[system](folder / system, options.seed, seconds):
            print(f"| {system} | {name} | {error:.3g} | {training:.0f} | {1e6 * step:.0f} |", flush=True)


if __name__ == "__main__":
    main()
