import numpy as np
import pytest
from scipy.integrate import solve_ivp

from data.systems import burgers

CHECK_VALUES = {
    0.0: [-1.603774, -1.063513, -1.603774, 1.661123],
    0.5: [0.424483, 1.586575, -0.469743, 1.586575],
    1.0: [-0.750983, -0.707134, 0.422163, 1.034899],
}


@pytest.mark.parametrize("mu", CHECK_VALUES)
def test_the_solution_has_the_check_values(mu):
    (run,) = (run for run in burgers.dataset("train").trajectories if run.parameters["mu"] == mu)
    np.testing.assert_allclose(run.states[:][[0, 0, 100, 200], [0, 64, 128, 192]], CHECK_VALUES[mu], atol=1e-5)


def test_no_parameter_is_in_two_splits():
    values = [mu for split in burgers.MU.values() for mu in split]
    assert len(set(values)) == len(values)


def test_an_extra_force_acts_as_scipy_integrates_it():
    k, x, force = 2j * np.pi * np.arange(129), burgers.X, 3 * np.sin(2 * np.pi * burgers.X)

    def rate(t, u):
        driven = sum(2 * np.sin(m * 0.2 * np.pi * t - 2 * np.pi * x) for m in (1, 3, 5))
        return np.fft.irfft(0.01 * k**2 * np.fft.rfft(u) - k / 2 * np.fft.rfft(u**2)) + driven + force

    expected = solve_ivp(rate, (0, 0.05), np.zeros(256), rtol=1e-9, atol=1e-11).y[:, -1]
    np.testing.assert_allclose(burgers.Solver([0]).advance(force[None])[0], expected, atol=1e-7)
