import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are

from data.systems import burgers
from estimators.evaluation import Conditions, evaluate
from estimators.evaluation.metrics import summarise
from estimators.model.state_space import Tuning
from estimators.selection.completion import bare_estimator
from estimators.zoo import kalman, regression
from estimators.zoo.kalman.linear import kf_roe
from estimators.zoo.kalman.noise import model_of
from estimators.zoo.kalman.steady import settled_covariances
from lightning_modules.data_module import TrajectoryData
from tests import toys


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(0, 0.7), st.sampled_from([1e-2, 1.0, 1e3]))
def test_the_filter_agrees_with_filterpy_on_any_subset_of_sensors(controlled_problem, seed, missing, inflation):
    problem, generator = controlled_problem, np.random.default_rng(seed)
    model = model_of(problem)
    ours = bare_estimator(kalman.KalmanFilter(model, Tuning(process=inflation)), problem)
    readings, controls = problem.train[0].readings[:25].copy(), problem.train[0].controls[:25]
    readings[generator.random(readings.shape) < missing] = np.nan
    peer = KalmanFilter(6, 2, 1)
    peer.x, peer.P, peer.F, peer.Q = (
        generator.normal(size=6),
        model.initial,
        problem.rom.dynamics.jacobians()[0],
        inflation * model.process,
    )
    states = ours.run(readings, controls, ours.init(peer.x))
    for reading, control, state in zip(
        (readings - model.observation.offset) / model.reading_scale, controls, states, strict=True
    ):
        peer.predict(control - problem.rom.dynamics.control_origin, problem.rom.dynamics.actuation)
        if (seen := np.isfinite(reading)).any():
            peer.dim_z = seen.sum()
            peer.update(reading[seen], model.measurement[np.ix_(seen, seen)], model.sensitivity[seen])
        np.testing.assert_allclose(state[:6], peer.x, atol=1e-6)


def test_the_steady_state_solves_the_riccati_equation(burgers_data):
    problem = burgers_data.problem
    model = model_of(problem)
    prior = solve_discrete_are(
        problem.rom.dynamics.jacobians()[0].T, model.sensitivity.T, model.process, model.measurement
    )
    np.testing.assert_allclose(
        model.sensitivity @ settled_covariances([model])[0][0].numpy(), model.sensitivity @ prior, atol=1e-3
    )


def test_without_a_sensor_the_regression_is_that_of_the_others(problem):
    estimator = bare_estimator(regression.Regression(problem, 1e-12), problem)
    weights = np.linalg.lstsq(np.c_[problem.readings[:, 1], np.ones(len(problem.readings))], problem.coordinates)[0]
    np.testing.assert_allclose(estimator.step(estimator.init(), [np.nan, 2.5]), [2.5, 1] @ weights, atol=1e-8)


@pytest.mark.parametrize(("sensors", "kf", "linear"), [(4, 0.638, 0.205), (12, 0.030, 0.030)])
def test_burgers_gives_the_reference_errors(sensors, kf, linear):
    data = TrajectoryData(starts="paper", sensors=sensors)
    data.setup()
    problem = data.problem
    members = {"kf": kf_roe(problem, 1e3), "stiff": kf_roe(problem, 1e9), "linear": regression.fit(problem)}
    members["mean"] = toys.fitted("mean-field", problem)
    estimators = {name: bare_estimator(member, problem) for name, member in members.items()}
    metrics = summarise(evaluate(estimators, burgers.dataset("test"), Conditions(3)))
    errors = {name: score["error"] for name, score in metrics["estimators"].items()}
    assert metrics["floor"]["error"] == pytest.approx(0.0237, abs=5e-5)
    assert errors.pop("stiff") < 1
    assert errors == pytest.approx({"kf": kf, "linear": linear, "mean": 0.996}, rel=0.02)


def test_a_bank_of_models_beats_one_shared_model(burgers_data):
    problem = burgers_data.problem
    bank, single = (toys.fitted(name, problem).score(problem.episodes) for name in ("kalman-bank", "kalman-steady"))
    assert bank < 0.9 * single


def test_steady_filters_find_a_mean_that_no_noise_drives(tmp_path):
    problem = toys.problem_of(folder=tmp_path, centre=False, scale=False, rank=7)
    scores = {
        name: toys.fitted(name, problem).score(problem.episodes)
        for name in ("kalman-steady", "kalman-bank", "mean-field")
    }
    assert max(scores, key=scores.get) == "mean-field"
