import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffprice as dp
from tests.helpers import assert_same_trees, changed, slope


def total(book, assumptions):
    return dp.value(book, assumptions).net_liability.sum()


def test_grad_gives_the_sensitivities_and_the_deltas(book, market):
    by_book, by_assumptions = jax.grad(total, (0, 1))(book, market)
    greeks = dp.greeks(book, market)
    assert_same_trees(by_assumptions, greeks.sensitivities, 1e-11)
    assert_same_trees(by_book.account_value * book.account_value, greeks.delta, 1e-13)


def test_vmap_over_assumptions(book, market):
    markets = [market, changed(changed(market, "curve.rates", market.curve.rates - 0.01), "equity.volatility", 0.3)]
    stacked = jax.tree.map(lambda *leaves: jnp.array(leaves), *markets)
    ours = jax.vmap(lambda assumptions: dp.value(book, assumptions).value)(stacked)
    np.testing.assert_allclose(ours, [dp.value(book, assumptions).value for assumptions in markets], rtol=1e-13)


def test_jit_with_arguments_and_with_none(book, market):
    assert_same_trees(jax.jit(dp.greeks)(book, market), dp.greeks(book, market), 1e-11)
    assert jax.jit(lambda: total(book, market))() == pytest.approx(float(total(book, market)), rel=1e-13)


@pytest.mark.slow
def test_hessian_gives_gamma_and_the_cross_derivative(book, market):
    book = book.select(book.sex == "M")

    def liability(shocks):
        shocked = changed(book, "account_value", book.account_value * shocks[0])
        return total(shocked, changed(market, "equity.volatility", shocks[1]))

    def delta_and_vega(volatility):
        greeks = dp.greeks(book, changed(market, "equity.volatility", volatility))
        return greeks.delta.sum(), greeks.vega.sum()

    hessian = jax.hessian(liability)(jnp.array([1.0, 0.2104]))
    assert hessian[0, 0] == pytest.approx(float(dp.greeks(book, market).gamma.sum()), rel=1e-11)
    np.testing.assert_allclose(hessian[1], slope(delta_and_vega, 0.2104, 1e-4), rtol=1e-8)


def test_the_fair_fees_of_a_book_can_be_differentiated(policies, market):
    book = dp.read_policies(policies.filter(sex="F")[:20], market.valuation_date)

    def fees(volatility):
        fair = dp.fair_fee(book, changed(market, "equity.volatility", volatility))
        return jnp.where(fair.exists, fair.fee, 0.0).sum()

    assert jax.grad(fees)(0.2) == pytest.approx(slope(fees, 0.2, 1e-4), rel=1e-8)


@pytest.mark.slow
def test_both_modes_weigh_each_policy_and_each_figure(book, market):
    """Plain cotangents run on all cores. Batched ones, and all tangents, run in one traced program."""
    book = book.select(book.sex == "M")
    weights = np.random.default_rng(0).normal(size=(2, len(book)))

    def figures(volatility):
        result = dp.value(book, changed(market, "equity.volatility", volatility))
        return (weights[0] * result.guarantee_cost + weights[1] * result.value).sum()

    expected = (weights.sum(0) * dp.greeks(book, changed(market, "equity.volatility", 0.2)).vega).sum()
    for derivative in (jax.grad, jax.jacrev, jax.jacfwd):
        assert derivative(figures)(0.2) == pytest.approx(float(expected), rel=1e-11)
    assert jax.jit(jax.linearize(figures, 0.2)[1])(1.0) == pytest.approx(float(expected), rel=1e-11)
