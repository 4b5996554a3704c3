import numpy as np
import pytest

from estimators.numerics.ridge import Moments, fit_affine

X, Y = np.hsplit(np.random.default_rng(0).normal(size=(50, 6)), [4])


def test_the_ridge_is_least_squares_with_rows_added_for_the_penalty():
    weights, strengths = np.linspace(0.5, 2, 50), np.array([0, 0.1, 1, 10])
    root = np.sqrt(weights)[:, None]
    rows = np.vstack([root * X, np.diag(np.sqrt(weights.sum() * strengths))])
    expected = np.linalg.lstsq(rows, np.vstack([root * Y, np.zeros((4, 2))]))[0]
    np.testing.assert_allclose(Moments.of(X, Y, weights).solve(strengths), expected, atol=1e-12)


def test_a_block_is_left_out_and_scored_by_its_moments_alone():
    held = Moments.of(X[40:], Y[40:])
    weights = (Moments.of(X, Y) - held).solve(0, used=np.array([0, 2]))
    np.testing.assert_allclose(weights[[0, 2]], np.linalg.lstsq(X[:40, [0, 2]], Y[:40])[0])
    assert held.squared_error(weights) == pytest.approx(((X[40:] @ weights - Y[40:]) ** 2).sum())


def test_an_affine_map_is_recovered_beside_a_constant_input():
    weights = fit_affine(np.c_[1e3 * X + 300, np.full(50, 7.0)], X[:, :1] + 5, 0)
    np.testing.assert_allclose(weights[:, 0], [1e-3, 0, 0, 0, 0, 4.7], atol=1e-9)
