import dataclasses
import operator

import jax
import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

import calibrators
import diffprice as dp
from tests.calibrators.smiles import FACTOR, FUND, MONEYNESS, TIMES, surface_of, with_volatilities
from tests.helpers import changed, close, slope


def fit(market, surface, fund=FUND, **options):
    return calibrators.fit_heston(market.curve, market.hull_white, fund, surface, **options)


def numbers(factor):
    return np.array(jax.tree.leaves(factor))


def quantlib_volatilities(curve, factor):
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 8, 2014)
    still = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual360()))
    initial, level, speed, *rest = numbers(factor).tolist()
    process = ql.HestonProcess(still, still, ql.QuoteHandle(ql.SimpleQuote(1.0)), initial, speed, level, *rest)
    engine, volatilities = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-13, 100_000), []
    for time, strike in zip(TIMES, MONEYNESS * np.asarray(curve.discount_factor(TIMES)), strict=True):
        put = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(today + int(360 * time))
        )
        put.setPricingEngine(engine)
        deviation = ql.blackFormulaImpliedStdDev(ql.Option.Put, strike, 1.0, put.NPV(), 1.0, 0.0, 0.2, 1e-13)
        volatilities.append(deviation / time**0.5)
    return np.array(volatilities)


def test_quantlibs_volatilities_are_ours_and_give_back_their_parameters(market):
    still, alone = changed(market, "hull_white.volatility", 0.0), dataclasses.replace(FUND, volatility=0.0)
    ours, theirs = surface_of(still, alone), quantlib_volatilities(market.discount_curve(), FACTOR)
    np.testing.assert_allclose(ours.volatilities, theirs, atol=1e-7)
    found = fit(still, with_volatilities(ours, theirs), alone)
    np.testing.assert_allclose(numbers(found.parameters), numbers(FACTOR), rtol=1e-5)


@pytest.mark.parametrize("start", [None, (1.0, 1.0, 50.0, 0.01, 0.9), (1e-4, 1e-4, 0.0, 5.0, -1.0), (0, 0, 0, 0, 0)])
def test_the_rates_and_the_funds_own_share_are_allowed_for_from_any_start(market, start):
    found = fit(market, surface_of(market), start=start and dp.Heston(*start))
    np.testing.assert_allclose(numbers(found.parameters), numbers(FACTOR), rtol=1e-6)


def test_the_standard_errors_are_those_of_the_linearised_model(market):
    surface = surface_of(market, noise=0.003)
    found = fit(market, surface)

    def smile(point):
        return surface_of(market, dataclasses.replace(FUND, heston=dp.Heston(*point))).volatilities

    best = numbers(found.parameters)
    slopes = np.array([slope(lambda step, axis=axis: smile(best + step * axis), 0.0, 1e-4) for axis in np.eye(5)])
    misses = smile(best) - surface.volatilities
    np.testing.assert_allclose(found.volatilities, smile(best), atol=1e-8)
    assert found.root_mean_square_error == close(np.sqrt(np.mean(misses**2)))
    expected = np.sqrt(np.diag(np.linalg.inv(slopes @ slopes.T)) * (misses @ misses) / 15)
    np.testing.assert_allclose(numbers(found.standard_errors), expected, rtol=1e-4)


@pytest.mark.slow
def test_a_batch_tells_which_fits_failed(market):
    surface, curve = surface_of(market), market.discount_curve()

    def one(volatilities):
        return calibrators.fit_heston(curve, market.hull_white, FUND, with_volatilities(surface, volatilities))

    fits = jax.jit(jax.vmap(one))(np.outer([1.0, 100.0, 0.1], surface.volatilities))
    assert fits.converged.tolist() == [True, False, False]
    np.testing.assert_allclose(numbers(fits.parameters)[:, 0], numbers(FACTOR), rtol=1e-6)


def test_what_the_quotes_cannot_tell_is_named(market):
    surface = surface_of(market, noise=0.002)
    short = dataclasses.replace(surface, weights=np.where(TIMES < 1, 1.0, 0.0))
    with pytest.warns(dp.InputWarning, match="do not pin.*long_variance"):
        assert fit(market, short, fixed={"reversion": 0.6}).parameters.reversion == 0.6
    with pytest.raises(dp.FitError, match="do not pin"):
        fit(market, dataclasses.replace(surface, weights=np.where(MONEYNESS == 1, 1.0, 0.0)))
    with pytest.raises(dp.FitError, match="above 20 of the 20 quotes"):
        fit(market, surface, dp.Equity(0.4))
    with pytest.raises(dp.InputError, match=r"0\.5Yx70%.*write 20% as 0\.2"):
        fit(market, with_volatilities(surface, 100 * surface.volatilities))
    with pytest.raises(dp.InputError, match="'kappa' is not a parameter"):
        fit(market, surface, fixed={"kappa": 1.0})


@pytest.mark.parametrize("fixed", [(), ("reversion",), None], ids=["free", "fixed", "at the money"])
def test_risk_through_the_fits_is_that_of_bump_refit_and_revalue(market, book, fixed):
    fund, surface = FUND, surface_of(market, noise=0.003)
    if fixed is None:
        fund, surface = dp.Equity(0.2, 0.5), dp.OptionSurface.from_arrays([1.0, 25.0], 1.0, [0.17, 0.22])
    calibrations = {"equity": dp.FundCalibration(surface, fixed or ())}
    swaptions = dp.Calibration(dp.example_swaptions())
    market = dataclasses.replace(market, equity=fund, calibration=swaptions, fund_calibrations=calibrations)
    risk = calibrators.greeks(book, market).sensitivities

    paths = ["curve.rates", "calibration.swaptions.volatilities", "equity.rate_correlation"]
    paths += ["equity.volatility", "equity.heston.reversion"] * bool(fixed)
    wave = np.cos(np.arange(len(surface.labels)))
    by_options = np.asarray(risk.fund_calibrations["equity"].surface.volatilities) @ wave
    parts = [np.sum(operator.attrgetter(path)(risk)) for path in paths]

    def liability(step):
        """Each input moves as far as adds one step to the liability, if its sensitivity is right."""
        quotes = with_volatilities(surface, surface.volatilities + step * wave / by_options)
        moved = changed(market, "fund_calibrations", {"equity": dp.FundCalibration(quotes, fixed or ())})
        for path, part in zip(paths, parts, strict=True):
            moved = changed(moved, path, np.asarray(operator.attrgetter(path)(market)) + step / np.asarray(part))
        return np.sum(dp.value(book, calibrators.refit(moved)).net_liability)

    step = 1e-5 * np.abs([by_options, *parts]).min()
    assert (liability(step) - liability(-step)) / (2 * step) == close(1 + len(paths), abs=1e-5)
