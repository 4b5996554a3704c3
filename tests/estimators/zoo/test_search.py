import numpy as np
import pytest
import torch

from estimators.zoo.kalman.linear import kf_roe
from estimators.zoo.kalman.noise import model_of
from estimators.zoo.kalman.steady import bank_of
from estimators.zoo.regression import Regression
from estimators.zoo.search import best_of_alike, errors_of

FAMILIES = {
    "kalman": kf_roe,
    "regression": Regression,
    "bank": lambda problem, ridge: bank_of(model_of(problem), [[run] for run in problem.train], ridge, 0.1),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_settings_scored_together_score_as_they_do_alone(controlled_problem, family):
    steps = [FAMILIES[family](controlled_problem, value) for value in (1e-3, 0.1, 10.0)]
    alone = [step.errors_on(controlled_problem.episodes) for step in steps]
    assert len({np.nanmean(errors) for errors in alone}) == 3
    np.testing.assert_allclose(errors_of(steps, controlled_problem.episodes), alone, rtol=1e-8)


def test_a_setting_that_breaks_down_takes_no_other_with_it(problem):
    broken, sound = Regression(problem, 0.1), Regression(problem, 1.0)
    torch.nn.init.zeros_(broken.covariance)
    assert best_of_alike([broken, sound], problem.episodes) is sound
