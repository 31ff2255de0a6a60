import dataclasses
from datetime import date

import numpy as np
import polars as pl
import pytest

import diffprice as dp
from diffprice.portfolio.closed_form import layout
from tests.helpers import assert_same_trees, book_of, changed, compilations, rows_like, single, table_of


@pytest.fixture(scope="module")
def large():
    """Enough policies on few enough dates to fill several batches."""
    return dp.example_policies(150_000, seed=2).with_columns((pl.col("term") * 12).ceil() / 12)


def test_a_book_gives_what_its_policies_give_alone(policies, book, market):
    alone = [table_of(dp.value_policy(single(row), market)) for row in policies.rows(named=True)]
    size = np.asarray(book.account_value * book.count)
    np.testing.assert_allclose(table_of(dp.value(book, market)) / size, np.transpose(alone) / size, rtol=0, atol=1e-13)


def test_results_do_not_depend_on_the_other_policies_or_their_order(large, market):
    whole = table_of(dp.greeks(dp.read_policies(large, market.valuation_date), market))
    for size in (1, 700, len(large)):
        chosen = np.random.default_rng(size).permutation(len(large))[:size]
        part = dp.greeks(dp.read_policies(large[chosen], market.valuation_date), market)
        np.testing.assert_array_equal(table_of(part), whole[:, chosen])


def test_sensitivities_add_up_over_parts_of_a_book(large, market):
    whole, first, second = (
        dp.greeks(dp.read_policies(frame, market.valuation_date), market).sensitivities
        for frame in (large, large[:999], large[999:])
    )
    np.testing.assert_allclose(whole.curve.rates, first.curve.rates + second.curve.rates, rtol=1e-9)
    assert whole.mortality.male.dispersion == pytest.approx(
        float(first.mortality.male.dispersion + second.mortality.male.dispersion)
    )


def test_the_layout_for_scattered_terms_gives_the_same_numbers(market, monkeypatch):
    frame = dp.example_policies(1500).with_columns(term=np.random.default_rng(0).uniform(0, 24, 1500))
    shared = dp.greeks(dp.read_policies(frame, market.valuation_date), market)
    monkeypatch.setattr(layout, "_MANY_CYCLES", 100)
    book = dp.read_policies(frame, market.valuation_date)
    assert book._roster.batches(1)[0].policies.shape[-1] == 1
    assert_same_trees(dp.greeks(book, market), shared, 1e-11)


def test_a_new_market_or_a_new_book_compiles_nothing(book, large, policies, market):
    dp.value(book, market), dp.greeks(book, market)
    rows = [(*label.split(), rate + 0.001) for label, rate in zip(market.curve.labels, market.curve.rates, strict=True)]
    later = dataclasses.replace(
        market,
        valuation_date=date(2015, 3, 2),
        curve=dp.CurveQuotes.from_rows(rows, date(2015, 3, 2), "EUR-6M"),
        hull_white=dp.HullWhite(0, np.float64(0.01)),
    )
    with compilations() as compiled:
        for frame in (large, policies[:1], policies.filter(pl.col("term") < 5)):
            other = dp.read_policies(frame, later.valuation_date)
            dp.value(other, later), dp.greeks(other, later)
        assert compiled == []
        dp.value(book, changed(market, "curve", dp.DiscountCurve(np.arange(1.0, 8.0), np.zeros(7))))
        assert len(compiled) == 1


def test_a_shocked_book_is_never_valued_from_the_old_columns(policies, book, market):
    dp.value(book, market)
    halved = dp.value(
        dp.read_policies(policies.with_columns(pl.col("account_value") / 2), market.valuation_date), market
    )
    np.testing.assert_array_equal(
        dp.value(changed(book, "account_value", book.account_value / 2), market).value, halved.value
    )

    accounts = np.array(book.account_value)
    mutable = changed(book, "account_value", accounts)
    dp.value(mutable, market)
    accounts /= 2
    np.testing.assert_array_equal(dp.value(mutable, market).value, halved.value)


def test_fair_fees_balance_the_book_where_they_exist(book, market):
    fair = dp.fair_fee(book, market)
    exists, size = np.asarray(fair.exists), np.asarray(book.account_value * book.count)
    left = np.asarray(dp.value(changed(book, "fee", np.minimum(fair.fee, 0.99)), market).net_liability) / size
    assert 0 < exists.sum() < len(book)
    assert np.abs(left[exists]).max() < 1e-13
    assert left[~exists].min() > 0


def test_progress_rises_to_one(large, market):
    shares = []
    dp.value(dp.read_policies(large, market.valuation_date), market, progress=shares.append)
    assert len(shares) > 2
    assert shares == sorted(set(shares))
    assert shares[-1] == 1


def test_what_would_give_a_wrong_number_is_refused(book, market):
    with pytest.raises(dp.InputError, match=r"'P0000001'.* are not finite"):
        dp.value(book, changed(market, "equity.volatility", np.nan))
    with pytest.raises(dp.InputError, match="swap 50Y"):
        dp.value(book, changed(market, "curve.rates", market.curve.rates + 0.4 * np.eye(42)[40]))
    with pytest.raises(dp.InputError, match="fee has shape"):
        dp.value(changed(book, "fee", book.fee[:5]), market)
    with pytest.raises(dp.InputError, match=r"male life table starts at age 60, above the age of 'P0'"):
        dp.value(book_of(rows_like({}), market), changed(market, "mortality.male", dp.LifeTable(np.ones(1), 60)))
    dated = pl.DataFrame(rows_like({"maturity_date": date(2030, 1, 1)})).drop("term")
    with pytest.raises(dp.InputError, match="as of 2014-01-01"):
        dp.value(dp.read_policies(dated, date(2014, 1, 1)), market)


def test_outliving_the_table_gives_a_warning(market):
    with pytest.warns(dp.InputWarning, match="ends with age 60, before the last payment of 'P0'"):
        dp.value(book_of(rows_like({}), market), changed(market, "mortality.male", dp.LifeTable(np.full(61, 0.01))))
