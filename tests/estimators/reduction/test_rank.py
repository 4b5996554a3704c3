from dataclasses import replace

import numpy as np

from data.splits import Splits
from data.systems import fronts
from estimators.reduction.pipeline import Reduction, reduce
from tests import toys


def problem_of(roughness):
    """Travelling fronts, under noise that no sensor can tell anything about."""
    generator, parts = np.random.default_rng(0), []
    for speeds in ([0.012, 0.0125, 0.013], [0.0123], [0.0127]):
        made = fronts.simulate(speeds, 250)
        runs = (replace(r, states=r.states + generator.normal(0, roughness, r.states.shape)) for r in made.trajectories)
        parts.append(made.with_trajectories(*runs))
    return reduce(Splits(*parts), Reduction([10, 180], rank="auto"))


def test_the_rank_passes_40_for_fronts_and_the_kalman_filters_keep_to_the_leading_modes():
    problem = problem_of(0)
    assert 60 < problem.rom.rank <= 187
    assert problem.episodes.score(problem.episodes.coordinates) < 0.025
    filtered = toys.fitted("kf-roe", problem, beta_q=1.0, free_rank=True).estimates(problem.episodes)
    expected = toys.fitted("kf-roe", small := problem.truncated(40), beta_q=1.0).estimates(small.episodes)
    np.testing.assert_allclose(filtered[..., :40], expected, atol=1e-9)
    np.testing.assert_allclose(filtered[0, -1, 40:], problem.coordinates.mean(0)[40:])


def test_the_rank_stays_within_40_where_the_sensors_know_nothing_of_the_fine_modes():
    assert problem_of(0.5).rom.rank <= 40
