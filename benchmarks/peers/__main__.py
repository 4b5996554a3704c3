"""Run every contender on every system, each in a new process with one thread, and print a table."""

import argparse
import contextlib
import io
import itertools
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

BEST, SLOWEST, SEARCHED = "rl-roe, best", "Stable-Baselines3", "PySHRED, tuned"
PAPER_STEPS = 1_000_000  # the least that the paper trains for


def contenders(quick: bool = False) -> dict[str, tuple[str, str, Any]]:
    """By name: the module, its function, and that function's arguments after the case."""
    ours = ({"trainer.max_epochs": 1, "baselines": [], "data.rank": 10} if quick else {},)
    return {
        BEST: ("ours", "run_best", ours),
        "rl-roe, PPO": ("ours", "run_ppo", ours),
        SLOWEST: ("baselines3", "run", (4000 if quick else PAPER_STEPS,)),
        "PySHRED": ("shred", "run", (False,)),
        SEARCHED: ("shred", "run", (True,)),
        "PySensors": ("linear", "run_pysensors", ()),
        "FilterPy": ("linear", "run_filterpy", ()),
    }


def attempt(system: str, contender: str, seed: int, budget: float, quick: bool) -> dict[str, Any]:
    """One measurement, in this process."""
    import torch

    from benchmarks.peers.case import TARGETS, Case

    torch.set_flush_denormal(True)
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    module, function, arguments = contenders(quick)[contender]
    run, case = getattr(import_module(f"benchmarks.peers.{module}"), function), Case(system, seed, budget)
    with contextlib.redirect_stdout(io.StringIO()):
        run(case, *arguments)
    case.result.peak_megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    reached = min((seconds for seconds, error in case.result.curve if error <= TARGETS[system]), default=math.inf)
    return {"system": system, "contender": contender, "seed": seed, "reached": reached, **asdict(case.result)}


def table(rows: list[dict[str, Any]]) -> str:
    """Medians over the seeds, and the error's range, in Markdown."""
    lines = [
        "| System | Contender | Seeds | To the target (s) | Training (s) | Error | Range | Step (µs) | Weights "
        "| Peak (MB) |",
        "|---" * 10 + "|",
    ]
    for key in dict.fromkeys((row["system"], row["contender"]) for row in rows):
        own = [row for row in rows if (row["system"], row["contender"]) == key]
        reached, step, weights, peak = (
            median(r[k] for r in own) for k in ("reached", "step_seconds", "weights", "peak_megabytes")
        )
        seconds, error = (median(row["curve"][-1][i] for row in own) for i in (0, 1))
        cells = [
            str(len(own)),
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


def parser() -> argparse.ArgumentParser:
    """The command's arguments."""
    result = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    add = result.add_argument
    add("--systems", nargs="+", default=["burgers", "cylinder"] + ["era5"] * ("ROE_SAMPLE_DATA" in os.environ))
    add("--contenders", nargs="+", default=list(contenders()), choices=contenders())
    add("--seeds", type=int, default=3, help=f"{SLOWEST} runs once, and only on the first system")
    add("--processes", type=int, default=2)
    add("--budget", type=float, default=60, help="the least seconds of tuned PySHRED; it gets as long as best took")
    add("--quick", action="store_true", help="cut our training and Stable-Baselines3's short, to see that all run")
    add("--out", type=Path, default=Path("runs/peers.json"), help="every measurement, with its curve")
    return result


def main() -> None:
    """Every measurement is written out as it comes in. Tuned PySHRED goes last, since our time sets its budget."""
    options, rows = parser().parse_args(), list[dict[str, Any]]()
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}, ROE_WORKERS="1")
    jobs = [
        (system, name, seed)
        for system, name, seed in itertools.product(options.systems, options.contenders, range(options.seeds))
        if name != SLOWEST or (system, seed) == (options.systems[0], 0)
    ]

    def budget(system: str) -> float:
        ours = (row["curve"][-1][0] for row in rows if (row["system"], row["contender"]) == (system, BEST))
        return max([options.budget, *ours])

    options.out.parent.mkdir(parents=True, exist_ok=True)
    in_new_process = import_module("benchmarks.peers.__main__").attempt  # a new process cannot find it in __main__
    with ProcessPoolExecutor(options.processes, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for stage in ([job for job in jobs if job[1] != SEARCHED], [job for job in jobs if job[1] == SEARCHED]):
            for future in [pool.submit(in_new_process, *job, budget(job[0]), options.quick) for job in stage]:
                rows.append(future.result())
                options.out.write_text(json.dumps(rows))
    print(table(rows))


if __name__ == "__main__":
    main()
