import jax
import numpy as np
import pytest

import diffprice as dp
from calibrators import fit_equity_history, fit_implied_volatilities
from tests.helpers import slope

TIMES, EXPIRIES = np.arange(241) / 12, np.array([0.5, 1, 5, 20])
RATES = dp.HullWhite(0.03, dp.TermStructure(np.array([3.0, 10.0]), np.array([0.006, 0.01])))


def test_history_gives_the_sample_moments_with_honest_standard_errors():
    moves = np.random.default_rng(0).multivariate_normal([0.1, 0], [[1, 0.3], [0.3, 1]], (400, 241))
    prices, rates = np.exp(np.cumsum(moves[..., 0], 1) * 0.2 / 12**0.5), np.cumsum(moves[..., 1], 1)
    fits = jax.vmap(lambda prices, rates: fit_equity_history(TIMES, prices, rates))(prices, rates)
    np.testing.assert_allclose(fits.parameters.volatility, 0.2 * moves[:, 1:, 0].std(1, ddof=1), rtol=1e-9)
    np.testing.assert_allclose(fits.parameters.rate_correlation, [np.corrcoef(m[1:].T)[0, 1] for m in moves], atol=1e-9)
    for estimates, errors in zip(*map(jax.tree.leaves, (fits.parameters, fits.standard_errors)), strict=True):
        assert np.mean(errors) == pytest.approx(float(np.std(estimates)), rel=0.12)


@pytest.mark.parametrize(
    ("prices", "rates"), [(np.ones(241), TIMES**2), (-1 - TIMES, TIMES**2), (1 + TIMES, TIMES * 0)]
)
def test_a_history_that_cannot_move_is_refused(prices, rates):
    with pytest.raises(dp.FitError, match="prices and rates that move"):
        fit_equity_history(TIMES, prices, rates)


def test_a_split_in_the_prices_is_pointed_out():
    moves = np.random.default_rng(0).normal(0, 0.04, (2, 241))
    prices = np.exp(moves[0].cumsum()) / np.where(TIMES < 10, 1, 1.5)
    with pytest.warns(dp.InputWarning, match="jumps at index 120"):
        fit_equity_history(TIMES, prices, moves[1].cumsum())


@pytest.mark.parametrize("correlation", [-0.6, 0.0, 0.4])
def test_the_steps_reprice_each_implied_volatility(correlation):
    quoted, curve = np.array([0.3, 0.25, 0.2, 0.22]), dp.DiscountCurve.flat(0.0)
    fund = fit_implied_volatilities(EXPIRIES, quoted, RATES, correlation).parameters
    ours = jax.jit(dp.hybrid_put)(curve, RATES, fund, 1.0, 1.0, EXPIRIES)
    np.testing.assert_allclose(ours, dp.black_put(1.0, 1.0, quoted * EXPIRIES**0.5), rtol=1e-10)


def test_a_step_is_differentiable_by_the_rates():
    def last(volatility):
        fit = fit_implied_volatilities(EXPIRIES, np.full(4, 0.2), dp.HullWhite(0.03, volatility), 0.2)
        return fit.parameters.volatility.values[-1]

    assert jax.jit(jax.jacfwd(last))(0.01) == pytest.approx(slope(last, 0.01, 1e-4), rel=1e-6)


@pytest.mark.parametrize(
    ("quoted", "error", "complaint"),
    [
        ([0.4, 0.2, 0.2, 0.2], dp.FitError, r"20.00% at 1 years, because the total variance is not monotone"),
        ([0.04, 0.04, 0.04, 0.04], dp.FitError, "at 20 years, because the rates"),
        ([20, 20, 20, 20], dp.InputError, "write 20% as 0.2"),
    ],
)
def test_implied_volatilities_out_of_reach_are_named(quoted, error, complaint):
    with pytest.raises(error, match=complaint):
        fit_implied_volatilities(EXPIRIES, quoted, RATES, 0.2)
