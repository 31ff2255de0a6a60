"""Dates follow the calendar. The market stands still here, so that each value is a count of payments."""

import dataclasses
from datetime import date, timedelta

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from dateutil.relativedelta import relativedelta

import diffprice as dp
from tests.helpers import rows_like

pytestmark = pytest.mark.filterwarnings("ignore:.*empty in row")
PLAIN = {"fee": 0.0, "lapse_rate": 0.0, "rollup_rate": 0.0, "count": 1.0, "death_benefit": "no"}
EMPTY = PLAIN | {"account_value": 0.0, "guarantee_base": 1200.0, "withdrawal_rate": 0.01, "guarantee": "gmwb"}
CHARGES = np.arange(1, 61) / 100


def still(today, **changes):
    models = {"curve": dp.DiscountCurve.flat(0.0), "hull_white": dp.HullWhite(0.03, 0.0), "equity": dp.Equity(0.0)}
    return dp.Assumptions(valuation_date=today, **{"mortality": dp.MortalityBySex(), **models, **changes})


def read(rows, today, **options):
    frame = pl.DataFrame(rows_like(*rows), infer_schema_length=None)
    replaced = [name for name, by in (("term", "maturity_date"), ("age", "birth_date")) if by in frame.columns]
    return dp.read_policies(frame.drop(replaced), today, **options)


def costs(rows, today=date(2014, 8, 1), **changes):
    return np.asarray(dp.value(read(rows, today), still(today, **changes), paths=16).guarantee_cost)


def years_between(start, end):
    """As an administration system has it: whole years, and the share of the one that is running."""
    whole = relativedelta(end, start).years
    last, next = (start + relativedelta(years=whole + more) for more in (0, 1))
    return whole + (end - last).days / (next - last).days


DURATIONS = {
    "exact": years_between,
    "completed years": lambda start, end: relativedelta(end, start).years,
    "four decimals": lambda start, end: round(years_between(start, end), 4),
}


@pytest.mark.parametrize(("seed", "style"), list(enumerate(DURATIONS)))
def test_through_a_leap_year_a_value_jumps_only_by_a_payment(seed, style):
    random = np.random.default_rng(seed)
    anniversary = [date(2024, 3, 1), date(2024, 8, 31), date(2024, 1, 1) + timedelta(int(random.integers(366)))][seed]
    issue, maturity, birth = (anniversary + relativedelta(years=years) for years in (-24, 3, -117))
    around = [day + timedelta(shift) for day in (anniversary, date(2024, 2, 29)) for shift in (-3, -1, 0, 1)]
    lapse = dp.Lapse(surrender_charges=CHARGES)
    for today in [*around, *(date(2024, 1, 1) + timedelta(int(day)) for day in random.integers(366, size=6))]:
        common = PLAIN | {"maturity_date": maturity, "birth_date": birth, "duration": DURATIONS[style](issue, today)}
        dates = [day for years in range(-4, 1) if (day := maturity + relativedelta(years=years)) > today]
        rows, expected = [], []
        for kind, per_year, deferred in np.ndindex(2, 4, 2):
            months, end = 12 // (1, 2, 4, 12)[per_year], anniversary + relativedelta(years=1) if deferred else today
            terms = {"withdrawals_per_year": 12 // months, "withdrawal_start": years_between(today, end)}
            rows.append(common | EMPTY | terms | {"guarantee": ("gmwb", "glwb")[kind]})
            expected.append(months * sum(maturity - relativedelta(months=k) > end for k in range(0, 60, months)))
        # The fee drains the account, so the guarantee pays what it lost since the 25th anniversary.
        drained = 100 * np.exp(-0.1 * np.array([(day - today).days for day in dates[-3::2]]) / 365)
        for kind in ("ratchet", "max", "gmib"):
            terms = {"guarantee": kind, "fee": 0.1, "guarantee_base": 1.0, "step_up_years": 5}
            rows.append(common | terms | {"income_rate": 1.0 if kind == "gmib" else None})
            expected.append(drained[0] - drained[1])
        rows += [common | {"guarantee": kind, "lapse_rate": 0.5} for kind in ("premium", "rollup")]
        charged = sum(100 * 0.5**k * CHARGES[day.year - issue.year - 1] for k, day in enumerate(dates[:-1], 1))

        result = dp.value(read(rows, today), still(today, lapse=lapse), paths=16)
        np.testing.assert_allclose(result.guarantee_cost[:-2], expected, rtol=1e-9, err_msg=str(today))
        np.testing.assert_allclose(result.fee_income[-2:], charged, rtol=1e-9, err_msg=str(today))


def test_a_withdrawal_is_paid_however_soon_it_is_due_and_only_once():
    rows = [EMPTY | {"term": 5 + days / 365} for days in (0, 1, 3, 4)]
    np.testing.assert_allclose(costs(rows), [60, 72, 72, 72])
    monthly = [EMPTY | {"term": term, "withdrawals_per_year": 12} for term in (3.1667, 3.166666, 3 + 2 / 12 + 1 / 365)]
    np.testing.assert_allclose(costs(monthly), [38, 38, 39])


def test_leap_days_and_rounding_do_not_shorten_a_deferral():
    starts = (15, 15.02, 14.99, 5479 / 365, 5479 / 365.25, 14.9)
    rows = [EMPTY | {"maturity_date": date(2034, 8, 1), "withdrawal_start": start} for start in starts]
    np.testing.assert_allclose(costs(rows), [60, 60, 72, 60, 60, 72])
    rows = [EMPTY | {"term": term, "withdrawal_start": start} for term, start in ((5.3333, 2.33), (5.003, 2), (5, 2))]
    np.testing.assert_allclose(costs(rows), [36, 48, 36])


@pytest.mark.parametrize(
    ("duration", "first", "year"),
    [(4, 15 / 365, 5), (4, 1, 5), (4.6, 0.449, 5), (4.583333, 0.45, 5), (60.04, 0.001, 60), (4.9, 0.5, 6), (0, 0.3, 1)],
)
def test_the_next_anniversary_has_one_policy_year_by_every_door(duration, first, year):
    today, terms = date(2014, 8, 1), {"duration": duration, "term": 1 + first, "lapse_rate": 1.0}
    market = still(today, lapse=dp.Lapse(surrender_charges=CHARGES))
    book = read([PLAIN | terms, PLAIN | terms | {"guarantee": "max"}], today)
    alone = dp.value_policy(dp.Policy(sex="F", age=50, account_value=100, guarantee_base=0, **terms), market)
    np.testing.assert_allclose([*dp.value(book, market, paths=16).fee_income, alone.fee_income], year)


def test_a_table_goes_by_birthdays():
    today, table = date(2024, 12, 31), dp.LifeTable(np.arange(121) / 1000)
    row = PLAIN | {"birth_date": date(1959, 12, 31), "term": 1.0, "account_value": 0.0, "guarantee_base": 1000.0}
    rows = [row | {"guarantee": kind} for kind in ("premium", "max")]
    np.testing.assert_allclose(costs(rows, today, mortality=dp.MortalityBySex(table, table)), 1000 - 65, rtol=1e-9)


def test_cash_flows_fall_in_calendar_years():
    today = date(2023, 8, 1)
    common = {"maturity_date": date(2025, 8, 1), "withdrawals_per_year": 12}
    rows = [EMPTY | common, EMPTY | common | {"guarantee": "premium", "withdrawal_rate": None}]
    flows = dp.cash_flows(read(rows, today), still(today), paths=16)
    np.testing.assert_allclose(flows.claims, [12, 1212])


@pytest.mark.parametrize("column", ["high_water_mark", "withdrawal_rate", "step_up_years", "policy_year", "duration"])
def test_a_contract_reads_its_own_cell_whatever_else_is_in_the_book(column):
    today, own = date(2014, 8, 1), dp.Contract(lambda policy: (), lambda *_: ((), dp.Payments()), (column,))
    mine, others = PLAIN | {"guarantee": "own", column: 7.0}, [PLAIN | {"guarantee": "ratchet"}, EMPTY]
    for rows in ([mine], [mine, *others]):
        assert read(rows, today, contracts={"own": own}).extras[column][0] == 7


def test_an_implied_death_benefit_warns_until_it_is_stated():
    frame = pl.DataFrame(rows_like(EMPTY))
    with pytest.warns(dp.InputWarning, match="death_base.*not given in row"):
        dp.read_policies(frame.drop("death_benefit"), date(2014, 8, 1))
    for stated in (frame, frame.drop("death_benefit").with_columns(death_base=0.0)):
        assert len(dp.read_policies(stated, date(2014, 8, 1))) == 1


def test_lapse_tables_may_be_lists_under_jit():
    policy = dp.Policy(sex="F", age=50, term=2, account_value=100, guarantee_base=200, duration=0)

    def cost(rate):
        market = dataclasses.replace(still(date(2014, 8, 1)), lapse=dp.Lapse(rates=[rate, 0.5]))
        return dp.value(read([PLAIN | {"duration": 0, "term": 2.0}], market.valuation_date), market).guarantee_cost[0]

    assert jax.jit(cost)(jnp.asarray(0.25)) == pytest.approx(7.5)
    listed = still(date(2014, 8, 1), lapse=dp.Lapse(rates=[0.25, 0.5]))
    assert jax.jit(dp.value_policy)(policy, listed).guarantee_cost == pytest.approx(75)
