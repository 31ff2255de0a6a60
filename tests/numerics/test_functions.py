import jax
import numpy as np
import pytest
from scipy import special

from diffprice.numerics.elementary import exp
from diffprice.numerics.exponentials import convolve_exponentials
from diffprice.numerics.normal import normal_cdf
from tests.oracle import mp


def test_exp_is_as_accurate_as_its_argument():
    x = np.concatenate([np.linspace(-700, 700, 20001), np.linspace(-1, 1, 20001)])
    assert np.all(np.abs(np.asarray(exp(x)) / np.exp(x) - 1) <= 2.3e-16 * (3 + np.abs(x)))


def test_exp_at_its_limits():
    limits = exp(np.array([0.0, -800.0, -np.inf, 800.0, np.inf, np.nan]))
    np.testing.assert_array_equal(limits, [1, 0, 0, np.inf, np.inf, np.nan])


def test_normal_cdf_keeps_its_relative_accuracy_in_the_tail():
    x = np.linspace(-37, 9, 4601)
    exact = np.array([float(mp.ncdf(point)) for point in x])
    assert np.all(np.abs(np.asarray(normal_cdf(x)) / exact - 1) <= 5e-15 + 3e-16 * x**2)
    np.testing.assert_array_equal(normal_cdf(np.array([-np.inf, -1e30, 1e30, np.inf])), [0, 0, 1, 1])


@pytest.mark.parametrize("x", [-3.0, 0.0, 0.7])
def test_normal_cdf_is_smooth_where_its_branches_meet(x):
    density = np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
    assert normal_cdf(x) == pytest.approx(special.ndtr(x), rel=1e-14)
    assert jax.grad(normal_cdf)(x) == pytest.approx(density, rel=1e-14)
    assert jax.hessian(normal_cdf)(x) == pytest.approx(-x * density, abs=1e-15)


def divided_difference(rates, time):
    nodes = [mp.mpf(rate) + place * mp.mpf(10) ** -22 for place, rate in enumerate(rates)]
    return float(sum(mp.exp(r * time) / mp.fprod(r - other for other in nodes if other != r) for r in nodes))


def test_convolution_is_accurate_however_close_its_rates():
    random = np.random.default_rng(0)
    times = np.array([1e-6, 1 / 365, 0.5, 1.0, 7.0, 40.0, 150.0])
    for _ in range(60):
        rates = random.choice([0.0, 0.1, -0.55, -6.0], 4) + random.choice([0, 1e-13, 1e-7, 1e-3, 0.02, 0.14], 4)
        exact = [divided_difference(rates, time) for time in times]
        np.testing.assert_allclose(convolve_exponentials(list(rates), times), exact, rtol=3e-13, atol=1e-300)


@pytest.mark.parametrize("speed", [0.0, 1e-12, -1e-9])
def test_second_derivative_survives_a_vanishing_rate(speed):
    def annuity(speed):
        return convolve_exponentials((0.0, -speed), 10.0)

    assert jax.grad(annuity)(speed) == pytest.approx(-50 + 1000 / 3 * speed, rel=1e-13)
    assert jax.hessian(annuity)(speed) == pytest.approx(1000 / 3 - 2500 * speed, rel=1e-13)


def test_convolution_has_the_derivative_by_time_of_its_formula():
    ours = jax.grad(lambda t: convolve_exponentials((0.3, -0.2), t))(2.0)
    assert ours == pytest.approx((0.3 * np.exp(0.6) + 0.2 * np.exp(-0.4)) / 0.5, rel=1e-14)
