import dataclasses
from datetime import date

import jax
import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from scipy.integrate import quad
from scipy.stats import norm

import diffprice as dp
from tests.helpers import slope

TODAY = date(2021, 3, 15)
DAYS, FACTORS = np.array([365, 1825, 3650, 14600]), [1.004, 0.98, 0.88, 0.45]
CURVE = dp.DiscountCurve.from_discount_factors(DAYS / 365, FACTORS)
MODEL = dp.HullWhite(0.05, 0.009)
LEG = dp.Leg.regular(5.01, 12.01)
hull_white_price = jax.jit(dp.hull_white_price)


@pytest.fixture
def handle():
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
    dates = [today, *(today + int(days) for days in DAYS)]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1, *FACTORS], ql.Actual365Fixed()))


def dated(start, end, months, day_count):
    days = dp.schedule(start, end, months, dp.TARGET)
    return dp.Leg.from_dates(days, TODAY, day_count), ql.Schedule(list(map(ql.Date.from_date, days)), ql.TARGET())


def test_seasoned_bonds_match_quantlib(handle):
    leg, schedule = dated(date(2019, 1, 20), date(2031, 1, 20), 6, "ACT/360")
    index = ql.IborIndex(
        "index", ql.Period("6M"), 0, ql.EURCurrency(), ql.TARGET(), ql.Following, False, ql.Actual360(), handle
    )
    index.addFixing(ql.Date(20, 1, 2021), 0.013, True)
    note = [ql.IborLeg([100], schedule, index, ql.Actual360(), spreads=[0.002]), schedule[-1]]
    fixed = [ql.FixedRateLeg(schedule, ql.Actual360(), [100], [0.03]), schedule[-1]]
    ours = dp.FloatingRateNote(leg, 0.002, 0.013, 100), dp.CouponBond(leg, 0.03, 100)
    for bond, (flows, end) in zip(ours, (note, fixed), strict=True):
        expected = ql.CashFlows.npv(flows, handle, False) + 100 * handle.discount(end)
        assert jax.jit(dp.present_value)(bond, CURVE) == pytest.approx(expected, rel=1e-13)
    np.testing.assert_allclose(dp.present_value(dp.ZeroBond(np.array([-1, 0, 5]), 100), CURVE), [0, 0, 98])


def test_a_forward_swap_and_an_fra_match_quantlib(handle):
    theirs = ql.MakeVanillaSwap(
        ql.Period("7Y"), ql.Euribor6M(handle), 0.01, ql.Period("0D"), effectiveDate=ql.Date(17, 3, 2023)
    )
    leg = dp.Leg.of_swap("7Y", TODAY, "EUR-6M", date(2023, 3, 15))
    assert dp.present_value(dp.Swap(leg, 0.01), CURVE) == pytest.approx(theirs.NPV(), abs=1e-14)
    assert dp.par_rate(leg, CURVE) == pytest.approx(theirs.fairRate(), abs=1e-14)
    assert dp.annuity(leg, CURVE) == pytest.approx(-theirs.fixedLegBPS() * 1e4)

    start, end = ql.Date(15, 3, 2024), ql.Date(16, 9, 2024)
    fra = ql.ForwardRateAgreement(ql.Euribor6M(handle), start, end, ql.Position.Long, 0.002, 1e6, handle)
    ours = dp.ForwardRateAgreement(*map(handle.timeFromReference, (start, end)), (end - start) / 360, 0.002, 1e6)
    assert dp.present_value(ours, CURVE) == pytest.approx(fra.NPV(), rel=1e-11)


@pytest.mark.parametrize("payer", [True, False])
@pytest.mark.parametrize(
    ("kind", "volatility", "shift"), [("black", 0.3, 0), ("shifted", 0.2, 0.02), ("normal", 0.006, 0)]
)
def test_quoted_prices_match_quantlib_and_invert(payer, kind, volatility, shift):
    forward, level = float(dp.par_rate(LEG, CURVE)), float(dp.annuity(LEG, CURVE))
    strikes, side = np.array([0.002, forward, 0.03, 0.07]), ql.Option.Call if payer else ql.Option.Put
    deviation = volatility * 5**0.5
    expected = [
        ql.bachelierBlackFormula(side, strike, forward, deviation, level)
        if kind == "normal"
        else ql.blackFormula(side, strike, forward, deviation, level, shift)
        for strike in strikes
    ]
    swaption = dp.Swaption(5.0, LEG, strikes, 50.0, payer)

    def round_trip(volatility):
        price = dp.swaption_price(swaption, CURVE, volatility, kind, shift)
        return dp.implied_volatility(swaption, CURVE, price, kind, shift), price

    implied, change, prices = jax.jit(lambda x: jax.jvp(round_trip, (x,), (1.0,), has_aux=True))(volatility)
    np.testing.assert_allclose(prices, 50 * np.array(expected), rtol=1e-9)
    np.testing.assert_allclose([implied / volatility, change], 1, rtol=1e-9)


@pytest.mark.parametrize("kind", ["black", "normal"])
def test_the_strike_derivative_has_no_kink_at_the_money(kind):
    price = jax.jit(lambda strike: dp.swaption_price(dp.Swaption(5.0, LEG, strike), CURVE, 0.1, kind))
    forward = float(jax.jit(lambda: dp.par_rate(LEG, CURVE))())
    assert jax.grad(price)(forward) == pytest.approx(slope(price, forward, 1e-5), rel=1e-8)


def test_bond_prices_bond_options_and_caps_match_quantlib(handle):
    theirs = ql.HullWhite(handle, 0.05, 0.009)
    ours = dp.hull_white_bond_price(CURVE, MODEL, 3.0, 12.0, -0.01)
    assert ours == pytest.approx(theirs.discountBond(3, 12, -0.01), rel=1e-10)
    leg, schedule = dated(date(2021, 9, 15), date(2029, 9, 15), 6, "ACT/360")
    index = ql.IborIndex(
        "other", ql.Period("6M"), 0, ql.EURCurrency(), ql.TARGET(), ql.Following, False, ql.Actual360(), handle
    )
    for call, side, contract in ((True, ql.Option.Call, ql.Floor), (False, ql.Option.Put, ql.Cap)):
        option = dp.BondOption(3.0, 12.0, 0.85, call=call)
        assert hull_white_price(option, CURVE, MODEL) == pytest.approx(theirs.discountBondOption(side, 0.85, 3, 12))
        cap = contract(ql.IborLeg([100], schedule, index), [0.005])
        cap.setPricingEngine(ql.AnalyticCapFloorEngine(theirs))
        assert hull_white_price(dp.Cap(leg, 0.005, 100, floor=call), CURVE, MODEL) == pytest.approx(
            cap.NPV(), rel=1e-11
        )


@pytest.mark.parametrize("speed", [-0.03, 0.0, 0.8])
@pytest.mark.parametrize("strike", [-0.02, 0.02, 0.05])
def test_swaptions_with_stepped_volatility_match_quadrature_and_parity(speed, strike):
    model = dp.HullWhite(speed, dp.TermStructure(np.array([2.0, 9.0]), np.array([0.004, 0.012])))
    variance = quad(lambda u: (0.004 if u < 2 else 0.012) ** 2 * np.exp(-2 * speed * (5 - u)), 0, 5, points=[2])[0]
    spreads = np.array([quad(lambda u: np.exp(-speed * u), 0, time - 5)[0] for time in LEG.times]) * variance**0.5
    flows = np.array([1, *[-strike] * 6, -1 - strike]) * np.asarray(CURVE.discount_factor(LEG.times))
    shocks = np.linspace(-12, 12, 400_001)
    payoffs = np.maximum(np.exp(-np.outer(shocks, spreads) - spreads**2 / 2) @ flows, 0)
    payer, receiver = (
        hull_white_price(dp.Swaption(5.0, LEG, strike, payer=side), CURVE, model) for side in (True, False)
    )
    assert payer == pytest.approx(np.trapezoid(payoffs * norm.pdf(shocks), shocks), abs=1e-10)
    assert payer - receiver == pytest.approx(flows.sum(), abs=1e-14)


def test_a_swaptions_derivatives_match_differences_and_survive_no_volatility():
    @jax.jit
    def price(step):
        model = dp.HullWhite(3 * step, 0.009 + step)
        return dp.hull_white_price(dp.Swaption(5.0, LEG, 0.01 - step), CURVE.shifted(step / 2), model)

    first = jax.jit(jax.jacfwd(price))
    assert first(0.0) == pytest.approx(slope(price, 0.0, 1e-5), rel=1e-9)
    assert jax.jit(jax.jacfwd(first))(0.0) == pytest.approx(slope(first, 0.0, 1e-5), rel=1e-8)
    intrinsic = jax.jit(lambda step: dp.present_value(dp.Swap(LEG, 0.01 - step, -1.0), CURVE.shifted(step / 2)))
    assert price(-0.009) == pytest.approx(max(-intrinsic(-0.009), 0), abs=1e-14)
    assert np.isfinite(first(-0.009))


def test_a_payment_lag_keeps_parity():
    leg = dp.Leg.of_swap("10Y", TODAY, "USD-SOFR", date(2026, 3, 16))
    payer, receiver = (
        hull_white_price(dp.Swaption(5.0, leg, 0.01, payer=side), CURVE, MODEL) for side in (True, False)
    )
    assert payer - receiver == pytest.approx(float(dp.present_value(dp.Swap(leg, 0.01), CURVE)), abs=1e-14)


@pytest.mark.parametrize(
    ("price", "complaint"),
    [
        (lambda: dp.present_value(dp.Swap(dp.Leg.regular(-0.5, 6.5), 0.01), CURVE), "before the valuation date"),
        (lambda: dp.present_value(dp.FloatingRateNote(dp.Leg.regular(-0.5, 6.5)), CURVE), "Give its fixing"),
        (lambda: dp.present_value(dp.Swaption(5.0, LEG, 0.01), CURVE), "use hull_white_price"),
        (lambda: dp.swaption_price(dp.Swaption(6.0, LEG, 0.01), CURVE, 0.2, "black"), "must expire"),
        (
            lambda: dp.swaption_price(dp.Swaption(5.0, LEG, 0.01), CURVE.shifted(-0.05), 0.2, "black"),
            "positive forward",
        ),
        (lambda: dp.swaption_price(dp.Swaption(5.0, LEG, 0.01), CURVE, 0.2, "shifted"), "need their shift"),
        (lambda: dp.implied_volatility(dp.Swaption(5.0, LEG, 0.01), CURVE, 0.5, "black"), "No volatility gives"),
        (lambda: dp.implied_volatility(dp.Swaption(5.0, LEG, 0.0), CURVE, 0.01, "normal"), "No volatility gives"),
        (lambda: dp.implied_volatility(dp.Swaption(0.0, LEG, 0.01), CURVE, 0.01, "normal"), "expires now"),
    ],
)
def test_terms_with_no_price_are_refused(price, complaint):
    with pytest.raises(dp.InputError, match=complaint):
        price()


def test_traced_terms_with_no_price_are_not_given_one():
    swap = dp.Swap(dp.Leg.regular(-0.5, 6.5), 0.01)
    assert np.isnan(jax.jit(dp.present_value)(swap, CURVE))
    assert np.isfinite(jax.jit(dp.present_value)(dataclasses.replace(swap, leg=LEG), CURVE))
