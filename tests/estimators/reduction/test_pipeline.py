from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from data.sensors.faults import FaultSizes
from data.splits import Splits, load_splits
from estimators.reduction import projection
from estimators.reduction.pipeline import Reduction, reduce
from tests import toys

SPEEDS = {"train": (0.2, 0.24, 0.28), "validation": (0.21, 0.25), "test": (0.22,)}


@pytest.mark.parametrize("rank", [4, "auto"])
@pytest.mark.parametrize("sensors", [[0, 7], 2], ids=["given", "placed"])
def test_each_split_is_projected_once_and_holds_what_the_whole_fields_give(monkeypatch, sensors, rank):
    data, projected, honest = {split: toys.waves(speeds) for split, speeds in SPEEDS.items()}, [], projection._project
    monkeypatch.setattr(
        projection, "_project", lambda dataset, run, *more: projected.append(run.name) or honest(dataset, run, *more)
    )
    problem = reduce(load_splits(**data), Reduction(sensors=sensors, rank=rank))
    assert Counter(projected) == {f"speed{speed}": 1 for speed in SPEEDS["train"] + SPEEDS["validation"]}
    assert problem.rom.rank == (8 if rank == "auto" else 4)  # four harmonics, each with a sine and a cosine

    basis, fields = problem.rom.decoder, np.stack([run.states[:] for run in data["validation"].trajectories])
    scaled = (fields - basis.mean) / basis.scales
    missed = scaled - scaled @ basis.modes @ basis.modes.T
    np.testing.assert_allclose([run.coordinates for run in problem.validation], scaled @ basis.modes, atol=1e-9)
    np.testing.assert_allclose([run.residuals for run in problem.validation], (missed**2).sum(-1), atol=1e-9)
    np.testing.assert_allclose(problem.unresolved, (missed**2).mean((0, 1)), atol=1e-9)
    np.testing.assert_array_equal([run.readings for run in problem.validation], fields[..., problem.sensors.indices])


def test_an_episodes_reading_belongs_to_the_same_step_as_its_truth(problem):
    episodes = problem.episodes
    fields = np.stack([run.states for run in toys.waves((0.21, 0.25, 0.31)).trajectories])
    np.testing.assert_allclose(episodes.readings, fields[..., [0, 7]], atol=1e-6)
    basis = problem.rom.decoder
    np.testing.assert_allclose(episodes.coordinates, (fields - basis.mean) / basis.scales @ basis.modes, atol=1e-5)
    misses = np.linalg.norm(fields - basis.mean, axis=-1).mean() / basis.scales[0]
    assert episodes.score(0 * episodes.coordinates) == pytest.approx(misses / np.sqrt(24), rel=1e-3)


def test_far_from_zero_training_takes_a_gain_that_does_not_drown_the_readings():
    waves = toys.waves()
    kelvin = waves.with_trajectories(*(replace(run, states=run.states + 288) for run in waves.trajectories))
    choices = Reduction([0, 7], rank=4, faults=FaultSizes(gain=0.08))
    near, far = (reduce(Splits(data, data, data), choices) for data in (waves, kelvin))
    assert near.fault_sizes.gain == 0.08
    assert far.fault_sizes.gain * 290 == pytest.approx(0.25 * far.reading_deviations.mean(), rel=0.02)
