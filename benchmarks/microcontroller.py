"""What estimators cost on an emulated Cortex-M4, beside what their runs state, and how closely they agree with Python.

    python -m benchmarks.microcontroller RUN[:ESTIMATOR]...
    python -m benchmarks.microcontroller --plate FOLDER

Each RUN is exported with eight points, plain, with `--track` and if it applies with `--single`, and built with
`examples/cortex_m4`. `--plate` goes the whole way on the cold plate: it trains within a budget, calibrates on the
rig's campaign, and scores the hot spots that the chip itself computes, in a firmware that is linked for that budget.
"""

import argparse
import json
import re
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import device
from data.systems.cold_plate import geometry
from data.systems.cold_plate.rig import SIMULATION, Rig
from estimators.cli.export import exportable
from estimators.exports import c_library, c_source, check
from estimators.exports.contents import Contents
from estimators.model.budget import kilobytes

EXAMPLE = Path(__file__).parent.parent / "examples" / "cortex_m4"
TOOLS = ("make", "arm-none-eabi-gcc", "qemu-system-arm")
POINTS = 8
COLUMNS = ("Flash, stated", "Flash, measured", "RAM, stated", "RAM, measured", "Instructions a step")


class Emulated(NamedTuple):
    """A run of the whole firmware. Sizes are in bytes.

    Attributes:
        flash: Of the export alone. The example's start-up code and its loop are in `firmware` too.
        ram: The firmware's variables together with its `stack`.
    """

    outputs: np.ndarray
    flash: int
    firmware: int
    ram: int
    stack: int
    instructions: int


def emulate(contents: Contents, rows: np.ndarray, *settings: str) -> Emulated:
    """Build the example for an export, with the Makefile's `settings`, and run it on these rows of inputs."""
    with tempfile.TemporaryDirectory() as scratch:
        c_library.export_c(contents, Path(scratch), check=False)
        rows.astype("<f4").tofile(Path(scratch, "inputs.bin"))
        command = ["make", "--silent", "-C", str(EXAMPLE), f"EXPORT={scratch}", *settings, "run"]
        result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
        if result.returncode:
            raise RuntimeError(result.stderr)
        outputs = np.fromfile(Path(scratch, "outputs.bin"), "<f4").reshape(len(rows), -1)
    sizes = np.array(re.findall(r"^\s*(\d+)\s+(\d+)\s+(\d+)", result.stdout, re.M), int).tolist()
    (code, data, zeroed), (own_code, own_data, _) = sizes
    instructions, stack = map(int, re.findall(r"(?:step|stack): (\d+)", result.stdout + result.stderr))
    return Emulated(outputs, own_code + own_data, code + data, data + zeroed + stack, stack, instructions)


def print_row(*cells: object) -> None:
    """One row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: str) -> None:
    """The head of a Markdown table."""
    print_row(*titles)
    print("|" + "---|" * len(titles))


def costs(contents: Contents, found: Emulated) -> list[str]:
    """The cells under COLUMNS."""
    stated = c_source.generate(contents).size
    return [*map(kilobytes, (stated.flash, found.flash, stated.ram, found.ram)), f"{found.instructions:,}"]


def compare(choices: list[str]) -> None:
    """Print a row for each estimator. The limits are the board's own, so that a large estimator is measured too."""
    print_header("Estimator", *COLUMNS, "Differs from Python by")
    for choice in choices:
        run, _, name = choice.partition(":")
        estimator = exportable(Path(run), name or None)
        valid = np.flatnonzero(estimator.rom.decoder.valid)
        plain = Contents(estimator, valid[np.arange(POINTS) * len(valid) // POINTS])
        forms = [
            plain,
            Contents.tracked(estimator, plain.points),
            *[replace(plain, single=True)] * plain.program.double,
        ]
        for contents in forms:
            rows = check.example(contents)
            found = emulate(contents, rows, "FLASH=4M", "RAM=4M")
            difference = check.differences(contents, rows, found.outputs)["field"]
            label = choice + " --track" * bool(contents.tracking) + " --single" * contents.single
            print_row(label, *costs(contents, found), f"{difference:.0e}")


def plate(folder: Path, seed: int, trials: int) -> None:
    """Train and calibrate in `folder`, unless that has been done, and print a row for the run before and after."""
    flags = [f"--data.outputs={json.dumps(device.HOT_SPOTS)}", "--budget={flash: 32KB, ram: 8KB}"]
    run, calibrated = device.trained(folder / "run", "--config=cold-plate", *flags), folder / "campaign" / "run"
    if not calibrated.exists():
        device.campaign(run, Rig(), True, calibrated.parent, seed)
    print_header("Estimator", "The hot spots' RMSE", *COLUMNS, "Whole firmware", "Differs from Python by")
    for label, own, rig in (("On the simulation", run, SIMULATION), ("Calibrated, on the rig", calibrated, Rig())):
        contents = Contents(exportable(own, None), np.empty(0, int))
        generator, misses, differences = np.random.default_rng([seed, 1]), [], []
        for _ in range(trials):
            record = rig.record(generator, 400)
            rows = np.hstack([record.readings, record.loads]).astype(np.float32)
            found = emulate(contents, rows, "FLASH=32K", "RAM=8K")
            misses.append(found.outputs - geometry.hot_spots(record.fields))
            differences.append(check.differences(contents, rows, found.outputs)["outputs"])
        error = f"{device.rms(np.array(misses)):.2f} K"
        print_row(label, error, *costs(contents, found), kilobytes(found.firmware), f"{max(differences):.0e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="*", metavar="RUN[:ESTIMATOR]")
    parser.add_argument("--plate", type=Path, metavar="FOLDER", help="where the plate's runs are, or are to be trained")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=8)
    options = parser.parse_args()
    if options.runs:
        compare(options.runs)
    if options.plate:
        plate(options.plate, options.seed, options.trials)
