import numpy as np
import pytest

from estimators.monitor.calibration.replay import replay
from estimators.monitor.calibration.smoothing import LagSmootherFit


def test_an_estimate_that_lags_by_two_steps_is_set_right_up_to_the_record_s_end(problem):
    def lagging(episodes):
        """The truth of two steps before, as an estimator."""
        late = iter(np.pad(episodes.coordinates, [(0, 0), (2, 0), (0, 0)], "edge").swapaxes(0, 1))
        return replay(lambda *_: next(late), 6, episodes)

    held = lagging(problem.episodes)
    smoothed = LagSmootherFit().fit(held, lagging(problem.training_episodes))(held.estimates, None, None)
    before, after = (np.abs(part - held.episodes.coordinates)[:, 2:-3].mean() for part in (held.estimates, smoothed))
    assert after < 0.01 * before
    assert smoothed[:, -1] == pytest.approx(held.estimates[:, -1])
