"""The ensemble filter against the Kalman filter, and as a candidate on the modes."""

from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from data.support.errors import InputError
from estimators.ensemble.filter import EnsembleFilter, EnsembleTuning, ProcessNoise
from estimators.ensemble.localisation import Localisation
from estimators.model import FixedObservation, LinearDynamics
from estimators.model.dynamics.local import Domain
from estimators.numerics.comparison import mean_error
from estimators.runs import store
from estimators.selection.search import Search
from estimators.zoo.candidate import Request
from estimators.zoo.ensemble.candidate import Ensemble, EnsembleSettings
from estimators.zoo.ensemble.tuning import states_along
from tests import grids

PLAIN = EnsembleTuning(inflation=1, reading_noise=0, relaxation=0, largest_deviation=np.inf, chance=np.inf)


def linear_filter(transition, sensing, members, generator):
    size, count = len(transition), len(sensing)
    return EnsembleFilter(
        LinearDynamics(control_origin=np.empty(0), transition=transition, actuation=np.empty((size, 0))),
        FixedObservation(sensing, np.zeros(count)),
        generator.standard_normal((members, size)),
        ProcessNoise(0.3 * generator.standard_normal((4 * members, size))),
        np.ones(size),
        np.full(count, 0.04),
        np.full(count, 10.0),
        size,
        PLAIN,
    )


def test_with_many_members_on_linear_dynamics_it_approaches_the_kalman_filter():
    generator = np.random.default_rng(0)
    transition, sensing = 0.95 * np.linalg.qr(generator.normal(size=(4, 4)))[0], generator.normal(size=(2, 4))
    readings = generator.normal(size=(25, 2))
    readings[10:13] = np.nan
    exact, means = KalmanFilter(4, 2), []
    exact.F, exact.H, exact.Q, exact.R = transition, sensing, 0.09 * np.eye(4), 0.04 * np.eye(2)
    for k, reading in enumerate(readings):
        if k:
            exact.predict()
        exact.update(None if np.isnan(reading[0]) else reading)
        means.append(exact.x[:, 0])
    gaps = {}
    for members in (30, 10_000):
        ensemble = linear_filter(transition, sensing, members, generator)
        states = np.array(list(states_along(ensemble, readings, np.empty((25, 0)))))
        gaps[members] = np.abs(states[:, :4] - means).mean()
    assert gaps[10_000] < 0.02 and gaps[10_000] < gaps[30] / 8
    assert np.cov(ensemble.members(states[-1]).T) == pytest.approx(exact.P, abs=0.04 * exact.P.max())


@pytest.mark.parametrize("periodic", [True, False])
def test_a_reading_corrects_only_what_is_near_it_and_reaches_round_a_periodic_seam(periodic):
    domain = Domain(np.ones((1, 40), bool), np.array([periodic]), np.ones(1))
    ensemble = replace(
        linear_filter(np.eye(40), np.eye(40)[:1], 8, np.random.default_rng(0)),
        starts=np.linspace(-1, 1, 8)[:, None] * np.ones(40),
        tuning=replace(PLAIN, radius=2.0, search_radius=2.0),
        localisation=Localisation(domain, np.arange(40), np.zeros((1, 1)), np.zeros(1)),
    )
    shift = ensemble.step(np.zeros(ensemble.blocks.size), np.ones(1), np.empty(0))[:40]
    assert shift[[2, 20, 38]] / shift[0] == pytest.approx([np.exp(-0.5), 0, periodic * np.exp(-0.5)], abs=0.01)


def search(problem, settings=grids.QUICK, **request):
    found = Search(problem, Request(**request), lambda _, fit: fit(), [])
    found.candidates["ensemble"] = Ensemble(settings)
    return found


def test_on_linear_dynamics_of_the_modes_it_is_about_as_good_as_the_kalman_filter_and_is_stored(problem, tmp_path):
    found = search(problem, method="ensemble", dynamics="linear")
    fitted = found.candidates["ensemble"].fit(found.standings)
    errors, kalman = fitted.errors(problem, problem.episodes), found.candidates["kalman"].fit(found.standings)
    assert mean_error(errors) < 1.3 * mean_error(kalman.errors(problem, problem.episodes)[~np.isnan(errors)])
    estimator, readings = fitted.finished(problem), problem.episodes.readings[0]
    store.save(tmp_path / "estimator.h5", {"rl-roe": estimator})
    assert np.array_equal(store.load(tmp_path).track(readings).upper, estimator.track(readings).upper)


def test_best_fits_no_law_where_the_modes_hold_the_field(problem, monkeypatch):
    monkeypatch.delattr("estimators.identification.local.fit.LocalFit.fit")
    found = search(problem)
    standings, candidate = found.standings, found.candidates["ensemble"]
    found._record("regression", found._tried(found.candidates["regression"], standings))
    assert not candidate.precedes_policy(standings)
    assert found._reason_against(candidate, standings) == "it could not do better than what had been found"


def test_what_local_dynamics_cannot_take_is_refused_before_any_fit(problem, monkeypatch):
    with pytest.raises(InputError, match=r"no direction 'y'\. Choose from: x"):
        search(problem, dynamics="local", boundaries={"y": "walls"})
    with pytest.raises(InputError, match="give --method ensemble"):
        search(problem, dynamics="local", method="filter")
    monkeypatch.setattr("estimators.selection.search.CANDIDATES", [Ensemble(EnsembleSettings(most_values=20))])
    monkeypatch.setattr(Search, "_named", lambda *_: [])
    with pytest.raises(InputError, match="at most 20 values, and this has 24"):
        search(problem, dynamics="local")
