"""A randomly forced field that drifts round a ring. Its Kalman filter is exact, so the true parameters are known."""

import numpy as np
import pytest
import torch
from scipy import linalg, signal

from data.layout import Layout
from data.sensors import Sensors
from estimators.base import Companions, Setup
from estimators.device.campaign import Campaign
from estimators.device.fitting import Variant
from estimators.device.logs import Log, References
from estimators.device.sensors.fit import adjust
from estimators.device.sensors.operators import operators
from estimators.device.settings import Settings
from estimators.device.signals import without_errors
from estimators.device.wrapping import Wrapped
from estimators.model import ROM, Basis, FixedObservation, LinearDynamics
from estimators.model.blocks import Blocks
from estimators.model.dynamics.changed import ChangedDynamics
from estimators.model.state_space import StateSpaceModel, Tuning
from estimators.model.tensors import TensorDynamics
from estimators.monitor.forecast import ModelForecast
from estimators.monitor.past import EpisodePast
from estimators.program.design import FilterDesign
from estimators.program.runner import ProgramEstimator
from estimators.zoo.kalman.design import rebuilt

X = np.linspace(0, 2 * np.pi, 32, endpoint=False)
MODES = np.column_stack([wave(k * X) for k in (1, 2, 3) for wave in (np.cos, np.sin)]) / 4
BASIS = Basis(Layout((32,), ("x",), {"x": X}), MODES, np.zeros(32), np.ones(1), True)
SENSORS, FORCING, NOISE = np.array([0, 9, 19]), 0.1, 0.01


def transition(speed):
    return linalg.expm(linalg.block_diag(*([[-0.004, -k * speed], [k * speed, -0.004]] for k in (1, 2, 3))))


def drifting(seed, speed, steps):
    generator, states, matrix = np.random.default_rng(seed), np.zeros((steps + 300, 6)), transition(speed)
    for step, forcing in enumerate(generator.normal(0, FORCING, states[1:].shape), 1):
        states[step] = matrix @ states[step - 1] + forcing
    return states[300:] @ MODES.T, generator.normal(0, NOISE, (steps, 3))


def exact_filter(speed):
    dynamics, observation = (
        LinearDynamics(np.empty(0), transition(speed), np.empty((6, 0))),
        FixedObservation(MODES[SENSORS], np.zeros(3)),
    )
    noises = FORCING**2 * np.eye(6), NOISE**2 * np.eye(3)
    model = StateSpaceModel(
        Blocks.of(estimate=6), dynamics, observation, *noises, np.ones(3), np.zeros(6), np.ones(6), np.eye(6)
    )
    design, sensors = FilterDesign(model, Tuning()), Sensors(("a", "b", "c"), SENSORS)
    setup = Setup(ROM(BASIS, dynamics, observation), sensors, np.outer([-3, 3], np.ones(3)), np.zeros((1, 3)))
    return ProgramEstimator(
        setup, rebuilt(design).traced(3, 0), Companions(forecaster=ModelForecast(dynamics, 6), design=design)
    )


def adjusted_to(readings, estimator):
    none = np.empty((len(readings), 0))
    campaign = Campaign([Log("ring", readings, none, none)], References((), (), *np.empty((2, 0), int)), Settings())
    replayed = Variant(campaign, estimator).replayed
    return adjust(campaign, estimator, *(replayed[name][: len(readings)] for name in ("estimates", "errors")))


def test_three_sensors_alone_give_the_drift_their_offsets_and_their_lags():
    offsets, lags = np.array([0.1, -0.08, 0.05]), np.array([0.5, 0, 0.3])

    def read(fields, noise):
        lagged = [
            signal.lfilter([1 - lag], [1, -lag], own) for lag, own in zip(lags, fields[:, SENSORS].T, strict=True)
        ]
        return np.transpose(lagged) + offsets + noise

    wrong, (fields, noise) = exact_filter(0.2), drifting(1, 0.26, 400)
    found = adjusted_to(read(*drifting(0, 0.26, 1200)), wrong)
    assert found.kept["dynamics"]
    assert found.sensors.offsets == pytest.approx(offsets, abs=0.015)
    assert found.sensors.lags == pytest.approx(lags, abs=0.12)
    mended = Wrapped(found.estimator, found.sensors, None).estimator(None, 1)
    before, after = ((one.estimate(read(fields, noise)) - fields)[50:].std() for one in (wrong, mended))
    best = (exact_filter(0.26).estimate(fields[:, SENSORS] + noise) - fields)[50:].std()
    assert after < 1.3 * best < 0.5 * before


def test_a_right_model_is_left_alone():
    estimator, (fields, noise) = exact_filter(0.2), drifting(2, 0.2, 1200)
    found = adjusted_to(fields[:, SENSORS] + noise, estimator)
    assert not any(found.kept.values())
    assert found.estimator is estimator


def test_the_operators_are_the_differences_on_a_ring():
    step, waves = X[1], np.repeat([1, 2, 3], 2)
    turn = linalg.block_diag(*[[[0, -1], [1, 0]]] * 3)
    first, second = turn * np.sin(waves * step), np.diag(2 * np.cos(waves * step) - 2)
    expected = [np.eye(6), np.zeros((6, 6)), first, second, first @ second, second @ second]
    np.testing.assert_allclose(operators(BASIS)[:, :6], expected, atol=1e-12)


def test_changed_dynamics_carry_a_covariance_as_their_own_matrix_does():
    generator = np.random.default_rng(0)
    inner = LinearDynamics(np.zeros(1), transition(0.2), generator.normal(size=(6, 1)))
    changed = ChangedDynamics(np.zeros(1), inner, generator.normal(np.eye(6), 0.1), generator.normal(size=(1, 6)))
    state, control, (matrix, actuation) = generator.normal(size=(1, 6)), np.ones((1, 1)), changed.jacobians()
    moved = changed.predict(state, control)
    np.testing.assert_allclose(moved - changed.predict(0 * state, 0 * control), state @ matrix.T + actuation.T)
    mean, covariance, _ = TensorDynamics(changed).propagate(*map(torch.tensor, (state, np.eye(6)[None], control)), 1.0)
    np.testing.assert_allclose(mean, moved)
    np.testing.assert_allclose(covariance[0], matrix @ matrix.T, atol=1e-12)


def test_a_lag_is_undone_exactly_and_across_a_gap():
    true = np.repeat([1.0, 4.0, 2.0], 6)
    readings = 0.5 + 1 + signal.lfilter([0.3], [1, -0.7], true - 1)
    readings[[7, 8, 14]] = np.nan
    clean, _ = without_errors(
        EpisodePast(),
        torch.tensor(readings[None, :, None]),
        torch.tensor([0.5]),
        torch.tensor([0.7], dtype=torch.float64),
    )
    np.testing.assert_allclose(clean[0, :, 0], true + 0 * readings)
