"""`explain` against books that were rolled forward by hand."""

import dataclasses
from datetime import date, timedelta

import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest

import diffprice as dp
from tests.helpers import rows_like
from tests.portfolio.test_dates import EMPTY, PLAIN, read, still

pytestmark = pytest.mark.filterwarnings("ignore:.*empty in row")
TODAY = date(2014, 8, 1)
RATCHET = PLAIN | {"guarantee": "ratchet", "age": 60.0, "term": 9 + 10 / 365, "fee": 0.01, "death_benefit": "yes"}
RATCHET |= {"account_value": 130_000.0, "guarantee_base": 100_000.0}


def later(market, days):
    return dataclasses.replace(market, valuation_date=market.valuation_date + timedelta(days))


def test_a_step_up_in_between_is_applied(market):
    result = dp.explain(read([RATCHET], TODAY), market, later(market, 31))
    years, alive = 31 / 365, float(dp.survival(market.mortality.male, 60, 31 / 365))
    by_hand = {"age": 60 + years, "term": RATCHET["term"] - years, "count": alive}
    by_hand |= {"account_value": 130_000 * np.exp(-0.01 * years), "high_water_mark": 130_000 * np.exp(-0.1 / 365)}
    closing = dp.value(read([RATCHET | by_hand], date(2014, 9, 1)), later(market, 31))
    assert result.after == pytest.approx(float(closing.net_liability[0]), rel=1e-9)
    assert abs(result.after - 37_306) < 3 * np.hypot(181, result.standard_errors["after"])
    assert result.before + sum(result.changes.values()) == pytest.approx(result.after)
    assert result.changes["fees"] == pytest.approx(130_000 * -np.expm1(-0.01 * years), rel=1e-3)
    assert result.changes["exits"] == pytest.approx(result.after * (1 - 1 / alive))
    assert result.changes["step_ups_and_withdrawals"] > 3000


def test_a_day_later_the_paths_are_the_same(market):
    result = dp.explain(read([RATCHET], TODAY), market, later(market, 1))
    assert result.standard_errors["time"] < 3
    assert result.changes["time"] + result.changes["fees"] == pytest.approx(9, abs=6)


@pytest.mark.parametrize("days", [1, 182, 183, 365, 800])
def test_in_a_still_market_only_payments_change_the_liability(days):
    """What the opening value holds for the period is exactly what is paid in it, for every guarantee."""

    def step(policy, base, now):
        base = jnp.maximum(base * jnp.exp(0.05 * now.span), jnp.where(now.policy_year % 2 == 0, now.account, 0.0))
        return base, dp.Payments(survival=now.matures * base + now.time + policy["age"])

    own = {"own": dp.Contract(lambda policy: policy["guarantee_base"], step, ("age",))}
    common = PLAIN | {"term": 3.5, "fee": 0.05, "lapse_rate": 0.1, "guarantee_base": 90.0, "duration": 0.5}
    rows = [common | {"guarantee": kind} for kind in ("premium", "ratchet", "own")]
    rows += [common | {"guarantee": "max", "step_up_years": 2, "rollup_rate": 0.01}, common | {"term": 0.5}]
    rows += [common | {"guarantee": "gmib", "income_rate": 0.3, "age": 115.0, "term": term} for term in (0.5, 3.5)]
    withdrawing = common | {"withdrawal_rate": 0.4, "rollup_rate": 0.04, "step_up_years": 1, "age": 116.5}
    rows += [withdrawing | {"guarantee": "glwb", "withdrawals_per_year": 4, "withdrawal_start": 0.8}]
    rows += [
        withdrawing | {"guarantee": "gmwb", "withdrawal_start": 1.5},
        common | EMPTY | {"withdrawals_per_year": 12},
    ]
    market = still(TODAY, lapse=dp.Lapse(surrender_charges=[0.05, 0.04, 0.02, 0.01]))
    result = dp.explain(read(rows, TODAY, contracts=own), market, later(market, days), paths=16)
    assert result.after == pytest.approx(result.before + result.changes["claims"] + result.changes["fees"], rel=1e-9)
    assert result.matured == 2 * (days > 182)


def test_a_return_accrues_before_the_step_up_on_the_closing_date():
    market, row = still(TODAY), PLAIN | {"guarantee": "ratchet", "term": 2.0, "fee": 0.1}
    result = dp.explain(read([row], TODAY), market, later(market, 365), {"equity": 0.5}, paths=16)
    # The guarantee then makes good exactly the fees of the last year.
    assert result.after == pytest.approx(0, abs=1e-9)


def test_a_closing_book_adds_experience_and_new_business(market):
    rows = pl.DataFrame(rows_like({}, {"term": 3.2}, {"term": 7.7}))
    opening, closing = (dp.read_policies(part, TODAY) for part in (rows[:2], rows[1:]))
    expected, result = (dp.explain(opening, market, later(market, 31), closing=book) for book in (None, closing))
    values = np.asarray(dp.value(closing, later(market, 31)).net_liability)
    assert result.after == pytest.approx(values.sum(), rel=1e-12)
    assert result.changes["new_business"] == pytest.approx(values[1])
    assert result.changes["experience"] == pytest.approx(values[0] - expected.after)
    assert result.before + sum(result.changes.values()) == pytest.approx(result.after)
    with pytest.warns(dp.InputWarning, match="all count as new business"):
        dp.explain(opening, market, later(market, 31), closing=closing.select(1))
