"""Reading a grid, and fitting each kind of law to fields whose equations are known."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import ndimage

from data.layout import Layout
from data.systems import kuramoto
from data.trajectories import Dataset, Trajectory
from estimators.identification.local.fit import LocalFit, free_run_misses
from estimators.identification.local.geometry import GridReading
from estimators.identification.local.networks import NETWORKS
from estimators.identification.local.snapshots import Snapshots
from estimators.model.decoder import Grid
from estimators.model.dynamics.local import Domain


def smooth_noise(shape, modes, count=60):
    noise = np.random.default_rng(0).standard_normal((count, *shape))
    return ndimage.gaussian_filter(noise, 2, mode=modes, axes=range(-len(modes), 0))


def geometry_of(fields, boundaries=None):
    flat = fields.reshape(len(fields), -1)
    return GridReading().geometry(Layout(fields.shape[1:]), np.ones(flat.shape[1], bool), flat, boundaries)


def test_each_direction_is_told_from_the_data_unless_it_is_given():
    fields = smooth_noise((16, 20, 12), ["wrap", "reflect", "wrap"]) + 1e4
    assert geometry_of(fields).boundaries == "axis0 periodic, axis1 walls, axis2 periodic"
    assert geometry_of(fields, {"axis0": "walls"}).boundaries == "axis0 walls, axis1 walls, axis2 periodic"
    assert geometry_of(fields, "periodic").domain.periodic.all()


def test_walls_that_agree_only_because_the_field_is_held_there_or_symmetric_are_walls():
    fields = smooth_noise((30,), ["reflect"])
    assert not geometry_of(fields * np.sin(np.linspace(0, np.pi, 30))).domain.periodic.any()
    assert not geometry_of(fields + fields[:, ::-1]).domain.periodic.any()


def test_a_repeated_seam_is_held_once_and_a_short_axis_holds_components():
    fields = smooth_noise((2, 16, 12), ["wrap", "reflect"])
    given = np.moveaxis(np.concatenate([fields, fields[:, :, :1]], 2), 1, -1)  # (x, y, component)
    geometry = geometry_of(given)
    assert np.array_equal(given.reshape(60, -1)[:, geometry.sources], fields)
    assert np.array_equal(fields.reshape(60, -1)[:, geometry.targets], given.reshape(60, -1))


def test_a_list_of_points_and_a_table_of_stations_are_no_grids():
    places = {"x": np.arange(9.0), "y": np.arange(9.0) ** 2}
    assert "regular grid" in GridReading().obstacle(Layout((9,), points=places))
    assert "regular grid" in GridReading().obstacle(Layout((9,), ("station",), labels={"station": tuple("abcdefghi")}))
    assert GridReading().obstacle(Layout((9, 1, 7))) is None


@pytest.mark.parametrize("kind", NETWORKS)
@pytest.mark.parametrize("shape", [(9,), (8, 5), (6, 5, 7)])
def test_a_law_is_the_same_in_numpy_as_in_pytorch_and_at_every_place(kind, shape):
    torch.manual_seed(0)
    domain = Domain(np.ones((2, *shape), bool), np.arange(len(shape)) != 1, np.ones(len(shape)))
    fields, inputs = (0.3 * torch.randn(size) for size in ((3, 2, *shape), (3, 2)))
    network = NETWORKS[kind](domain, 2, fields.numpy())
    with torch.no_grad():
        for weights in network.parameters():
            weights += 0.05 * torch.randn(weights.shape)
        law = network.law(2)
    arrays = replace(law, **{name: v.detach().numpy() for name, v in vars(law).items() if torch.is_tensor(v)})
    moved = arrays.flow(fields.numpy(), inputs.numpy())
    assert moved.dtype == np.float32 and np.abs(moved - fields.numpy()).max() > 0.01
    assert moved == pytest.approx(law.flow(fields, inputs).detach().numpy(), abs=1e-5)
    assert arrays.flow(np.roll(fields.numpy(), 2, 2), inputs.numpy()) == pytest.approx(np.roll(moved, 2, 2), abs=1e-5)


def fitted(kind, dataset, fit):
    """The dynamics from all runs but the last, and the misses of their free run on that one."""
    size, runs = dataset.layout.size, dataset.trajectories
    decoder = Grid(dataset.layout, np.zeros(size), np.ones(1), centred=False)
    train, held = (
        Snapshots.of(dataset.with_trajectories(*p), decoder, np.empty((9, 0)), 999) for p in (runs[:-1], runs[-1:])
    )
    geometry = GridReading().geometry(dataset.layout, decoder.valid, train.states, None)
    dynamics = fit.fit(kind, geometry, decoder, train, seed=0)
    return dynamics, free_run_misses(dynamics, held)


def test_long_range_operators_find_the_growth_rates_of_the_kuramoto_sivashinsky_equation():
    dynamics, misses = fitted("long-range", kuramoto.simulate(6, 100, 0), LocalFit(400, 100, batch_points=512))
    waves = 2 * np.pi / 22 * np.arange(1, 6)
    assert dynamics.law.growth[0, 0, 1:6].real / 0.25 == pytest.approx(waves**2 - waves**4, abs=0.08, rel=0.1)
    assert misses.mean() < 0.1


def test_a_stencil_learns_diffusion_in_three_dimensions_from_a_record_with_a_gap():
    runs = []
    for number, state in enumerate(smooth_noise((6, 7, 8), ["reflect"] * 3, count=6)):
        states = np.array([state := state + 0.05 * ndimage.laplace(state, mode="nearest") for _ in range(12)])
        states[5, 1, 1, 1] = np.nan
        runs.append(Trajectory(f"run{number}", 1e-6 * states))
    _, misses = fitted("stencil", Dataset(tuple(runs), Layout((6, 7, 8))), LocalFit(150, 50, batch_points=336))
    assert misses.mean() < 0.25
