from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from filterpy.kalman import rts_smoother

from estimators import base
from estimators.base import Companions
from estimators.identification.pairs import pairs_of
from estimators.identification.quadratic import fit_quadratic
from estimators.model import Dynamics, LinearDynamics
from estimators.model.tensors import TensorDynamics
from estimators.monitor.smoothing import BackwardSmoother
from estimators.program.runner import ProgramEstimator
from estimators.selection.completion import bare_estimator
from estimators.zoo.kalman import KalmanFilter
from estimators.zoo.kalman.noise import error_covariance, model_of
from estimators.zoo.kalman.steady import SteadyFilters
from estimators.zoo.kalman.update import update
from tests import chaos, toys


class ByDifferences(LinearDynamics):
    """Linear dynamics that carry a covariance as nonlinear ones do."""

    propagate = Dynamics.propagate


@dataclass(frozen=True, eq=False)
class Square(Dynamics):
    size, jacobians = 1, None

    def predict(self, state, control):
        return state**2


def with_smoother(step, problem):
    bare, smoother = bare_estimator(step, problem), BackwardSmoother(step.traced_smoother(len(problem.control_names)))
    return ProgramEstimator(bare.setup, bare.program, Companions(smoother=smoother))


@pytest.mark.parametrize("missing", [0, 0.4])
def test_the_nonlinear_filter_on_linear_dynamics_is_the_kalman_filter(controlled_problem, missing):
    problem, generator, model = controlled_problem, np.random.default_rng(0), model_of(controlled_problem)
    steps = KalmanFilter(replace(model, dynamics=ByDifferences(**vars(model.dynamics)))), KalmanFilter(model)
    run, start = problem.validation[0], generator.normal(size=6)
    readings = np.where(generator.random(run.readings.shape) < missing, np.nan, run.readings)
    ours, linear = (bare_estimator(step, problem) for step in steps)
    found, expected = (steps[0].blocks.split(e.run(readings, run.controls, e.init(start))) for e in (ours, linear))
    np.testing.assert_allclose(found["estimate"], expected["estimate"], atol=1e-5)
    traces = np.trace(expected["covariance"].reshape(-1, 6, 6), axis1=1, axis2=2)
    np.testing.assert_allclose(found["variance"][:, 0], traces, rtol=1e-4)
    ahead = ours.field(problem.rom.dynamics.predict(found["estimate"][:-1], run.controls[1:]))
    np.testing.assert_allclose(found["expected"][1:], problem.sensors.measure(ahead), atol=1e-8)


@pytest.mark.parametrize("values", [2**23, 1])
def test_the_smoother_is_filterpy_s_whether_or_not_it_goes_by_blocks(problem, monkeypatch, values):
    monkeypatch.setattr(base, "SMOOTHING_VALUES", values)
    ours = with_smoother(step := KalmanFilter(model := model_of(problem)), problem)
    readings = np.concatenate([run.readings for run in problem.train])[:110]
    states = step.blocks.split(ours.run(readings))
    models = ([matrix] * len(readings) for matrix in (problem.rom.dynamics.transition, model.process))
    expected = rts_smoother(states["estimate"].copy(), states["covariance"].reshape(-1, 6, 6), *models)[0]
    np.testing.assert_allclose(ours.smooth(readings), ours.field(expected), atol=2e-4)
    np.testing.assert_allclose(ours.run_smoothed(readings)[1], ours.run(readings)[-1])


def test_the_steady_filter_comes_to_filter_and_smooth_as_the_full_one_does(problem):
    model, readings = model_of(problem), toys.wave(0.26, 400)[:, [0, 7]]
    steps = SteadyFilters(model, [model]), KalmanFilter(model)
    steady, full = (with_smoother(step, problem) for step in steps)
    np.testing.assert_allclose(steady.smooth(readings)[300:], full.smooth(readings)[300:], atol=1e-3)
    variances = [e.run(readings)[-1, step.blocks["variance"]] for e, step in zip((steady, full), steps, strict=True)]
    np.testing.assert_allclose(*variances, rtol=1e-3)


@pytest.mark.parametrize("curvature", [1, 12])
def test_a_gaussians_square_has_its_known_moments_with_the_bending_weighed(curvature):
    mean, variance = torch.tensor([[1.5]]).double(), torch.tensor([[[0.3]]]).double()
    found = [float(part) for part in Square(np.empty(0)).propagate(mean, variance, mean[:, :0], curvature)]
    assert found == pytest.approx([1.5**2 + 0.3, 4 * 1.5**2 * 0.3 + curvature * 2 * 0.3**2, 2 * 1.5 * 0.3])


def test_the_expansion_of_quadratic_dynamics_is_that_of_divided_differences():
    problem = chaos.problem()
    pairs = pairs_of(problem, problem.train, True)
    dynamics = TensorDynamics(fit_quadratic(pairs, problem.mode_scale, [1e-6])[1e-6]).on_tensors
    directions = 1e-3 * torch.tensor(np.random.default_rng(0).normal(size=(5, 4, 4)))
    given = torch.tensor(pairs.before[::400]), directions, torch.tensor(pairs.controls[::400])
    shares = (1e-12, 1e-6, 0.03)  # the bends come from the midpoint rule
    for found, expected, share in zip(dynamics.expand(*given), Dynamics.expand(dynamics, *given), shares, strict=True):
        assert (found - expected).norm() < share * expected.norm()


def test_many_independent_readings_summed_up_give_the_same_update():
    generator = torch.Generator().manual_seed(0)
    root, sensitivity, innovation = (
        torch.randn(*s, generator=generator).double() for s in ((3, 4, 4), (30, 4), (3, 30))
    )
    seen, noise = (innovation.abs() < 1.5).double(), torch.linspace(0.1, 2, 30).double()
    seen[1, 2:], seen[2] = 0, 0  # fewer readings than modes, and none
    prior = root[:, 0], root @ root.mT
    pairs = (update(*prior, innovation, seen, sensitivity, each) for each in (noise, torch.diag(noise)))
    for found, expected in zip(*pairs, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_covariance_takes_only_its_size_from_the_validation_errors():
    trained = np.random.default_rng(0).normal(size=(20_000, 2)) * [1, 2]
    np.testing.assert_allclose(error_covariance(trained, np.tile([10.0, 0], (9, 1))), np.diag([20, 80]), atol=1)
