"""The rules of the search, each on candidates whose errors are given."""

from functools import partial

import numpy as np
import pytest

import estimators
from estimators.runs.fitted import remembered
from estimators.selection import search as module
from estimators.selection.search import Search
from estimators.zoo.candidate import Candidate, Request
from estimators.zoo.policy import TrainedPolicy


class Given(Candidate):
    """A candidate that is its own fit, with one error on clean readings and another where sensors fail."""

    def __init__(self, name, error, failing=0.5, seconds=0.0, least=0.0, obstacle=None):
        self.name = self.title = name
        self.error, self.failing, self.cost, self.least, self.reason = error, failing, seconds, least, obstacle

    def obstacle(self, standings):
        return self.reason

    def seconds(self, standings):
        return self.cost

    def least_errors(self, standings):
        return self.least + 0 * standings.floor

    def fit(self, standings):
        return self

    def errors(self, problem, episodes):
        return np.full(episodes.weights.shape, self.error if episodes is problem.episodes else self.failing)


@pytest.fixture
def searched(problem, monkeypatch):
    def run(*candidates, method="auto", policy=0.8, **options):
        listed = [Given("kf-roe", 0.9), Given("regression", 0.9), *candidates, TrainedPolicy()]
        monkeypatch.setattr(module, "CANDIDATES", listed)
        search = Search(problem, Request(method), partial(remembered, None), options.pop("baselines", []), **options)
        with search.meanwhile():
            return search.finish(Given("policy", policy)), search

    return run


def test_the_least_error_wins_and_a_tie_goes_to_the_earlier(searched):
    assert searched(Given("a", 0.3), Given("b", 0.2), Given("c", 0.1999))[0] == "b"


def test_failing_sensors_decide_where_clean_readings_do_not_and_only_there(searched):
    assert searched(Given("a", 0.001, failing=0.6), Given("b", 0.001, failing=0.3))[0] == "b"
    assert searched(Given("a", 0.100, failing=0.6), Given("b", 0.110, failing=0.3))[0] == "a"


def test_a_candidate_that_does_not_apply_is_left_out_with_its_reason(searched):
    kept, search = searched(Given("a", 0.3), Given("b", 0.1, obstacle="the moon is down"))
    assert (kept, search.skipped["b"]) == ("a", "the moon is down")


def test_a_candidate_that_could_not_win_is_not_fitted_unless_it_is_a_baseline(searched):
    candidates = Given("a", 0.3), Given("b", 0.1, least=0.29), Given("c", 0.25, least=0.2)
    assert "could not do better" in searched(*candidates)[1].skipped["b"]
    assert searched(*candidates)[0] == "c"
    assert searched(*candidates, baselines=["b"])[0] == "b"


def test_a_candidate_is_left_out_if_it_would_overrun_the_time_that_is_left(searched):
    candidates = Given("a", 0.3, seconds=40), Given("b", 0.1, seconds=30), Given("c", 0.2, seconds=10)
    kept, search = searched(*candidates, minutes=1)
    assert (kept, "--search_minutes" in search.skipped["b"]) == ("c", True)
    assert searched(*candidates, minutes=2)[0] == "b"


def test_a_method_that_is_asked_for_meets_only_the_baselines(searched):
    assert searched(Given("a", 0.1), method="policy")[0] == "policy"
    assert searched(Given("a", 0.1), method="policy", baselines=["a"])[0] == "a"


def test_an_unknown_baseline_is_refused_with_those_that_exist(searched):
    with pytest.raises(estimators.InputError, match=r"no 'kalmann'.*kf-roe, regression"):
        searched(baselines=["kalmann"])


def test_a_filter_that_a_user_adds_as_a_candidate_needs_no_edit_to_the_search(searched):
    assert searched(baselines=[Given("mine", 0.05)])[0] == "mine"
