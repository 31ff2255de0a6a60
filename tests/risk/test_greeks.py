import dataclasses
import functools
from datetime import date

import jax
import numpy as np
import polars as pl
import pytest

import diffprice as dp
from diffprice.example import FOLDER
from tests import oracle
from tests.helpers import book_of, changed, rows_like, slope, table_of

EDGES = rows_like(
    {},
    {"term": 1 / 365, "guarantee_base": 100.0},
    {"account_value": 0.0},
    {"guarantee_base": 0.0},
    {"account_value": 0.0, "guarantee_base": 0.0},
    {"age": 120.0, "term": 10.0, "sex": "F"},
    {"lapse_rate": 1.0, "term": 3.0, "death_benefit": "no"},
    {"count": 0.0, "term": 1.0},
)
MARKETS = {
    "as it is": {},
    "no mean reversion": {"hull_white.mean_reversion": 0.0},
    "tiny mean reversion": {"hull_white.mean_reversion": 1e-12},
    "negative mean reversion": {"hull_white.mean_reversion": -0.01},
    "no rate volatility": {"hull_white.volatility": 0.0},
    "no fund volatility": {"equity.volatility": 0.0},
    "no volatility at all": {"equity.volatility": 0.0, "hull_white.volatility": 0.0},
    "correlation 1": {"equity.rate_correlation": 1.0},
    "correlation -1": {"equity.rate_correlation": -1.0},
    "reversion equals improvement": {"mortality.male.reversion": 0.0179, "mortality.female.improvement": 0.5529},
    "reversion equals 1/dispersion": {"mortality.male.reversion": 1 / 9.57, "mortality.female.reversion": 1 / 7.8},
    "wild mortality": {"mortality.male.volatility": 2.0, "mortality.male.modal_age": 55.0},
}
PARAMETERS = {
    "mean_reversion": "hull_white.mean_reversion",
    "rate_volatility": "hull_white.volatility",
    "volatility": "equity.volatility",
    "correlation": "equity.rate_correlation",
    **{f"law_{field.name}": f"mortality.male.{field.name}" for field in dataclasses.fields(dp.Gompertz)},
}


def market_named(market, name):
    return functools.reduce(lambda tree, change: changed(tree, *change), MARKETS[name].items(), market)


@pytest.mark.parametrize("name", MARKETS)
def test_values_and_greeks_are_exact_at_the_edges(market, name):
    assumptions = market_named(market, name)
    greeks = dp.greeks(book_of(EDGES, market), assumptions)
    oracle.assert_matches(greeks, EDGES, assumptions)
    np.testing.assert_allclose(
        table_of(dp.value(book_of(EDGES, market), assumptions)), table_of(greeks)[:4], atol=1e-12
    )


@pytest.mark.parametrize("name", MARKETS)
def test_sensitivities_to_parameters_are_exact_at_the_edges(market, name):
    assumptions = market_named(market, name)
    sensitivities = dp.greeks(book_of(EDGES[:3], market), assumptions).sensitivities
    exact = [oracle.results(row, assumptions, by=PARAMETERS) for row in EDGES[:3]]
    for key, path in PARAMETERS.items():
        ours = functools.reduce(getattr, path.split("."), sensitivities)
        assert ours == pytest.approx(sum(row[key] for row in exact), rel=1e-9, abs=1e-10), key
    assert sensitivities.mortality.female.modal_age == 0


def test_age_plus_term_of_130(market):
    rows = rows_like(
        *({"sex": sex, "age": age, "term": 130 - age} for sex, age in [("F", 0.0), ("M", 20.5), ("F", 75.0)])
    )
    oracle.assert_matches(dp.greeks(book_of(rows, market), market), rows, market)


def test_the_kink_of_a_certain_payoff_is_finite(market):
    flat = dataclasses.replace(market.curve, rates=np.zeros(42))
    assumptions = changed(market_named(market, "no volatility at all"), "curve", flat)
    rows = rows_like({"guarantee_base": 100.0, "term": 1.0, "rollup_rate": 0.0, "fee": 0.0, "count": 1.0})
    greeks = dp.greeks(book_of(rows, market), assumptions)
    np.testing.assert_allclose(
        table_of(greeks).ravel(), [100, 0, 0, 0, -50, 0, 100 / np.sqrt(2 * np.pi), -50], atol=1e-12
    )


def test_the_sensitivity_to_each_quote_matches_bump_and_revalue(book, market):
    def liability(place, step):
        rates = market.curve.rates + step * np.eye(42)[place]
        return np.asarray(dp.value(book, changed(market, "curve.rates", rates)).net_liability).sum()

    expected = [slope(functools.partial(liability, place), 0.0, 1e-5) for place in range(42)]
    ours = dp.greeks(book, market).sensitivities.curve.rates
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


def test_calendar_anniversaries(market):
    maturities = [date(2014, 8, 2), date(2017, 8, 1), date(2020, 2, 29), date(2021, 2, 28), date(2018, 7, 31)]
    dates = [
        [date(2014, 8, 2)],
        [date(year, 8, 1) for year in (2015, 2016, 2017)],
        [date(year, 2, 29 if year % 4 == 0 else 28) for year in range(2015, 2021)],
        [date(year, 2, 28) for year in range(2015, 2022)],
        [date(year, 7, 31) for year in range(2015, 2019)],
    ]
    rows = rows_like(*({"maturity_date": maturity} for maturity in maturities))
    book = dp.read_policies(pl.DataFrame(rows).drop("term"), market.valuation_date)
    times = [[(day - market.valuation_date).days / 365 for day in days] for days in dates]
    oracle.assert_matches(dp.greeks(book, market), rows, market, times)


def test_a_life_table_for_one_sex_and_no_deaths_for_the_other(market):
    table = dp.LifeTable(pl.read_csv(FOLDER / "avoe_2005r.csv")["q_male"].to_numpy()[20:], 20, 1.15)
    assumptions = changed(market, "mortality", dp.MortalityBySex(male=table))
    rows = rows_like({}, {"age": 100.5, "term": 20.0}, {"age": 20.0, "term": 2.0}, {"sex": "F", "age": 5.0})
    greeks = dp.greeks(book_of(rows, market), assumptions)
    oracle.assert_matches(greeks, rows, assumptions)
    exact = sum(oracle.results(row, assumptions, by=["law_multiplier"])["law_multiplier"] for row in rows[:3])
    by_table = greeks.sensitivities.mortality.male
    assert by_table.multiplier == pytest.approx(exact, rel=1e-9)
    assert np.dot(by_table.death_probabilities, table.death_probabilities) == pytest.approx(1.15 * exact, rel=1e-9)


def test_vega_and_rho_are_the_sums_of_their_buckets(book, market):
    steps = dp.TermStructure(np.array([2.0, 10.0, 20.0]), np.array([0.25, 0.2, 0.18]))
    assumptions = changed(changed(market, "equity.volatility", steps), "curve", market.discount_curve())
    greeks = dp.greeks(book, assumptions)
    assert greeks.sensitivities.equity.volatility.values.sum() == pytest.approx(float(greeks.vega.sum()), rel=1e-12)
    assert greeks.sensitivities.curve.zero_rates.sum() == pytest.approx(float(greeks.rho.sum()), rel=1e-12)

    def liability(shift):
        return dp.value(book, changed(assumptions, "equity.volatility.values", steps.values + shift)).net_liability

    np.testing.assert_allclose(greeks.vega, slope(liability, 0.0, 1e-4), rtol=1e-7, atol=1e-4)


def test_an_empty_book_has_no_rows_and_no_risk(policies, market):
    empty = dp.read_policies(policies.clear(), market.valuation_date)
    greeks = dp.greeks(empty, market)
    assert table_of(greeks).shape == (8, 0)
    assert table_of(dp.value(empty, market)).shape == (4, 0)
    assert not any(np.any(leaf) for leaf in jax.tree.leaves(greeks.sensitivities))
