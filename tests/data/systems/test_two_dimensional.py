"""The solvers of `kolmogorov` and `spirals`, each against a result that shares no code with it."""

import numpy as np
import pytest
from scipy import integrate, sparse

from data.systems import kolmogorov, spirals
from data.systems.kolmogorov_solver import KolmogorovFlow


def test_a_slow_flow_settles_to_the_laminar_one_with_its_dissipation():
    flow, y = KolmogorovFlow(points=16, reynolds=5), np.arange(16) * np.pi / 8
    settled = flow.advance(0.01 * np.cos(3 * y)[:, None] * np.cos(y), 12.0)
    assert settled == pytest.approx(np.tile(-5 / 4 * np.cos(4 * y), (16, 1)), abs=1e-5)
    assert flow.dissipation(settled) == pytest.approx(5 / (2 * 4**2), rel=1e-5)


def test_the_flow_agrees_with_the_triads_of_the_vorticity_equation_summed_one_by_one():
    waves = np.array([(a, b) for a in range(-5, 6) for b in range(-5, 6) if a or b])
    number, squares = {tuple(k): i for i, k in enumerate(waves)}, (waves**2).sum(1)
    triads = [
        (number[tuple(p + q)], i, j) for i, p in enumerate(waves) for j, q in enumerate(waves) if tuple(p + q) in number
    ]
    k, p, q = np.array(triads).T
    strengths = (waves[p, 1] * waves[q, 0] - waves[p, 0] * waves[q, 1]) / squares[p]
    force = -2.0 * (np.abs(waves) == (0, 4)).all(1)

    def rate(_, modes):
        change = force - squares / 40 * modes
        np.add.at(change, k, strengths * modes[p] * modes[q])
        return change

    x = np.arange(16) * np.pi / 8
    basis = np.exp(1j * (x[:, None, None] * waves[:, 0] + x[:, None] * waves[:, 1]))
    start = np.tensordot(4 * np.random.default_rng(0).standard_normal((16, 16)), basis.conj()) / 256
    end = integrate.solve_ivp(rate, (0, 2), start, rtol=1e-9, atol=1e-11).y[:, -1]
    solved = KolmogorovFlow(points=16, courant=0.08).advance((basis @ start).real, 2.0)
    assert np.abs(solved - (basis @ end).real).max() < 1e-4 < 1 < np.abs(solved - (basis @ start).real).max()


def test_the_medium_agrees_with_an_adaptive_solver_on_a_matrix_of_fluxes():
    start = spirals.simulate(1, 1, seed=0, shape=(40, 36)).trajectories[0].states[0].astype(float)
    faces = [sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n) for n in (36, 40)]
    laplacian = -sparse.kronsum(*(each.T @ each for each in faces)).tocsr() / 0.6**2

    def rate(_, state):
        u, v = state.reshape(2, -1)
        g = np.select([u < 1 / 3, u > 1], [0, 1], 1 - 6.75 * u * (u - 1) ** 2)
        return np.append(laplacian @ u - u * (u - 1) * (u - (v + 0.07) / 0.84) / 0.08, g - v)

    end = integrate.solve_ivp(rate, (0, 1), start.ravel(), rtol=1e-7, atol=1e-9).y[:, -1].reshape(start.shape)
    assert np.abs(spirals.advance(start, 1.0) - end).max() < 2e-3 < 0.5 < np.abs(start - end).max()


def test_a_draw_follows_from_its_seed_and_records_its_dissipation():
    flow = KolmogorovFlow(points=16, courant=0.4)
    first, again, other = (kolmogorov.simulate(1, 2, seed, flow).trajectories[0] for seed in (0, 0, 1))
    assert np.array_equal(first.states, again.states) and not np.allclose(first.states, other.states)
    assert first.outputs[:, 0] == pytest.approx((first.states**2).mean((1, 2)) / 40, rel=1e-5)
