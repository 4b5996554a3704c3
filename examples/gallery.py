"""What the gallery's scripts share: their arguments, their runs, and how their pictures are saved."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from estimators.runs.saved_run import SavedRun

ORANGE, BLUE, GREY = "#D55E00", "#0072B2", "#777777"
# A few seconds of training and no report, to see that a script works.
QUICK: dict[str, Any] = {
    "trainer.max_epochs": 2,
    "model.iterations": 30,
    "model.episodes": 24,
    "model.steps": 24,
    "method": "policy",
    "baselines": [],
    "beta_q": 1000.0,
    "report": False,
    "wandb.mode": "disabled",
}


def parser(description: str | None) -> argparse.ArgumentParser:
    """The arguments that every script takes."""
    result = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    result.add_argument("run", type=Path, metavar="RUN", help="the run's folder; a finished run there is used again")
    result.add_argument("--out", type=Path, metavar="DIR", help="where the picture goes (default: RUN)")
    result.add_argument("--quick", action="store_true", help="train for seconds only; give it a RUN of its own")
    return result


def finished(run: Path) -> bool:
    """Whether there is a trained estimator here already."""
    if run.is_file() or (run / "estimator.h5").exists():
        return True
    if (run / "config.yaml").exists():
        raise SystemExit(f"The run in {run} is not finished. Go on with: roe train --out {run} --ckpt_path last")
    return False


def held_out(run: Path) -> dict[str, np.ndarray]:
    """The run's test trajectories, which training never saw, by name. Each is (time, *field_shape)."""
    return {part.name: np.asarray(part.states[:], float) for part in SavedRun(run).splits.test.trajectories}


def relative_error(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """`‖estimate − truth‖ / ‖truth‖` at each step, for fields (time, *field_shape). Masked points do not count."""
    space = tuple(range(1, truth.ndim))
    return np.sqrt(np.nansum((estimate - truth) ** 2, space) / np.nansum(truth**2, space))


def new_figure(height: float) -> Figure:
    """A figure as wide as a page of the manual."""
    return Figure((9, height), dpi=100, layout="constrained")


def draw_ranking(axes: Axes, errors: dict[str, float], own: str) -> None:
    """A bar for each estimator's error, the least on top. The one named `own` stands out."""
    names = sorted(errors, key=errors.__getitem__, reverse=True)
    colours = [{own: ORANGE, "floor": GREY}.get(name, BLUE) for name in names]
    axes.barh(names, [errors[name] for name in names], color=colours)
    axes.set(xlabel="relative error on the test data")


def rendered(figure: Figure) -> Image.Image:
    """The figure's pixels."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def save(figure: Figure, folder: Path, name: str) -> None:
    """Write a PNG with a palette, which is a third of the usual size."""
    folder.mkdir(parents=True, exist_ok=True)
    rendered(figure).quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=1).save(folder / name, optimize=True)
    print(f"Drew {folder / name}")
