"""Small systems and runs for the tests."""

import csv
import json

import numpy as np
import yaml

from data import trajectories
from data.layout import Layout
from data.trajectories import Dataset, Trajectory

X = np.linspace(0, 2 * np.pi, 24, endpoint=False)
# The least that is still a whole run. Searching KF-ROE's β_Q would take longer than all the rest.
TINY = ["--trainer.max_epochs=2", "--model.iterations=3", "--model.episodes=16", "--model.steps=12", "--data.starts=2"]
TINY += ["--baselines=[]", "--beta_q=10", "--report=false", "--wandb.mode=disabled"]
LSTM = ["--config=lstm", "--config=rollout"]


def wave(speed, steps=60, phase=0.0):
    """A travelling wave with harmonics, so that two sensors see it only through a nonlinear map."""
    angle = X - speed * np.arange(steps)[:, None] - phase
    return 2 + sum(np.cos(m * angle + m) / m**2 for m in range(1, 5))


def waves(speeds=(0.2, 0.24, 0.28, 0.32), steps=60, controlled=False):
    generator, runs = np.random.default_rng(0), []
    for speed in speeds:
        controls = generator.normal(size=(steps, 1)) if controlled else None
        states = wave(speed, steps, 9 * speed) + (0.2 * controls * np.sin(X) if controlled else 0)
        runs.append(Trajectory(f"speed{speed}", states, {"speed": speed}, controls=controls))
    layout = Layout((24,), ("x",), {"x": X}, units=("m",), dt=0.5)
    return Dataset(tuple(runs), layout, "waves", control_names=("push",) * controlled)


def wave_files(folder, steps=60, controlled=False):
    """Flags for three files in `folder`."""
    splits = {"train": (0.2, 0.24, 0.28, 0.32), "validation": (0.21, 0.25, 0.31), "test": (0.22, 0.3)}
    for split, speeds in splits.items():
        trajectories.write(folder / f"{split}.h5", waves(speeds, steps, controlled))
    return [f"--data.{split}={folder / split}.h5" for split in splits] + ["--data.sensors=[0,7]", "--data.rank=6"]


def train(*arguments):
    """Run the command in this process; its folder, and the metrics as they were stored."""
    from lightning_modules.run import train

    folder, _ = train([str(argument) for argument in arguments])
    return folder, metrics_of(folder)


def metrics_of(folder):
    return json.loads((folder / "metrics.json").read_text())


def problem_of(*, controlled=False, folder, **options):
    from lightning_modules.data_module import TrajectoryData

    wave_files(folder, controlled=controlled)
    files = {split: str(folder / f"{split}.h5") for split in ("train", "validation", "test")}
    data = TrajectoryData(**files, **{"sensors": [0, 7], "rank": 6} | options)
    data.setup()
    return data.problem


def fitted(name, problem, **request):
    """The zoo's candidate of this name, fitted alone."""
    from estimators.zoo import CANDIDATES
    from estimators.zoo.candidate import Request, Standings

    (candidate,) = (each for each in CANDIDATES if each.name == name)
    return candidate.fit(Standings(problem, Request(**request), None, None))


def study_file(folder, wave_flags, **sections):
    base = {key: yaml.safe_load(value) for key, value in (flag[2:].split("=") for flag in [*wave_flags, *TINY])}
    (folder / "study.yaml").write_text(yaml.safe_dump({"base": base} | sections))
    return str(folder / "study.yaml")


def no_picture(figure, photo=False):
    """In place of `style.picture`, for figures that another test renders: rendering takes most of a report's time."""
    return b""


def rows(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))
