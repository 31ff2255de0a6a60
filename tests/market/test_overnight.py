from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

import diffprice as dp

RATES = {"1W": 0.043, "1M": 0.0432, "6M": 0.0424, "18M": 0.038, "2Y": 0.037, "10Y": 0.0385, "30Y": 0.041}


@pytest.mark.parametrize("today", [date(2025, 6, 18), date(2024, 2, 27), date(2023, 4, 26), date(2022, 12, 22)])
@pytest.mark.parametrize(
    ("conventions", "index", "lag", "level"), [("EUR-ESTR", ql.Estr, 1, -0.045), ("USD-SOFR", ql.Sofr, 2, 0)]
)
def test_overnight_curves_match_quantlib(today, conventions, index, lag, level):
    start = ql.Settings.instance().evaluationDate = ql.Date.from_date(today)
    rows = [("swap", tenor, rate + level) for tenor, rate in RATES.items()]
    helpers = [ql.OISRateHelper(2, ql.Period(tenor), rate, index(), paymentLag=lag) for _, tenor, rate in rows]
    theirs = ql.PiecewiseLogLinearDiscount(start, helpers, ql.Actual365Fixed())
    ours, times = dp.bootstrap(dp.CurveQuotes.from_rows(rows, today, conventions)), np.linspace(0, 30, 361)
    np.testing.assert_allclose(ours.times, theirs.times()[1:], atol=1e-14)
    np.testing.assert_allclose(ours.discount_factor(times), [theirs.discount(t) for t in times], atol=1e-10, rtol=0)


def test_the_us_calendar_matches_quantlib():
    theirs = ql.UnitedStates(ql.UnitedStates.SOFR)
    days = [date(1990, 1, 1) + timedelta(count) for count in range(36_500)]
    ours = dp.US_GOVERNMENT_SECURITIES.is_business_day
    assert [day for day in days if ours(day) != theirs.isBusinessDay(ql.Date.from_date(day))] == []


@pytest.mark.parametrize("tenor", ["7D", "30D", "336D", "400D", "1W", "60W", "3M"])
@pytest.mark.parametrize(("conventions", "index", "lag"), [("ESTR", ql.Estr, 1), ("SOFR", ql.Sofr, 2)])
def test_tenors_in_days_and_closed_days_match_quantlib(tenor, conventions, index, lag):
    for today in (date(2025, 1, 31), date(2025, 1, 29), date(2026, 6, 20), date(2026, 6, 21), date(2026, 4, 3)):
        start = ql.Settings.instance().evaluationDate = ql.Date.from_date(today)
        swap = ql.OISRateHelper(2, ql.Period(tenor), 0.04, index(), paymentLag=lag).swap()
        leg = dp.Leg.of_swap(tenor, today, conventions)
        assert np.round(365 * leg.payment_times).tolist() == [flow.date() - start for flow in swap.fixedLeg()]
        assert round(365 * leg.times[0]) == swap.startDate() - start


def test_deposits_count_business_days_only_under_a_week():
    rows = [("deposit", tenor, 0.01) for tenor in ("ON", "TN", "SN", "4D", "90D")]
    days = 365 * dp.CurveQuotes.from_rows(rows, date(2025, 1, 31), "EUR-6M").legs.times  # A Friday.
    assert days.round().tolist() == [[0, 3], [3, 4], [4, 5], [4, 10], [4, 94]]
