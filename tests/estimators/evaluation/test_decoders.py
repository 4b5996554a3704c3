"""Estimators with decoders of their own, or none, are scored as their whole fields would be."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import estimators
from data.layout import Layout
from data.sensors import Sensors
from data.trajectories import Dataset, Trajectory
from estimators.evaluation import Conditions, evaluate
from estimators.evaluation.metrics import summarise
from estimators.model.decoder import Grid
from estimators.reduction.basis import fit_basis
from estimators.reduction.linear_fit import fit_rom
from estimators.reduction.projection import project
from estimators.report import results
from estimators.report.wandb_log import WandbRun, WandbSettings
from estimators.runs import store
from estimators.selection.completion import setup_of
from tests import toys

SENSORS = Sensors(("p", "q"), np.array([0, 31]))


class Mixer(estimators.Estimator):
    """Any fixed linear recursion serves, since only the scoring is under test."""

    def __init__(self, setup, spare=0):
        super().__init__(setup)
        self.state_size = setup.rom.rank + spare
        self.gain = 1e-3 * np.random.default_rng(0).standard_normal((2, self.state_size))

    def advance(self, state, reading, control):
        return 0.5 * state + np.nan_to_num(reading) @ self.gain


class Own:
    def __init__(self, function):
        self.function = function

    def estimate(self, readings, controls, positions):
        return self.function(readings)


def with_decoder(setup, decoder):
    return replace(setup, rom=replace(setup.rom, decoder=decoder))


def case(centre=True, gaps=False, sizes=None):
    states = np.stack([toys.wave(0.2), 1e3 * toys.wave(0.2, phase=1) ** 2], 1)
    states[:, :, 4] = np.nan
    if gaps:
        states[43, 0, 8:15] = states[50] = np.nan
    layout = Layout((2, 24), variables=("a", "b"))
    train, test = (Dataset((Trajectory("t", part),), layout) for part in (states[:40], states[40:]))
    basis = replace(fit_basis(train, 4, centre, scale=True), sizes=sizes)
    setup = estimators.base.Setup(fit_rom(basis, project(train, basis, SENSORS)), SENSORS, np.eye(2), np.eye(2))
    return setup, test, states[40:]


@pytest.mark.parametrize("sizes", [None, np.linspace(1, 5, 24)])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("centre", [True, False])
def test_every_decoder_is_scored_as_its_whole_fields(centre, gaps, sizes):
    setup, test, truth = case(centre, gaps, sizes)
    basis = setup.rom.decoder
    skew = np.hstack([basis.modes, np.random.default_rng(1).random((48, 2)) * basis.valid[:, None], basis.modes[:, :1]])
    decoders = {"grid": Grid.like(basis), "skew": replace(basis, modes=skew), "narrow": basis.truncated(2)}
    found = {name: Mixer(with_decoder(setup, decoder)) for name, decoder in decoders.items()}
    found |= {"shared": Mixer(setup), "twin": Mixer(setup)}
    metrics = summarise(evaluate(found | {"own": Own(found["skew"].estimate)}, test, Conditions()))

    weights = np.where(np.isnan(truth), np.nan, 1 if sizes is None else sizes)
    for name, estimator in (found | {"own": found["skew"]}).items():
        squares = (estimator.estimate(truth.reshape(20, -1)[:, SENSORS.indices]) - truth) ** 2 * weights
        score, norms = metrics["estimators"][name], np.nansum(truth**2 * weights, (1, 2))
        assert score["error"] == pytest.approx(np.sqrt(np.nansum(squares, (1, 2))[norms > 0] / norms[norms > 0]).mean())
        assert score["rmse"] == pytest.approx(np.sqrt(np.nansum(squares) / np.nansum(weights)))
        first = np.sqrt(np.nansum(squares[:, 0]) / np.nansum(weights[:, 0]))
        assert score["by_variable"]["a"]["rmse"] == pytest.approx(first)
    assert metrics["problem"]["rank"] == 4
    assert metrics["estimators"]["grid"]["floor"]["error"] < 1e-7
    assert metrics["floor"]["error"] < metrics["estimators"]["narrow"]["floor"]["error"]


def test_coordinates_on_modes_that_are_not_orthogonal_are_those_of_least_squares():
    setup, test, truth = case()
    basis = setup.rom.decoder
    skew = replace(basis, modes=np.random.default_rng(1).random((48, 3)) * basis.valid[:, None])
    (run,), scaled = project(test, skew), np.nan_to_num((truth.reshape(20, -1) - basis.origin) / basis.scale)
    coordinates, residuals, *_ = np.linalg.lstsq(skew.modes, scaled.T)
    np.testing.assert_allclose(run.coordinates, coordinates.T)
    np.testing.assert_allclose(run[3:].residuals, residuals[3:])


def test_a_huge_state_is_never_held_for_all_its_steps(problem):
    estimator, test = Mixer(setup_of(problem), spare=150_000), toys.waves((0.2,), 200)
    tracemalloc.start()
    evaluate({"huge": estimator}, test, Conditions())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 150_000 * 8 / 4


def test_users_estimators_are_reported_and_those_that_fail_are_named(run, tmp_path, monkeypatch):
    for module in ("curves", "fields", "tracking"):
        monkeypatch.setattr(f"estimators.report.{module}.picture", toys.no_picture)
    test, found = toys.waves((0.22,), 40), dict(store.load_all(run, ["rl-roe", "mean-field"]))
    found |= {
        "Raises": Own(lambda readings: 1 / 0),
        "Flat": Own(lambda readings: readings),
        "Void": Own(lambda readings: np.full((len(readings), 24), np.nan)),
        "Cheat": Own(lambda readings: test.trajectories[0].states + 0.01 + 0 * readings[:, :1]),
    }
    evaluation, metrics = results.score(found, test, Conditions())
    results.publish(tmp_path, found, evaluation, metrics, WandbRun(WandbSettings("disabled")))
    assert list(metrics["estimators"]) == ["rl-roe", "mean-field", "Cheat"]
    assert metrics["estimators"]["Cheat"]["rmse"] == pytest.approx(0.01)
    assert metrics["stress"]["lag"]["others"]["Cheat"]["rmse"] == pytest.approx(0.01)
    assert "NaN" in metrics["stress"]["outage"]["others"]["Cheat"]["failed"]
    page = (tmp_path / "report.html").read_text()
    for name, reason in (("Raises", "ZeroDivisionError"), ("Flat", "(40, 24)"), ("Void", "NaN")):
        assert reason in metrics["failed"][name]
        assert f"{name} has no scores" in page


def test_a_dear_estimator_on_the_grid_is_monitored_stressed_and_reported_in_few_steps(problem, tmp_path, monkeypatch):
    class Band:
        memory_size = 0

        def remember(self, memory, *_):
            return memory

        def assess(self, decoder, state, memory, level, points):
            field = decoder.reconstruct(state[..., : decoder.rank], points)
            return estimators.Track(field, field - 1, field + 1, np.zeros(state.shape[:-1], bool), {})

    class Dear(Mixer):
        steps = 0

        def advance(self, state, reading, control):
            Dear.steps += state.size // self.state_size
            return super().advance(state, reading, control)

    for module in ("curves", "fields", "tracking"):
        monkeypatch.setattr(f"estimators.report.{module}.picture", toys.no_picture)
    monkeypatch.setattr("estimators.evaluation.running.UNTRACED_WORK", 25_000_000)  # a step as dear as an ensemble's
    monkeypatch.setenv("ROE_WORKERS", "1")
    setup, test = setup_of(problem), toys.waves((0.2, 0.3), 400)
    dear = Dear(replace(setup, rom=replace(setup.rom, decoder=Grid.like(setup.rom.decoder), dynamics=None)))
    dear.companions = estimators.base.Companions(Band())
    found = {"dear": dear, "plain": Mixer(setup)}
    evaluation, metrics = results.score(found, test, Conditions())
    results.publish(tmp_path, found, evaluation, metrics, WandbRun(WandbSettings("disabled")))
    assert metrics["stress_episodes"] == {"count": 1, "steps": 100}
    assert Dear.steps <= 800 + 100 * (len(metrics["stress"]) + 2)  # one pass, the table, the timing and the figure
    fields = np.stack([run.states for run in test.trajectories])
    held = np.abs(dear.estimate(fields[..., [0, 7]]) - fields) <= 1
    assert 0 < metrics["tracking"]["coverage"] == pytest.approx(held.mean())
    assert "has a decoder of its own" in (tmp_path / "report.html").read_text()
