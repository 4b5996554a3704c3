"""Kill training at random moments, resume it each time, and compare what comes out with an unbroken run.

python -m benchmarks.interruptions FOLDER
"""

import itertools
import json
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import estimators
from lightning_modules.checkpoints import best_weights

KILLS = 20
TRAIN = (sys.executable, "-m", "estimators.train", "--trainer.max_epochs=6", "--model.iterations=8", "--baselines=[]")


def outcome(run: Path) -> tuple[dict, str]:
    """All the numbers but the times, and the estimator's identity."""
    return json.loads((run / "metrics.json").read_text()) | {"cost": None}, estimators.load(run).fingerprint()


def check_whole(run: Path) -> None:
    """Whatever stands under its final name must open."""
    for checkpoint in run.glob("checkpoints/*.ckpt"):
        best_weights(checkpoint)
    if (run / "estimator.h5").exists():
        estimators.load(run)
    if (run / "report.html").exists() and not (run / "report.html").read_text().rstrip().endswith("</html>"):
        raise SystemExit(f"{run}: the report is cut short")


def main(folder: Path) -> None:
    """A run that finishes before its kill is compared, and another is started."""
    began, generator, kills = time.perf_counter(), random.Random(0), 0
    subprocess.run([*TRAIN, "--out", folder / "whole"], check=True, capture_output=True)
    length = time.perf_counter() - began
    for number in itertools.count():
        run = folder / f"broken-{number}"
        while not (run / "metrics.json").exists():
            with subprocess.Popen(
                [*TRAIN, "--out", run, "--ckpt_path=last"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            ) as process:
                try:
                    if process.wait(generator.uniform(0, length) if kills < KILLS else None):
                        raise SystemExit(f"{run}: the resumed run failed")
                except subprocess.TimeoutExpired:
                    process.send_signal(generator.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM]))
                    kills += 1
            check_whole(run)
        if outcome(run) != outcome(folder / "whole"):
            raise SystemExit(f"{run} differs from the unbroken run")
        if kills >= KILLS:
            return print(f"{kills} kills in {number + 1} runs: all came to the unbroken run's numbers.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
