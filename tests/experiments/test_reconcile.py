"""The mappings and the engine beside the rebuilt models, on made-up rows."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

import diffprice as dp
from experiments.reconcile import __main__ as reconcile
from experiments.reconcile import gan_valdez, lifelib_model
from experiments.reconcile.bridge import Bridge, Estimate, paired
from experiments.reconcile.gan_valdez_model import Market
from tests.helpers import gan_valdez_row

pytestmark = pytest.mark.filterwarnings("ignore::diffprice.InputWarning")
RATES = np.append(np.minimum(1e-4 * 1.08 ** np.arange(115), 1), 1)


def test_gan_and_valdezs_renewals_and_withdrawals_have_the_rebuilt_values():
    def serial(*day):
        return (date(*day) - date(1899, 12, 30)).days

    dates = {"currentDate": serial(2014, 6, 1), "birthDate": serial(1940, 1, 1), "wbWithdrawalRate": 0.15}
    rows = [
        gan_valdez_row(product) | dates | {"issueDate": serial(2013, month, 1), "matDate": serial(2019, month, 1)}
        for product in ("ABRU", "DBAB", "DBWB", "WBRU")
        for month in (6, 10)
    ]
    frame = pl.DataFrame(rows).with_columns(recordID=pl.int_range(len(rows)), gmwbBalance=90_000)
    shared = [[6, 4, 0, 0, 0], [5, 0, 5, 0, 0], [5, 0, 0, 5, 0], [0, 3, 7, 0, 0], [2] * 5]
    market = Market(None, np.full(12, 0.02), np.vstack([np.eye(5), np.array(shared) / 10]), dict.fromkeys("FM", RATES))
    rebuilt = gan_valdez.on_new_paths(gan_valdez.in_months(frame), market, gan_valdez.OUR_RULES, 8192)
    ours, size = gan_valdez.our_values(frame, market, 1024)
    bridge = Bridge("", [], rebuilt, {"Rebuilt": rebuilt.mean}, rebuilt.error, ours, size, {})
    assert bridge.agrees.all(), bridge.rest
    assert (bridge.rest.error < 0.02 * size).all()


def test_lifelibs_level_premiums_have_the_rebuilt_values():
    row = {"point_id": 1, "spec_id": "D", "age_at_entry": 70, "sex": "M", "policy_term": 5, "policy_count": 1}
    row |= {"sum_assured": 5000, "duration_mth": 14, "premium_pp": 100, "av_pp_init": 1500, "load_prem_rate": 0.1}
    lapse = dp.Lapse(rates=np.array([0.3, 0.2, 0.1, 0.05, 0.02]), surrender_charges=np.linspace(0.08, 0, 5))
    assumptions = dp.Assumptions(
        valuation_date=date(2020, 1, 1),
        curve=dp.DiscountCurve.flat(0.02),
        hull_white=dp.HullWhite(0.0, 0.0),
        equity=dp.Equity(0.2),
        mortality=dp.MortalityBySex(male=dp.LifeTable(RATES)),
        products={"D": dp.Product(columns={"fee": 0.01, "maturity_benefit": "no"}, lapse=lapse)},
        steps_per_year=12,
    )
    book = dp.read_policies(pl.DataFrame([row]), assumptions.valuation_date, products=assumptions.products)
    ours = dp.value(book, assumptions, paths=1024)

    years, discount = np.arange(14, 60) // 12, np.exp(-0.02 * np.arange(47) / 12)
    tables = np.full(46, 100), RATES[70 + years], lapse.rates[years], lapse.surrender_charges[years]
    point = lifelib_model.Point(1500, 5000, False, 0.01, 0.1, 0.0, 0.2, *tables, discount, discount)
    growth = lifelib_model.antithetic_growth(point, 2**15, 0)
    rebuilt = Estimate.of(
        paired(np.array(lifelib_model.project(point, growth, lifelib_model.Rules(settles_early=False))))
    )
    np.testing.assert_allclose([ours.guarantee_cost[0], ours.fee_income[0]], rebuilt.mean, rtol=3e-3)


@pytest.mark.parametrize(("ours", "status"), [(113.0, 0), (120.0, 1), (np.nan, 1)])
def test_the_command_fails_if_too_much_is_left(monkeypatch, ours, status):
    one = np.ones(1)
    bridge = Bridge(
        "Book", ["A"], Estimate(100 * one, 7 * one), {"Step": 110 * one}, one, Estimate(ours * one, 0 * one), one, {}
    )
    monkeypatch.setitem(reconcile._LIFELIB, "savings", lambda paths: [bridge])
    result = CliRunner().invoke(reconcile.main, ["savings"], catch_exceptions=False)
    assert (result.exit_code, "MISMATCH" in result.output) == (status, bool(status))
    assert status or "| A | 100 | 10 | 3 | 113 | 7 | 1 |" in result.output
