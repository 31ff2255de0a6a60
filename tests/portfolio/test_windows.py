"""A book on very many anniversaries, against a sample of it that is small enough to have a row for each date."""

import dataclasses

import jax
import numpy as np
import polars as pl
import pytest

import diffprice as dp
from tests.helpers import assert_same_trees, changed, table_of

STEPS = np.array([0.3, 2.995, 30.0])
PILLARS = np.array([0.5, 1.0, 4.4321, 9.87, 20.01])
SAMPLE = slice(None, None, 50)


@pytest.fixture(scope="module")
def books(market):
    """The book and its sample, whose policies alone count. Terms crowd round today, each step and each pillar."""
    near = np.add.outer([0, *STEPS[:-1]], np.geomspace(1e-3, 0.2, 3000))
    either_side = np.add.outer([*STEPS[:-1], *PILLARS], np.linspace(-0.008, 0.008, 500))
    parts = np.random.default_rng(0).uniform(0, 40, 5000), np.linspace(1e-7, 2e-7, 500), near, either_side
    terms, row = np.concatenate(parts, axis=None), pl.int_range(pl.len())
    frame = dp.example_policies(len(terms)).with_columns(
        term=terms,
        sex=pl.lit("M"),
        guarantee_base=pl.when(row % 100 == 0).then("account_value").otherwise("guarantee_base"),
        count=(row % SAMPLE.step == 0) * 1.0,
    )
    return [dp.read_policies(part, market.valuation_date) for part in (frame, frame[SAMPLE])]


@pytest.fixture(scope="module")
def kinked(market):
    """Nothing is uncertain until the first step."""
    return dataclasses.replace(
        market,
        curve=dp.DiscountCurve(PILLARS, np.array([0.01, 0.04, -0.01, 0.05, 0.02])),
        equity=dp.Equity(dp.TermStructure(STEPS, np.array([0.0, 0.4, 0.05])), -0.9),
        hull_white=dp.HullWhite(0.05, dp.TermStructure(STEPS[::2], np.array([0.0, 0.02]))),
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"equity.volatility.values": np.full(3, 0.2), "hull_white.mean_reversion": 10, "mortality.male.dispersion": 2},
        {"curve.times": PILLARS + 0.004},
    ],
)
def test_values_and_greeks_hold_at_every_kink(books, kinked, changes):
    for change in changes.items():
        kinked = changed(kinked, *change)
    whole, sample = (dp.greeks(book, kinked) for book in books)
    assert "windows" in books[0]._roster.memory
    assert "windows" not in books[1]._roster.memory
    size = np.asarray(books[1].account_value)
    ours, exact = table_of(whole)[:, SAMPLE] / size, table_of(sample) / size
    np.testing.assert_allclose(ours[:4], exact[:4], rtol=0, atol=1e-10)
    np.testing.assert_allclose(ours, exact, rtol=1e-8, atol=1e-8)
    assert_same_trees(whole.sensitivities, sample.sensitivities, 1e-8)


def test_cash_flows_keep_each_date(books, market):

    assert_same_trees(*(dp.cash_flows(book, market) for book in books), 1e-12)


def test_grad_reaches_the_basis_through_windows(books, market):
    ours = jax.grad(lambda assumptions: dp.value(books[0], assumptions).net_liability.sum())(market)
    assert_same_trees(ours, dp.greeks(books[1], market).sensitivities, 1e-9)
