"""Run every contender on every system, each in a new process with one thread, and print a table."""

import argparse
import contextlib
import io
import json
import logging
import math
import multiprocessing
import os
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from statistics import median
from typing import Any

CONTENDERS: dict[str, tuple[str, str, tuple]] = {
    "Stable-Baselines3": ("baselines3", "run", ()),
    "rl-roe, PPO": ("ours", "run", ("ppo",)),
    "rl-roe, best": ("ours", "run", ("best",)),
    "PySHRED": ("shred", "run", (False,)),
    "PySHRED, tuned": ("shred", "run", (True,)),
    "PySensors": ("linear", "run_pysensors", ()),
    "FilterPy": ("linear", "run_filterpy", ()),
}


def attempt(system: str, contender: str, seed: int, budget: float) -> dict[str, Any]:
    """One measurement, in this process."""
    import torch

    from benchmarks.peers.case import TARGETS, Case

    torch.set_flush_denormal(True)
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    module, function, arguments = CONTENDERS[contender]
    run, case = getattr(import_module(f"benchmarks.peers.{module}"), function), Case(system, seed, budget)
    with contextlib.redirect_stdout(io.StringIO()):
        run(case, *arguments)
    case.result.peak_megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    reached = min((seconds for seconds, error in case.result.curve if error <= TARGETS[system]), default=math.inf)
    return {"system": system, "contender": contender, "seed": seed, "reached": reached, **asdict(case.result)}


def table(rows: list[dict[str, Any]]) -> str:
    """Medians over the seeds, and the error's range, in Markdown."""
    lines = [
        "| System | Contender | To the target (s) | Training (s) | Error | Range | Step (µs) | Weights | Peak (MB) |",
        "|---" * 9 + "|",
    ]
    for key in dict.fromkeys((row["system"], row["contender"]) for row in rows):
        own = [row for row in rows if (row["system"], row["contender"]) == key]
        reached, step, weights, peak = (
            median(r[k] for r in own) for k in ("reached", "step_seconds", "weights", "peak_megabytes")
        )
        seconds, error = (median(row["curve"][-1][i] for row in own) for i in (0, 1))
        cells = [
            f"{reached:.1f}".replace("inf", "–"),
            f"{seconds:.0f}",
            f"{error:.3g}",
            " to ".join(dict.fromkeys(f"{end(row['curve'][-1][1] for row in own):.3g}" for end in (min, max))),
            f"{1e6 * step:.0f}",
            f"{weights:,.0f}",
            f"{peak:,.0f}",
        ]
        lines.append(f"| {' | '.join([*key, *cells])} |")
    return "\n".join(lines)


def main() -> None:
    """Every measurement is written out as it comes in."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument(
        "--systems", nargs="+", default=["burgers", "cylinder"] + ["era5"] * ("ROE_SAMPLE_DATA" in os.environ)
    )
    parser.add_argument("--contenders", nargs="+", default=list(CONTENDERS), choices=CONTENDERS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument(
        "--budget", type=float, default=60, help="seconds for tuned PySHRED, and for Stable-Baselines3 off Burgers"
    )
    parser.add_argument("--long-budget", type=float, default=600, help="seconds for Stable-Baselines3 on Burgers")
    parser.add_argument("--out", type=Path, default=Path("runs/peers.json"), help="every measurement, with its curve")
    options = parser.parse_args()
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")})
    jobs = [
        (
            system,
            name,
            seed,
            options.long_budget if (system, name) == ("burgers", "Stable-Baselines3") else options.budget,
        )
        for system in options.systems
        for name in options.contenders
        for seed in range(options.seeds)
    ]
    rows = []
    options.out.parent.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(options.processes, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for row in pool.map(import_module("benchmarks.peers.__main__").attempt, *zip(*jobs, strict=True)):
            rows.append(row)
            options.out.write_text(json.dumps(rows))
    print(table(rows))


if __name__ == "__main__":
    main()
