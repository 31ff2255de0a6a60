"""What the further terms' columns mean at their edges, and which of them are refused."""

import dataclasses
from datetime import date

import numpy as np
import polars as pl
import pytest

import diffprice as dp
from tests.helpers import close, rows_like

TODAY = date(2014, 8, 1)
GLWB = {"guarantee": "glwb", "withdrawal_rate": 0.05, "withdrawal_start": 2}
DATED = {"term": None, "maturity_date": "2020-11-30"}


def read(*changes, **options):
    frame = pl.DataFrame(rows_like(*changes), infer_schema_length=None)
    return dp.read_policies(frame.select(own for own in frame if own.null_count() < len(own)), TODAY, **options)


@pytest.mark.parametrize(
    ("cells", "complaint"),
    [
        ({"bonus_rate": 0.05}, "bonus_rate: .* the guarantee rollup does not have"),
        ({"utilisation": 0.5}, "utilisation: .* the guarantee rollup does not have"),
        (GLWB | {"withdrawal_balance": 90}, "withdrawal_balance: .* the guarantee glwb does not have"),
        (GLWB | {"renewal_years": 5}, "renewal_years: .* the guarantee glwb does not have"),
        (GLWB | {"regular_premium": 5}, "regular_premium: .* would be paid for life"),
        (GLWB | {"second_age": 60}, "second_age: .* has no second_sex"),
        (GLWB | {"second_sex": "F"}, "second_sex: .* has no second_age"),
        (GLWB | {"second_sex": "U", "second_age": 60}, "second_sex: .* has no male_share"),
        (GLWB | {"second_sex": "F", "second_birth_date": "2050-01-01"}, "is after the valuation date"),
        (GLWB | {"bonus_rate": 5}, "bonus_rate: .* Rates are decimals"),
        ({"second_sex": "F", "second_age": 60}, "second_age: .* only lifelong withdrawals and income"),
        ({"sex": "U"}, "sex: .* has no male_share"),
        ({"sex": "U", "male_share": 50}, "male_share: .* is outside 0 to 1"),
        ({"base_cap": 2}, "base_cap: .* is below today's guarantee"),
        ({"growth_end_age": 0}, "growth_end_age: .* is outside 18 to"),
        ({"fee_basis": "premium"}, "fee_basis: .* Use account or base"),
        ({"expense": -1}, "expense: .* is negative"),
        ({"expense": 1, "expense_inflation": 2}, "expense_inflation: .* Rates are decimals"),
        ({"renewal_years": 5}, "renewals: missing, but needed"),
        ({"renewal_years": 50, "renewals": 3}, "renewals: .* more than 150 years"),
        ({"renewal_years": 5, "renewals": 1, "maturity_benefit": "no"}, "but maturity_benefit is no"),
        ({"regular_premium": 5, "premiums_per_year": 3}, "premiums_per_year: .* is not 1, 2, 4 or 12"),
        ({"regular_premium": 5, "premium_load": 4}, "premium_load: .* is outside 0 to 1"),
        ({"regular_premium": 5, "premium_end_date": "2020-01-01"}, "premium_end_date: .* needs maturity_date"),
        (DATED | {"regular_premium": 5, "premium_end_date": "2020-01-01", "premium_term": 3}, "stands beside"),
        ({"rebalance": "monthly"}, "rebalance: .* Use yes or no"),
    ],
)
def test_a_term_that_makes_no_sense_is_refused(cells, complaint):
    with pytest.raises(dp.InputError, match=complaint):
        read(cells)


def test_terms_that_are_empty_or_0_leave_a_policy_as_it_was(market):
    blanks = dict.fromkeys(["regular_premium", "bonus_rate", "withdrawal_balance", "renewal_years", "second_age"], 0)
    result = dp.value(read(blanks | {"fee_basis": "account", "rebalance": "yes", "utilisation": 1}), market)
    assert not result.simulated.any()
    assert result.net_liability == close(dp.value(read({}), market).net_liability, rel=1e-14)


def test_a_term_cannot_be_given_to_a_policy_that_was_read_without_it(market):
    book = read({"base_cap": 200}, {})
    with pytest.raises(dp.InputError, match="'P1' were read without base_cap"):
        dp.value(dataclasses.replace(book, extras={"base_cap": np.array([200.0, 150.0])}), market)


def test_a_renewal_and_a_younger_life_lengthen_the_policy():
    couple = GLWB | {"term": 0.5, "age": 70, "second_sex": "F", "second_age": 61.25}
    assert read({"renewal_years": 5, "renewals": 2}, couple).term == close([22.4, 58.5])


@pytest.fixture(scope="module")
def still(market):
    """No interest and no deaths, so that the premiums' present value is their sum."""
    curve, rates = dp.DiscountCurve(np.array([1.0]), np.array([0.0])), dp.HullWhite(0.03, 0.0)
    return dataclasses.replace(market, curve=curve, hull_white=rates, mortality=dp.MortalityBySex())


@pytest.mark.parametrize(
    ("cells", "instalments"),
    [
        ({"term": 3}, 35),
        ({"term": 3, "premium_term": 1}, 11),
        ({"term": 3, "premium_term": 0}, 0),
        ({"term": 3.5, "premium_term": 1.5}, 17),
        (DATED, 75),
        (DATED | {"premium_end_date": "2015-02-28"}, 6),
        (DATED | {"premium_end_date": "2015-03-01"}, 7),
        (DATED | {"premium_end_date": "2001-01-01"}, 0),
        ({"term": None, "maturity_date": "2020-08-01", "premium_term": 2}, 23),
    ],
)
def test_no_premium_is_paid_today_at_maturity_or_from_its_end_on(still, cells, instalments):
    book = read(cells | {"regular_premium": 12, "premiums_per_year": 12, "lapse_rate": 0, "count": 1})
    assert dp.value(book, still, paths=16).premiums == close([instalments])


@pytest.mark.parametrize(("born", "days"), [("1955-03-10", 221), ("1954-08-01", 0), ("1940-01-01", 0)])
def test_a_roll_up_stops_on_the_birthday(market, born, days):
    life = DATED | {"age": None, "birth_date": born, "death_benefit": "no"}
    stopping, level = {"growth_end_age": 60}, {"rollup_rate": 0, "guarantee_base": 110 * np.exp(0.01 * days / 365)}
    ours, expected = dp.value(read(life | stopping, life | level), market).guarantee_cost
    assert ours == close(expected, rel=1e-12)


def test_a_book_that_is_read_without_its_products_takes_only_their_tables(market):
    tables = {"a": dp.Product(lapse=dp.Lapse(surrender_charges=[0.1])), "b": dp.Product()}
    rows, assumptions = ({"product": "b"}, {"product": "a"}), dataclasses.replace(market, products=tables)
    plain, charged = dp.value(read(*rows), assumptions).fee_income
    assert charged > plain == close(dp.value(read({}), market).fee_income[0])
    assert charged == close(dp.value(read(*rows, products=tables), assumptions).fee_income[1])
    for products, complaint in (
        ({"a": tables["a"]}, "lack the policies' product 'b'"),
        (tables | {"b": dp.Product(columns={"fee": 0.02})}, "not read with these terms"),
    ):
        with pytest.raises(dp.InputError, match=complaint):
            dp.value(read(*rows), dataclasses.replace(market, products=products))


def yearly(policy, guaranteed, now):
    """A roll-up that would go wrong if it were asked to step on other dates than anniversaries."""
    guaranteed = guaranteed * 1.02 * (1 + 0.01 * now.span)
    return guaranteed, dp.Payments(survival=guaranteed * now.matures, withdrawal=1.0)


def test_a_rule_for_anniversaries_keeps_to_them_among_finer_dates(still):
    own = dp.Contract(lambda policy: policy["guarantee_base"], yearly, twin=None)
    book = read({"guarantee": "own", "term": 2.5, "lapse_rate": 0, "count": 1}, contracts={"own": own})
    result = dp.value(book, dataclasses.replace(still, steps_per_year=4), paths=16)
    assert result.guarantee_cost == close([110 * 1.02**3 * 1.005 * 1.01**2])


def test_a_rule_with_a_yearly_lapse_rate_is_refused_on_finer_dates(market):
    own = dp.Contract(lambda policy: (), lambda policy, state, now: (state, dp.Payments(lapse_rate=0.1)))
    with pytest.raises(dp.InputError, match="The contract own sets a year's lapse rate"):
        dp.value(read({"guarantee": "own"}, contracts={"own": own}), dataclasses.replace(market, steps_per_year=12))
