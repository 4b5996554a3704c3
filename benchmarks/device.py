"""`roe calibrate` on three devices: the cold plate's rig, a chaotic rig, and a measured battery cell.

Each case trains `best` unless a run is given, draws fresh logs and trials, calibrates through the command, and scores
`estimators.load(run)` against the true field. The battery needs ROE_SAMPLE_DATA. Times are those of the whole command.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas
from scipy import fft

import estimators
from data.systems import kuramoto
from data.systems.cold_plate import geometry
from data.systems.cold_plate.rig import SIMULATION, Record, Rig
from data.systems.kuramoto_solver import LENGTH

Row = tuple[str, ...]  # what is measured, before and after
HOT_SPOTS = {f"hot{number}": {"max": die.tolist()} for number, die in enumerate(geometry.DIES, 1)}
CHAOTIC_OFFSETS = np.array([0.1, -0.08, 0.05])


def roe(*arguments: object) -> str:
    """Run a command, and return the time that it took."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run([sys.executable, "-m", "estimators", *map(str, arguments)], check=True, stdout=sys.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    busy = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return f"{time.perf_counter() - start:.0f} s ({busy:.0f} s of CPU)"


def trained(run: Path, *flags: object) -> Path:
    """The run, which is trained first if it is not there."""
    if not (run / "estimator.h5").exists():
        roe("train", *flags, "--config=best", f"--out={run}")
    return run


def rms(values: np.ndarray) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def on_plate(run: Path, records: Sequence[Record], first: int = 0) -> dict[str, float]:
    """The scores on these records, from step `first` on. The estimator starts at that step."""
    fields, readings, loads = (
        np.stack([getattr(one, key)[first:] for one in records]) for key in ("fields", "readings", "loads")
    )
    track, true = estimators.load(run).track(readings, controls=loads), geometry.hot_spots(fields)
    value, upper = geometry.hot_spots(track.field), geometry.hot_spots(track.upper)
    if HOT_SPOTS.keys() <= track.outputs.keys():
        value, upper = (
            np.stack([getattr(track.outputs[name], end) for name in HOT_SPOTS], -1) for end in ("value", "upper")
        )
    scores = {"hot": rms(value - true), "field": rms(track.field - fields), "alarm": track.alarm.mean()}
    held = ((track.lower <= fields) & (fields <= track.upper)).mean()
    return scores | {"below": (true <= upper).mean(), "margin": (upper - true).mean(), "held": held}


def campaign(run: Path, rig: Rig, references: bool, folder: Path, seed: int) -> tuple[Path, str]:
    """The run as calibrated on three logs of this rig, and the time that this took."""
    folder.mkdir()
    generator, logs = np.random.default_rng([seed, 0]), [folder / f"log{number}.csv" for number in range(3)]
    for log in logs:
        rig.record(generator, 600).write(log, references)
    table = folder / "references.csv"
    pandas.DataFrame(geometry.REFERENCES.items(), columns=["name", "index"]).to_csv(table, index=False)
    return folder / "run", roe(
        "calibrate", run, *logs, *[f"--references={table}"] * references, f"--out={folder / 'run'}"
    )


def plate(run: Path, folder: Path, seed: int, trials: int) -> Iterator[Row]:
    """The plate after a campaign with references."""
    calibrated, seconds = campaign(run, rig := Rig(), True, folder, seed)
    generator = np.random.default_rng([seed, 1])
    cases: dict[str, tuple[tuple, int]] = {
        "rig": ((400,), 0),
        "overload": ((400, 225), 0),
        "warm": ((230,), 200),
        "worn": ((400, 150, (1, 1.3, 1)), 0),
    }
    for name, (arguments, first) in cases.items():
        records = [rig.record(generator, *arguments) for _ in range(trials)]
        before, after = (on_plate(one, records, first) for one in (run, calibrated))
        shown = {"hot": ("the hot spots' RMSE", "{:.2f} K"), "alarm": ("steps with an alarm", "{:.1%}")}
        if name == "rig":
            shown |= {
                "field": ("the whole field's RMSE", "{:.2f} K"),
                "held": ("values within their intervals", "{:.0%}"),
            }
            shown |= {
                "below": ("hot spots below their upper bound", "{:.1%}"),
                "margin": ("the mean margin", "{:.2f} K"),
            }
        yield from (
            (f"{name}: {title}", form.format(before[key]), form.format(after[key]))
            for key, (title, form) in shown.items()
        )
    yield "time", "", seconds


def harmless(run: Path, folder: Path, seed: int, trials: int) -> Iterator[Row]:
    """The plate where there is little to gain: without references, and on logs of the simulation itself."""
    folder.mkdir()
    cases = {
        "rig, no references": (Rig(), False),
        "simulation": (SIMULATION, True),
        "simulation, no references": (SIMULATION, False),
    }
    for number, (name, (rig, references)) in enumerate(cases.items()):
        calibrated, seconds = campaign(run, rig, references, folder / str(number), seed)
        generator = np.random.default_rng([seed, 1])
        records = [rig.record(generator, 400) for _ in range(trials)]
        before, after = (on_plate(one, records) for one in (run, calibrated))
        for key, title in (("hot", "the hot spots' RMSE"), ("field", "the whole field's RMSE")):
            yield f"{name}: {title}", f"{before[key]:.3f} K", f"{after[key]:.3f} K"
        yield f"{name}: steps with an alarm", f"{before['alarm']:.1%}", f"{after['alarm']:.1%}"
        yield f"{name}: time", "", seconds


def chaotic_fields(generator: np.random.Generator, runs: int, steps: int, changed: bool) -> np.ndarray:
    """`u_t + u u_x + 1.08 u_xx + u_xxxx + 0.1 u_x + 0.05 u_xxx = 0` if `changed`, and else the simulated one."""
    points, substeps = kuramoto.POINTS, 10
    derivative = 2j * np.pi / LENGTH * np.arange(points // 2 + 1)
    odd, step = derivative * (np.arange(len(derivative)) < points / 2), kuramoto.DT / substeps
    growth = -(derivative**2) - derivative**4 - changed * (0.08 * derivative**2 + 0.1 * odd + 0.05 * odd**3)
    half = np.exp(growth * step / 2)

    def rate(spectrum: np.ndarray) -> np.ndarray:
        return -step / 2 * odd * fft.rfft(fft.irfft(spectrum, points) ** 2)

    start = 0.1 * generator.standard_normal((runs, points))
    spectrum, fields = fft.rfft(start - start.mean(1, keepdims=True)), []
    for _ in range(1000 + steps):
        for _ in range(substeps):  # RK4 with an integrating factor
            a = rate(spectrum)
            b = rate(half * (spectrum + a / 2))
            c = rate(half * spectrum + b / 2)
            d = rate(half * (half * spectrum + c))
            spectrum = half * (half * (spectrum + a / 6) + (b + c) / 3) + d / 6
        fields.append(fft.irfft(spectrum, points))
    return np.stack(fields[1000:], 1)


def chaotic(run: Path, folder: Path, seed: int, trials: int, changed: bool = True) -> Iterator[Row]:
    """Another equation than the simulation's, from a log of three sensors with offsets and nothing else."""
    folder.mkdir()
    generator, sensors = np.random.default_rng([seed, 2]), estimators.load(run).sensors
    logged, fields = chaotic_fields(generator, 1, 4000, changed)[0], chaotic_fields(generator, trials, 500, changed)
    log, readings = (
        generator.normal(sensors.measure(part) + changed * CHAOTIC_OFFSETS, 0.05) for part in (logged, fields)
    )
    pandas.DataFrame(log, pandas.Index(kuramoto.DT * np.arange(len(log)), name="time"), sensors.names).to_csv(
        folder / "log.csv"
    )
    seconds = roe("calibrate", run, folder / "log.csv", f"--out={folder / 'run'}")
    tracks = [estimators.load(one).track(readings) for one in (run, folder / "run")]
    yield (
        "RMSE after 100 steps",
        *(f"{np.sqrt(((one.field - fields) ** 2).mean(-1))[:, 100:].mean():.4f}" for one in tracks),
    )
    yield (
        "values within their intervals",
        *(f"{((one.lower <= fields) & (fields <= one.upper))[:, 100:].mean():.0%}" for one in tracks),
    )
    yield "steps with an alarm", *(f"{one.alarm.mean():.1%}" for one in tracks)
    yield "time", "", seconds


def battery(run: Path, folder: Path, samples: Path) -> Iterator[Row]:
    """The measured cell's core, from 300 s on, in another drive cycle than it was calibrated on."""
    logs, table = [samples / f"battery-{name}.csv" for name in ("calibration", "test")], folder / "references.csv"
    if not (run / "estimator.h5").exists():
        example = Path(__file__).parent.parent / "examples/battery.py"
        subprocess.run(
            [sys.executable, example, run, "--calibration", logs[0], "--test", logs[1]], check=True, stdout=sys.stderr
        )
    folder.mkdir()
    table.write_text("name,z,r\ncore,0.0565,0.001\n")
    seconds, log, rows = (
        roe("calibrate", run, logs[0], f"--references={table}", f"--out={folder / 'run'}"),
        pandas.read_csv(logs[1]),
        [],
    )
    for one in (run, folder / "run"):
        track, true = (
            estimators.load(one).track(log[["surface"]], controls=log[["heat", "air"]]),
            log["core"].to_numpy()[300:],
        )
        core, lower, upper = (part[300:, part.shape[1] // 2, 0] for part in (track.field, track.lower, track.upper))
        held = ((lower <= true) & (true <= upper)).mean()
        rows.append(
            [f"{rms(core - true):.3f} K", f"{held:.0%}", f"{(upper - lower).mean():.2f} K", f"{track.alarm.mean():.1%}"]
        )
    yield from zip(
        ("the core's RMSE", "values within their intervals", "the intervals' width", "steps with an alarm"),
        *rows,
        strict=True,
    )
    yield "time", "", seconds


def main() -> None:
    """Print a table for each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    names = ["plate", "plate-harmless", "plate-budget", "chaotic", "chaotic-harmless", "battery"]
    parser.add_argument("--cases", nargs="+", choices=names, default=names)
    for name in ("plate", "budget", "chaotic", "battery"):
        parser.add_argument(
            f"--{name}", type=Path, metavar="RUN", help="the run to use; it is trained if it is not there"
        )
    parser.add_argument("--seed", type=int, default=0, help="draws the logs and the trials")
    parser.add_argument("--trials", type=int, default=12, help="how many records each score is over")
    parser.add_argument("--out", type=Path, help="a new folder in which the logs and the calibrated runs stay")
    options = parser.parse_args()
    os.environ.setdefault("WANDB_MODE", "disabled")
    with tempfile.TemporaryDirectory() as scratch:
        work, drawn, samples = (
            options.out or Path(scratch),
            (options.seed, options.trials),
            os.environ.get("ROE_SAMPLE_DATA"),
        )
        work.mkdir(parents=True, exist_ok=True)
        of_plate = "--config=cold-plate", f"--data.outputs={HOT_SPOTS}"
        runs = {
            "plate": lambda: trained(options.plate or work / "trained-plate", *of_plate),
            "budget": lambda: trained(
                options.budget or work / "trained-budget", *of_plate, "--budget={flash: 32KB, ram: 8KB}"
            ),
            "chaotic": lambda: trained(options.chaotic or work / "trained-chaotic", "--config=kuramoto"),
        }
        cases = {
            "plate": lambda folder: plate(runs["plate"](), folder, *drawn),
            "plate-harmless": lambda folder: harmless(runs["plate"](), folder, *drawn),
            "plate-budget": lambda folder: plate(runs["budget"](), folder, *drawn),
            "chaotic": lambda folder: chaotic(runs["chaotic"](), folder, *drawn),
            "chaotic-harmless": lambda folder: chaotic(runs["chaotic"](), folder, *drawn, changed=False),
            "battery": lambda folder: battery(options.battery or work / "trained-battery", folder, Path(samples or "")),
        }
        for name in options.cases:
            if name == "battery" and not samples:
                print("\nThe battery is left out, since ROE_SAMPLE_DATA does not name the folder of its logs.")
                continue
            rows = [f"| {' | '.join(row)} |" for row in cases[name](work / name)]
            print("", f"| {name} | As trained | Calibrated |", "|---|---|---|", *rows, sep="\n", flush=True)


if __name__ == "__main__":
    main()
