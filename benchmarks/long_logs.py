"""The time and the memory that `roe estimate` takes for logs at 100 times the estimator's rate.

    python benchmarks/long_logs.py RUN [--rows 1000000 10000000]

The time for a row should not grow with the number of rows, and the memory should stay under 1 GB.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import estimators
from data.time import seconds_in

RATE = 100
BLOCK = 100_000  # rows that are written at once


def write_log(path: Path, run: Path, rows: int, dated: bool) -> None:
    """The run's stored stretch of validation readings, over and over, with rows between its steps."""
    setup = estimators.load(run).setup
    example, layout = np.nan_to_num(setup.example), setup.rom.layout
    step = (layout.dt or 1.0) / RATE
    with path.open("w") as file:
        print("time", *setup.sensors.names, *setup.input_names, sep=",", file=file)
        for start in range(0, rows, BLOCK):
            ticks = np.arange(start, min(start + BLOCK, rows))
            cells = [",".join(f"{value:.4f}" for value in row) for row in example]
            times = np.round(ticks * step, 9)
            if dated:
                since = np.round(times * (seconds_in(layout.time_units) or 1) * 1000).astype("timedelta64[ms]")
                times = np.datetime64("2024-01-01") + since
            own = (ticks // RATE % len(example)).tolist()
            file.writelines(f"{stamp},{cells[k]}\n" for stamp, k in zip(times.astype(str).tolist(), own, strict=True))


def measured(run: Path, log: Path) -> tuple[float, float]:
    """The seconds and the peak megabytes of the whole command, which gives one point of the field."""
    point = str(np.flatnonzero(estimators.load(run).rom.decoder.valid)[0])
    command = [
        sys.executable,
        "-m",
        "estimators.estimate",
        run,
        log,
        "--points",
        point,
        "--out",
        log.with_suffix(".npy"),
    ]
    start = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(map(str, command))}")
    return time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    """Print a table."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", type=Path)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    options = parser.parse_args()
    print("| Times | Rows | Seconds | Microseconds a row | Peak MB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for dated in (False, True):
            for rows in options.rows:
                write_log(log := Path(folder, "log.csv"), options.run, rows, dated)
                seconds, peak = measured(options.run, log)
                kind = "dates" if dated else "numbers"
                print(f"| {kind} | {rows:,} | {seconds:.1f} | {1e6 * seconds / rows:.1f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    main()
