import dataclasses
import warnings

import jax
import numpy as np
import pytest
from scipy.optimize import least_squares

import calibrators
import diffprice as dp
from calibrators import Status, fit_hull_white
from tests.helpers import changed, compilations

BLACK = dp.example_swaptions()
STEPS = np.unique(BLACK.expiries)[[5, 10, 16]]
replace = dataclasses.replace


@pytest.fixture(scope="module")
def curve(market):
    return market.discount_curve()


def at_the_money(curve):
    return dp.Swaption(BLACK.expiries, BLACK.legs, dp.par_rate(BLACK.legs, curve))


@jax.jit
def model_prices(curve, model):
    return dp.hull_white_price(at_the_money(curve), curve, model)


@jax.jit
def black_prices(curve):
    return dp.swaption_price(at_the_money(curve), curve, BLACK.volatilities, "black")


@jax.jit
def normal_quotes(curve, prices):
    volatilities = prices / dp.swaption_price(at_the_money(curve), curve, 1.0, "normal")
    return replace(BLACK, volatilities=volatilities, volatility_type="normal")


@pytest.mark.parametrize(("speed", "volatility"), [(0.0, 0.007), (-0.03, 0.003), (0.1, 0.012), (0.6, 0.04)])
@pytest.mark.filterwarnings("ignore:The mean reversion is negative")
def test_known_parameters_come_back_on_a_negative_curve(curve, speed, volatility):
    low = curve.shifted(-0.02)
    quotes = normal_quotes(low, model_prices(low, dp.HullWhite(speed, volatility)))
    fit = fit_hull_white(low, quotes)
    np.testing.assert_allclose(dataclasses.astuple(fit.parameters), [speed, volatility], atol=1e-10, rtol=0)
    np.testing.assert_allclose(fit.volatilities, quotes.volatilities, rtol=1e-9)


def test_relative_errors_pass_through_zero_mean_reversion_to_scipys_optimum(curve):
    def errors(pair):
        return model_prices(curve, dp.HullWhite(*pair.tolist())) / black_prices(curve) - 1

    expected = least_squares(errors, [0.03, 0.007], jac="3-point", x_scale=[0.01, 0.001], xtol=1e-14, ftol=1e-14)
    with pytest.warns(dp.InputWarning, match="mean reversion is negative"):
        fit = fit_hull_white(curve, BLACK, errors="relative")
    np.testing.assert_allclose(dataclasses.astuple(fit.parameters), expected.x, rtol=1e-5)
    assert fit.squared_error == pytest.approx(2 * expected.cost, rel=1e-10)
    assert fit_hull_white(curve, BLACK, errors="relative", mean_reversion=0).parameters.mean_reversion == 0


def test_weighted_shifted_volatility_errors_are_at_their_minimum(curve):
    @jax.jit
    def shifted(prices):
        return dp.implied_volatility(at_the_money(curve), curve, prices, "shifted", 0.02)

    market, weights = np.asarray(shifted(black_prices(curve))), np.floor(BLACK.expiries / 2)
    quotes = replace(BLACK, volatilities=np.where(weights, market, np.nan), weights=weights, shift=0.02)
    fit = fit_hull_white(curve, replace(quotes, volatility_type="shifted"), errors="volatility", mean_reversion=0.02)

    def error(volatility):
        return weights @ (shifted(model_prices(curve, dp.HullWhite(0.02, float(volatility)))) - market) ** 2

    best = fit.parameters.volatility
    assert error(best) == pytest.approx(float(fit.squared_error), rel=1e-12)
    assert error(best) < min(error(best + 1e-8), error(best - 1e-8))


def test_steps_come_back_and_a_falling_short_end_is_named(curve):
    levels = np.array([0.004, 0.011, 0.006])
    quotes = normal_quotes(curve, model_prices(curve, dp.HullWhite(0.04, dp.TermStructure(STEPS, levels))))
    fit = fit_hull_white(curve, quotes, step_times=STEPS)
    np.testing.assert_allclose([fit.parameters.mean_reversion, *fit.parameters.volatility.values], [0.04, *levels])

    humped = replace(quotes, volatilities=np.where(BLACK.expiries < 1.1, 0.03, quotes.volatilities))
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = fit_hull_white(curve, humped, step_times=STEPS, mean_reversion=0.04)
    assert "end at 5 years. The quotes' variance is not monotone" in str(caught[0].message)
    assert fit.at_bound.volatility.values.tolist() == [False, True, False]
    with pytest.raises(dp.FitError, match="fewer steps"):
        fit_hull_white(curve, quotes, step_times=[10, 40, 50])


def with_cell(quotes, volatility):
    return replace(quotes, volatilities=np.where(np.arange(238) == 237, volatility, quotes.volatilities))


@pytest.mark.parametrize(
    ("spoil", "error", "complaint"),
    [
        (lambda b, n: replace(b, volatility_type="normal"), dp.InputError, "implausibly high. They may be Black"),
        (lambda b, n: replace(n, volatilities=b.volatilities / 100), dp.InputError, "look like Black"),
        (lambda b, n: replace(n, volatility_type="black"), dp.InputError, "implausibly low. They may be normal"),
        (lambda b, n: replace(b, volatilities=n.volatilities * 100), dp.InputError, "look like normal"),
        (lambda b, n: replace(b, volatilities=b.volatilities * 100), dp.InputError, "percent or basis points read as"),
        (lambda b, n: replace(b, expiries=b.expiries * (b.expiries > 0.1)), dp.InputError, "1Mx1Y.* expiry after zero"),
        (lambda b, n: with_cell(b, np.nan), dp.InputError, "30Yx30Y needs a positive volatility"),
        (lambda b, n: with_cell(n, 0.07), dp.FitError, "No parameters can reach the price of 30Yx30Y"),
        (lambda b, n: with_cell(b, 11.8), dp.FitError, "No parameters can reach the price of 30Yx30Y"),
        (lambda b, n: replace(b, weights=np.arange(238) == 100), dp.FitError, "Fix the mean reversion"),
        (lambda b, n: replace(b, weights=np.zeros(238)), dp.InputError, "weight of 0"),
    ],
)
def test_misleading_quotes_are_refused_by_cause(curve, spoil, error, complaint):
    quotes = spoil(BLACK, jax.tree.map(np.asarray, normal_quotes(curve, black_prices(curve))))
    with pytest.raises(error, match=complaint):
        fit_hull_white(curve, quotes)
    assert not fit_hull_white(curve, quotes, check=False).converged


def test_black_volatilities_need_positive_forwards_only_where_they_count(curve):
    low = curve.shifted(-0.004)
    with pytest.raises(dp.InputError, match=r"forward rate of 1Mx1Y.* is negative"):
        fit_hull_white(low, BLACK)
    assert fit_hull_white(low, replace(BLACK, weights=BLACK.expiries > 3)).converged


def test_a_batch_of_markets_equals_its_single_fits_and_flags_the_bad_one(curve):
    scales = np.array([1.0, 1.1, 100.0])

    def fit(scale):
        return fit_hull_white(curve, replace(BLACK, volatilities=scale * BLACK.volatilities))

    batch = jax.jit(jax.vmap(fit))(scales)
    assert batch.status.tolist() == [Status.CONVERGED, Status.CONVERGED, Status.BAD_DATA]
    first = fit(1.0)
    with compilations() as compiled:
        second = fit(1.1)
    assert compiled == []
    np.testing.assert_allclose(
        batch.parameters.volatility[:2], [first.parameters.volatility, second.parameters.volatility]
    )


def test_risk_through_the_calibration_matches_bump_refit_and_revalue(book, market):
    assumptions = replace(market, calibration=dp.Calibration(BLACK))
    ours = calibrators.greeks(book, assumptions).sensitivities
    assert dp.greeks(book, assumptions).sensitivities.calibration is None
    for path, quotes, gradient, step in (
        ("curve.rates", market.curve.rates, ours.curve.rates, 1e-6),
        ("calibration.swaptions.volatilities", BLACK.volatilities, ours.calibration.swaptions.volatilities, 1e-3),
    ):

        def liability(bumped, path=path):
            return np.sum(dp.value(book, calibrators.refit(changed(assumptions, path, bumped))).net_liability)

        places = np.linspace(0, len(quotes) - 1, 14).astype(int)
        bumps = step * np.eye(len(quotes))[places]
        expected = np.array([liability(quotes + bump) - liability(quotes - bump) for bump in bumps]) / (2 * step)
        np.testing.assert_allclose(np.asarray(gradient)[places], expected, rtol=0, atol=1e-5 * np.abs(expected).max())
