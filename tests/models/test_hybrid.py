import jax
import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from scipy.integrate import quad

import diffprice as dp


@pytest.mark.parametrize(("asset", "deviation"), [(100, 0.2), (60, 0.01), (140, 0.05), (100, 1e-5), (30, 6.0)])
def test_black_put_and_its_derivatives_match_quantlib(asset, deviation):
    theirs = ql.BlackCalculator(ql.PlainVanillaPayoff(ql.Option.Put, 100), asset, deviation)
    arguments = float(asset), 100.0, deviation
    ours = (
        dp.black_put(*arguments),
        *jax.grad(dp.black_put, (0, 1, 2))(*arguments),
        jax.hessian(dp.black_put)(*arguments),
    )
    expected = theirs.value(), theirs.deltaForward(), theirs.strikeSensitivity(), theirs.vega(1), theirs.gammaForward()
    np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "value", "gradient"),
    [
        ((0.0, 5.0, 0.2), 5, (-1, 1, 0)),
        ((5.0, 0.0, 0.2), 0, (0, 0, 0)),
        ((4.0, 5.0, 0.0), 1, (-1, 1, 0)),
        ((6.0, 5.0, 0.0), 0, (0, 0, 0)),
        ((5.0, 5.0, 0.0), 0, (-0.5, 0.5, 5 / np.sqrt(2 * np.pi))),
    ],
)
def test_black_put_at_its_limits(arguments, value, gradient):
    assert dp.black_put(*arguments) == pytest.approx(value, abs=1e-15)
    np.testing.assert_allclose(jax.grad(dp.black_put, (0, 1, 2))(*arguments), gradient, atol=1e-14)
    assert jax.hessian(dp.black_put)(*arguments) == 0


@pytest.mark.parametrize("speed", [0.0, -0.02, 1e-9, 0.04, 3.0])
@pytest.mark.parametrize("correlation", [-1.0, 0.3])
def test_variance_with_a_term_structure_matches_quadrature(speed, correlation):
    steps = dp.TermStructure(np.array([1.0, 5.0, 12.0]), np.array([0.3, 0.0, 0.18]))

    def integrand(u, end):
        fund, bond = (
            (0.3 if u <= 1 else 0 if u <= 5 else 0.18),
            0.01 * quad(lambda s: np.exp(-speed * s), 0, end - u)[0],
        )
        return fund**2 + 2 * correlation * fund * bond + bond**2

    times = np.array([0, 0.5, 1, 3, 12, 40])
    expected = [quad(integrand, 0, end, (end,), points=[min(1, end), min(5, end)], epsrel=1e-13)[0] for end in times]
    ours = dp.hybrid_variance(dp.HullWhite(speed, 0.01), dp.Equity(steps, correlation), times)
    np.testing.assert_allclose(ours, expected, rtol=1e-12)


def test_a_put_that_expires_now_is_its_payoff_with_finite_derivatives():
    def price(models):
        return dp.hybrid_put(*models, 90.0, 100.0, 0.0)

    value, gradient = jax.value_and_grad(price)(
        (dp.DiscountCurve.flat(0.02), dp.HullWhite(0.0, 0.01), dp.Equity(0.2, 0.5))
    )
    assert value == 10
    assert all(np.all(leaf == 0) for leaf in jax.tree.leaves(gradient))


def test_variance_with_steps_in_both_volatilities_matches_quadrature():
    fund = dp.TermStructure(np.array([1.0, 5.0, 12.0]), np.array([0.3, 0.1, 0.18]))
    rates = dp.TermStructure(np.array([3.0, 5.0, 9.0, 20.0]), np.array([0.004, 0.012, 0.0, 0.007]))

    def integrand(u, end):
        own, rate = (steps.values[np.searchsorted(steps.times[:-1], u)] for steps in (fund, rates))
        bond = rate * -np.expm1(-0.04 * (end - u)) / 0.04
        return own**2 - own * bond + bond**2

    times = np.array([0.5, 4, 5, 10, 40])
    expected = [quad(integrand, 0, end, (end,), points=np.minimum([1, 3, 5, 9], end), epsrel=1e-13)[0] for end in times]
    ours = jax.jit(dp.hybrid_variance)(dp.HullWhite(0.04, rates), dp.Equity(fund, -0.5), times)
    np.testing.assert_allclose(ours, expected, rtol=1e-12)
