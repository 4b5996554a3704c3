import numpy as np
import pytest

from estimators.zoo.kalman.full_rank import Fit, Prior, expected_moments, maximised

TRANSITION, PROCESS = np.array([[0.9, 0.2], [-0.1, 0.7]]), np.array([[1.0, 0.6], [0.6, 0.8]])


def test_expectation_and_maximisation_find_a_known_model_through_gaps_in_half_the_values():
    generator, push = np.random.default_rng(0), np.array([[0.5], [-1.0]])
    controls, noise = generator.normal(size=(200, 40, 1)), generator.multivariate_normal([0, 0], PROCESS, (200, 40))
    states = 2 * noise
    for k in range(1, 40):
        states[:, k] = states[:, k - 1] @ TRANSITION.T + controls[:, k] @ push.T + noise[:, k]
    states[generator.random(states.shape) < 0.5] = np.nan
    fit = Fit(np.zeros((2, 3)), np.eye(2), 4 * PROCESS)
    for _ in range(30):
        fit = maximised(expected_moments(states, controls, fit), 2, Prior(0, 0, 0))._replace(covariance=4 * PROCESS)
    np.testing.assert_allclose(fit.operator, np.hstack([TRANSITION, push]), atol=0.04)
    np.testing.assert_allclose(fit.process, PROCESS, atol=0.08)


def test_a_firm_prior_makes_each_point_persist_by_itself():
    moments = np.block([[PROCESS, TRANSITION @ PROCESS / 2], [PROCESS @ TRANSITION.T / 2, PROCESS]])
    fit = maximised(moments, 2, Prior(1e9, 0.8, 1.0))
    np.testing.assert_allclose(fit.operator, 0.8 * np.eye(2), atol=1e-6)
    assert fit.process[0, 1] == pytest.approx(0)
