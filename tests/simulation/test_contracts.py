"""Every built-in contract at once, with two funds, lapse tables and dynamic lapse."""

import dataclasses

import jax
import numpy as np
import polars as pl
import pytest

import diffprice as dp
from tests.helpers import changed, rows_like
from tests.simulation.reference import flows_by_path

pytestmark = pytest.mark.filterwarnings("ignore:The rates in", "ignore:.*empty in row")
COMMON = {"term": 8.25, "duration": 1.75, "manager_fee": 0.006, "share_equity": 0.6, "share_bonds": 0.4}
ROWS = rows_like(
    *(
        COMMON | change
        for change in (
            {"guarantee": "rollup"},
            {"guarantee": "ratchet", "rollup_rate": 0, "step_up_years": 3},
            {"guarantee": "max", "death_benefit": "no"},
            {"guarantee": "gmib", "income_rate": 0.055, "step_up_years": 1},
            {"guarantee": "gmwb", "withdrawal_rate": 0.13, "withdrawals_per_year": 4, "withdrawal_start": 1.25},
            {"guarantee": "glwb", "withdrawal_rate": 0.07, "age": 79.5, "step_up_years": 2},
        )
    )
)


@pytest.fixture(scope="module")
def assumptions(market):
    lapse = dp.Lapse(
        rates=np.array([0.01, 0.02, 0.03, 0.2, 0.05]),
        surrender_charges=np.array([0.07, 0.06, 0.04, 0.01]),
        moneyness=(0.7, 1.0, 1.4),
        factors=np.array([1.6, 1.0, 0.2]),
    )
    return dataclasses.replace(market, funds={"bonds": dp.Fund(0.08, -0.5, {"equity": 0.2})}, lapse=lapse)


def read(rows, assumptions):
    return dp.read_policies(pl.DataFrame(rows, infer_schema_length=None), assumptions.valuation_date)


@pytest.fixture(scope="module")
def book(assumptions):
    return read(ROWS, assumptions)


@pytest.fixture(scope="module")
def risk(book, assumptions):
    return dp.greeks(book, assumptions, paths=2048)


def test_costs_and_fees_match_a_plain_simulation(risk, assumptions):
    world = dp.scenarios(assumptions, np.arange(1, 163) / 4, paths=8192, seed=5)
    for place, row in enumerate(ROWS):
        for name, by_path in zip(("guarantee_cost", "fee_income"), flows_by_path(row, assumptions, world), strict=True):
            means = by_path.reshape(-1, 16).mean(0)
            error = np.hypot(means.std(ddof=1) / 4, risk.standard_errors[name][place])
            assert abs(getattr(risk, name)[place] - means.mean()) < 4 * error < 0.04 * means.mean(), (row, name)


@pytest.mark.parametrize(
    "path",
    [
        "curve.rates",
        "hull_white.mean_reversion",
        "hull_white.volatility",
        "equity.rate_correlation",
        "mortality.male.modal_age",
        "lapse.rates",
        "lapse.surrender_charges",
        "lapse.factors",
    ],
)
def test_sensitivities_match_bumps_on_common_paths(risk, book, assumptions, path):
    def at(tree):
        for name in path.split("."):
            tree = getattr(tree, name)
        return np.asarray(tree)

    bump = 1e-7 * np.random.default_rng(0).uniform(0.5, 1.5, at(assumptions).shape)
    up, down = (dp.value(book, changed(assumptions, path, at(assumptions) + x), paths=2048) for x in (bump, -bump))
    expected = np.sum(np.subtract(up.net_liability, down.net_liability)) / 2
    assert np.sum(at(risk.sensitivities) * bump) == pytest.approx(expected, rel=2e-4)
    assert np.sum(at(risk.sensitivity_errors)) > 0


def test_each_policys_greeks_match_bumps_on_common_paths(risk, book, assumptions):
    def liability(bonds=1.0, everything=1.0, volatility=0.0, rates=0.0, correlation=0.0, paths=2048):
        total = 0.6 + 0.4 * bonds
        moved = {"account_value": 100 * total * everything, "share_equity": 0.6 / total, "share_bonds": 1 - 0.6 / total}
        market = dataclasses.replace(
            changed(assumptions, "equity.volatility", 0.2104 + volatility),
            curve=assumptions.discount_curve().shifted(rates),
            funds={"bonds": dp.Fund(0.08 + volatility, -0.5, {"equity": 0.2 + correlation})},
        )
        return np.asarray(dp.value(read([row | moved for row in ROWS], market), market, paths=paths).net_liability)

    def bumped(name, base=0.0):
        return (liability(**{name: base + 1e-7}) - liability(**{name: base - 1e-7})) / 2e-7

    np.testing.assert_allclose(risk.fund_deltas["bonds"], bumped("bonds", 1), rtol=1e-3)
    np.testing.assert_allclose(risk.delta, bumped("everything", 1), rtol=1e-3)
    np.testing.assert_allclose(risk.vega, bumped("volatility"), rtol=1e-3)
    np.testing.assert_allclose(risk.rho, bumped("rates"), rtol=1e-3)
    assert risk.sensitivities.funds["bonds"].correlations["equity"] == pytest.approx(
        bumped("correlation").sum(), rel=1e-3
    )
    gamma = (liability(everything=1.03) - 2 * liability() + liability(everything=0.97)) / 0.03**2
    assert (np.abs(risk.gamma - gamma) < 5 * risk.standard_errors["gamma"]).all()
    assert (risk.standard_errors["gamma"] < 0.1 * gamma).all()


def test_a_seed_fixes_each_result_whatever_the_rest_of_the_book(risk, book, assumptions):
    others = [ROWS[2] | {"policy_id": f"Q{n}", "term": 3.25 + n % 30, "sex": "FM"[n % 2]} for n in range(300)]
    crowded = dp.value(read([*others, *ROWS[::-1]], assumptions), assumptions, paths=2048)
    np.testing.assert_allclose(crowded.net_liability[:-7:-1], risk.net_liability, rtol=1e-11)
    np.testing.assert_allclose(crowded.standard_error[:-7:-1], risk.standard_error, rtol=1e-9)
    alone, reseeded = (dp.value(book.select(3), assumptions, paths=2048, seed=seed).value[0] for seed in (0, 1))
    assert reseeded != alone == pytest.approx(float(risk.value[3]), rel=1e-12)


def test_cash_flows_add_up_to_the_valuation_and_account_for_every_policy(risk, book, assumptions):
    flows = jax.tree.map(np.asarray, dp.cash_flows(book, assumptions, paths=2048))
    assert flows.claims_present_value.sum() == pytest.approx(np.sum(np.asarray(risk.guarantee_cost)), rel=1e-11)
    assert flows.fees_present_value.sum() == pytest.approx(np.sum(np.asarray(risk.fee_income)), rel=1e-11)
    assert (flows.deaths + flows.lapses + flows.maturities).sum() == pytest.approx(12, rel=1e-12)
    factors = assumptions.discount_curve().discount_factor(flows.year[9:] - 0.75)
    np.testing.assert_allclose(flows.claims[9:] * factors, flows.claims_present_value[9:], rtol=1e-12)
    assert flows.standard_errors["lapses"][2] > 0
