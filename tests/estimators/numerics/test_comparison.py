import numpy as np

from estimators.numerics.comparison import choose, is_better

OLD = np.random.default_rng(0).uniform(0.5, 1.5, (8, 50))


def test_a_small_gain_is_real_if_every_episode_shows_it():
    assert is_better(0.98 * OLD, OLD)


def test_the_same_gain_is_luck_if_the_episodes_disagree():
    assert not is_better((0.98 + 0.2 * np.resize([1, -1], (8, 1))) * OLD, OLD)


def test_a_gain_of_the_size_of_round_off_chooses_nothing():
    assert choose([OLD, 0.999 * OLD]) == 0


def test_one_lost_episode_is_not_forgiven_as_luck():
    lost = 0.97 * OLD
    lost[3] *= 30
    assert is_better(OLD, lost)


def test_only_steps_that_both_were_scored_on_count():
    assert not is_better(np.where(OLD < 1, OLD, np.nan), OLD)


def test_the_first_that_nothing_beats_is_chosen_and_never_one_that_broke_down():
    assert choose([np.full_like(OLD, np.inf), 2 * OLD, OLD, 0.999 * OLD]) == 2
