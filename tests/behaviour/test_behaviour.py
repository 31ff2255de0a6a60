import dataclasses
import json
from datetime import date

import jax
import numpy as np
import polars as pl
import pytest

import diffprice as dp
from diffprice import behaviour
from experiments import REFERENCE
from tests.behaviour.lattice import surrender_lattice, withdrawal_search
from tests.helpers import REAL, book_of, changed, close, real, rows_like

DEATHS, CHARGES = np.linspace(0.01, 0.06, 10), [0.05, 0.04, 0.03, 0.02, 0.01] + [0.0] * 6
NEW = {"age": 60, "term": 10, "account_value": 100.0, "guarantee_base": 100.0, "count": 1.0, "duration": 0}
WITHDRAWALS = NEW | {"guarantee": "gmwb", "withdrawal_rate": 0.1, "withdrawals_per_year": 1, "step_up_years": 0}
WITHDRAWALS |= {"rollup_rate": 0.0, "lapse_rate": 0.0, "death_benefit": "no"}


def flat(rate, volatility, deaths=(0.0,), **others):
    """Every table is as long, so that all share their programs."""
    table = dp.LifeTable(np.pad(deaths, (0, 64 - len(deaths)), "edge"), 60)
    return dp.Assumptions(
        valuation_date=date(2020, 1, 1),
        curve=dp.DiscountCurve.flat(rate),
        hull_white=dp.HullWhite(0.0, 0.0),
        equity=dp.Equity(volatility),
        mortality=dp.MortalityBySex(male=table),
        **others,
    )


@pytest.fixture(scope="module")
def hybrid(market):
    return dataclasses.replace(market, lapse=dp.Lapse(surrender_charges=CHARGES))


@pytest.mark.parametrize(("volatility", "fees"), [(0.2, [129.18, 133.60]), (0.3, [293.43, 302.58])])
def test_the_fair_fees_of_optimal_withdrawals(volatility, fees):
    assumptions = flat(0.05, volatility)
    book = book_of(rows_like(WITHDRAWALS, WITHDRAWALS | {"withdrawals_per_year": 2}), assumptions)
    assert 1e4 * behaviour.fair_fee(book, assumptions, "withdrawals", penalty=0.1).fee == close(fees, abs=0.1)


def test_the_fair_fees_of_contractual_withdrawals():
    assumptions = flat(0.05, 0.2)
    book = book_of(rows_like(WITHDRAWALS, WITHDRAWALS | {"withdrawals_per_year": 4}), assumptions)
    assert 1e4 * behaviour.fair_fee(book, assumptions, "none").fee == close([92.41, 95.81], abs=0.02)


@real
def test_the_fair_fees_of_lifelong_withdrawals():
    assumptions = flat(0.04, 0.15, pl.read_csv(REAL / "mortality" / "dav2004r_from_65.csv")["q"].to_numpy())
    lifelong = WITHDRAWALS | {"guarantee": "glwb", "withdrawal_rate": 0.05}
    book = book_of(rows_like(lifelong, lifelong | {"step_up_years": 1}), assumptions)
    assert 1e4 * behaviour.fair_fee(book, assumptions, "none").fee == close([35.51, 64.92], abs=0.02)


def test_optimal_withdrawals_from_an_uneven_balance_match_a_search():
    assumptions = flat(0.04, 0.2, DEATHS)
    terms = {"withdrawal_balance": 87.5, "maturity_benefit": "no", "death_benefit": "yes", "death_base": 110.0}
    (row,) = rows = rows_like(WITHDRAWALS | terms | {"account_value": 85.0, "fee": 0.02})
    worst = behaviour.value(book_of(rows, assumptions), assumptions, "withdrawals", penalty=0.07)
    assert worst.value[0] == close(withdrawal_search(row, 0.04, 0.2, DEATHS, 0.07), abs=0.01)


def test_an_empty_account_is_withdrawn_until_the_penalty_outweighs_the_wait():
    assumptions = flat(0.05, 0.2)
    book = book_of(rows_like(WITHDRAWALS | {"account_value": 0.0}), assumptions)
    bonds = np.exp(-0.05 * np.arange(1, 11))
    worst = behaviour.value(book, assumptions, "withdrawals", penalty=0.1)
    assert worst.value[0] == close(10 * np.maximum(bonds, 0.9 * bonds[0]).sum(), rel=1e-9)
    assert worst.fee_income[0] == close(7 * bonds[0], rel=1e-9)


def test_the_greeks_of_optimal_withdrawals_match_differences():
    def worst(account=100.0, rate=0.05, volatility=0.2):
        assumptions = flat(rate, volatility, DEATHS)
        row = WITHDRAWALS | {"account_value": account, "death_benefit": "yes", "lapse_rate": 0.03}
        return behaviour.value(book_of(rows_like(row), assumptions), assumptions, "both", penalty=0.1)

    def slope(name, centre, step):
        up, down = (worst(**{name: centre + move}).net_liability[0] for move in (step, -step))
        return (up - down) / (2 * step)

    ours = worst()
    assert ours.delta[0] == close(100 * slope("account", 100.0, 1.0), rel=1e-3)
    assert ours.vega[0] == close(slope("volatility", 0.2, 1e-4), rel=1e-3)
    assert ours.rho[0] == close(slope("rate", 0.05, 1e-5), rel=1e-3)


@pytest.mark.parametrize("guarantee", ["rollup", "max"])
def test_optimal_surrender_matches_a_lattice(guarantee):
    assumptions = flat(0.03, 0.2, DEATHS, lapse=dp.Lapse(surrender_charges=CHARGES))
    (row,) = rows = rows_like(NEW | {"guarantee": guarantee, "fee": 0.04, "rollup_rate": 0.02})
    book, (worth, lowest) = book_of(rows, assumptions), surrender_lattice(row, 0.03, 0.2, DEATHS, CHARGES)
    assert behaviour.value(book, assumptions).value[0] == close(worth, abs=0.005)
    if guarantee == "rollup":
        regions = behaviour.boundary(book, assumptions)
        assert {each.time: each.lower for each in regions} == close(lowest, rel=0.015)
        assert {(each.action, each.upper) for each in regions} == {("surrender", np.inf)}


def test_expected_behaviour_matches_quadrature_under_stochastic_rates(hybrid):
    rows = pl.read_csv(REFERENCE / "book.csv").with_columns(duration=0)[::4]
    expected = pl.read_csv(REFERENCE / "book_expected.csv")[::4]
    book = dp.read_policies(rows, hybrid.valuation_date)
    ours = behaviour.value(book, changed(hybrid, "lapse.surrender_charges", [0.0] * len(CHARGES)), "none")
    size = np.asarray(book.count * np.maximum(book.account_value, book.guarantee_base))
    for name in ("value", "guarantee_cost", "fee_income", "net_liability", "delta", "vega", "rho"):
        tolerance = 1e-4 if name in ("vega", "rho") else 1e-5
        assert getattr(ours, name) / size == close(expected[name].to_numpy() / size, abs=tolerance), name


def test_the_ends_of_the_grid_do_not_show():
    """Here an account is next to nothing, or soon will be, or dwarfs its guarantee."""
    assumptions = flat(0.03, 0.6, DEATHS, lapse=dp.Lapse(surrender_charges=CHARGES))
    changes = {"account_value": 0.02}, {"term": 40, "fee": 0.25}, {"account_value": 1e5}, {"term": 0.003}
    rows = rows_like(*(NEW | {"lapse_rate": 0.0, "death_benefit": "no", "rollup_rate": 0.0} | each for each in changes))
    account, term, fee = (np.array([row[name] for row in rows]) for name in ("account_value", "term", "fee"))
    alive = np.exp(np.interp(term, np.arange(41), np.append(0, np.log1p(-np.pad(DEATHS, (0, 30), "edge")).cumsum())))
    put = dp.black_put(account * np.exp(-fee * term), 100 * np.exp(-0.03 * term), 0.6 * term**0.5)
    ours = behaviour.value(book_of(rows, assumptions), assumptions, "none")
    assert ours.guarantee_cost == close(alive * put, abs=0.01)


def test_one_chance_to_surrender_under_stochastic_rates_matches_a_simulation(hybrid):
    """A charge of the whole account bars all other dates. What is left after that one has a closed form."""
    table = [1.0] * 9 + [0.02] + [1.0]
    assumptions = changed(changed(hybrid, "lapse.surrender_charges", table), "mortality.male.multiplier", 0.0)
    assumptions = changed(assumptions, "equity.rate_correlation", -0.5)
    book = book_of(rows_like(NEW | {"term": 25, "fee": 0.02, "rollup_rate": 0.0}), assumptions)
    curve, rates, fund = assumptions.discount_curve(), assumptions.hull_white, assumptions.equity

    @jax.jit
    def worth(paths):
        account, at_maturity = 100 * np.exp(-0.2) * paths.funds["equity"][:, 0], 100 * np.exp(-0.5)
        bond = dp.hull_white_bond_price(curve, rates, 10.0, 25.0, paths.short_rate[:, 0])
        kept, deviation = account * np.exp(-0.3), dp.hybrid_variance(rates, fund, 15.0) ** 0.5
        gain = (0.98 * account - kept - dp.black_put(kept, 100 * bond, deviation)).clip(0)
        put = dp.hybrid_put(curve, rates, fund, at_maturity, 100.0, 25.0)
        return at_maturity + put + (paths.deflator[:, 0] * gain).mean()

    simulated = worth(dp.scenarios(assumptions, [10.0], paths=2**15))
    assert behaviour.value(book, assumptions).value[0] == close(simulated, abs=0.02)


def test_the_greeks_of_optimal_surrender_match_differences(hybrid):
    book = book_of(rows_like({"fee": 0.03, "duration": 2}), hybrid)
    assumptions = changed(hybrid, "curve", hybrid.discount_curve())

    def liability(account=0.0, volatility=0.0, rate=0.0):
        moved = changed(assumptions, "equity.volatility", hybrid.equity.volatility + volatility)
        own = dataclasses.replace(book, account_value=book.account_value * (1 + account))
        return behaviour.value(own, changed(moved, "curve", moved.curve.shifted(rate))).net_liability[0]

    ours = behaviour.value(book, assumptions)
    for greek, name, step in ((ours.delta, "account", 1e-3), (ours.vega, "volatility", 1e-3), (ours.rho, "rate", 1e-4)):
        assert greek[0] == close((liability(**{name: step}) - liability(**{name: -step})) / (2 * step), rel=2e-4)


def test_expected_behaviour_matches_the_simulation_of_a_policy_with_many_terms():
    lapse = dp.Lapse(rates=[0.02, 0.06], surrender_charges=CHARGES, moneyness=(0.8, 1.3), factors=[1.5, 0.3])
    assumptions = flat(0.03, 0.2, DEATHS, lapse=lapse, steps_per_year=2, policy_rates="annual")
    terms = {"term": 12.3, "step_up_years": 1, "withdrawal_start": 3, "withdrawal_rate": 0.06, "fee_basis": "base"}
    terms |= {"regular_premium": 8.0, "premium_load": 0.05, "premium_term": 3, "expense": 0.3, "manager_fee": 0.01}
    book = book_of(rows_like(WITHDRAWALS | terms | {"bonus_rate": 0.05, "utilisation": 0.9}), assumptions)
    ours, simulated = behaviour.value(book, assumptions, "none"), dp.value(book, assumptions, paths=2**15)
    for name in ("value", "guarantee_cost", "fee_income", "expenses", "premiums"):
        error = 4 * simulated.standard_errors[name][0] + 1e-3
        assert getattr(ours, name)[0] == close(getattr(simulated, name)[0], abs=float(error)), name


@pytest.mark.parametrize(
    ("terms", "options", "reason"),
    [
        ({"step_up_years": 1, "base_cap": 200.0}, {}, "step_up_years and base_cap"),
        ({"step_up_years": 1, "withdrawal_balance": 90.0}, {}, "step_up_years and withdrawal_balance"),
        ({"step_up_years": 1}, {"choice": "both", "penalty": 0.1}, "optimal withdrawals and step_up_years"),
        ({"guarantee": "glwb"}, {"choice": "withdrawals", "penalty": 0.1}, "only a gmwb"),
        ({"guarantee": "glwb", "second_sex": "F", "second_age": 61}, {}, "second life"),
        ({"sex": "U", "male_share": 0.5}, {}, "sex U"),
        ({"withdrawals_per_year": 12, "term": 40}, {"choice": "both", "penalty": 0.1}, "million values"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(terms, options, reason):
    assumptions = flat(0.05, 0.2)
    book = book_of(rows_like(WITHDRAWALS | terms), assumptions)
    assert reason in behaviour.uncovered(book, assumptions, **options)[0]
    with pytest.raises(dp.InputError, match=f"'P0': .*{reason}"):
        behaviour.value(book, assumptions, **options)


def test_unknown_columns_models_and_options_are_refused():
    assumptions = flat(0.05, 0.2)
    book = book_of(rows_like(WITHDRAWALS), assumptions)
    later = dataclasses.replace(book, extras=book.extras | {"loyalty": book.fee})
    assert "column loyalty" in behaviour.uncovered(later, assumptions)[0]
    assert "volatility is below" in behaviour.uncovered(book, flat(0.05, 0.0))[0]
    assert "rates this volatile" in behaviour.uncovered(book, changed(assumptions, "hull_white.volatility", 0.2))[0]
    for options, message in (
        ({"choice": "withdrawals"}, "need a penalty"),
        ({"penalty": 0.1}, "only to withdrawals"),
        ({"choice": "both", "penalty": 10}, "0.1 is 10%"),
        ({"choice": "lapse"}, "Use 'surrender'"),
    ):
        with pytest.raises(dp.InputError, match=message):
            behaviour.value(book, assumptions, **options)
    with pytest.raises(dp.InputError, match="plain numbers"):
        jax.grad(lambda own: behaviour.value(own, assumptions).value.sum())(book)


def test_the_command(run, folder, hybrid):
    with (folder / "assumptions.toml").open("a") as file:
        file.write(f"\n[lapse]\nsurrender_charges = {CHARGES}\n")
    rows = [
        row | {"duration": 2}
        for row in rows_like({"fee": 0.03, "guarantee_base": 80.0}, {"guarantee": "max", "base_cap": 300.0})
    ]
    pl.DataFrame(rows).write_csv(folder / "own.csv")
    line = "optimal own.csv --assumptions assumptions.toml"
    assert "'P1': has step_up_years and base_cap" in run(line, 2).output
    assert "own.csv" in run(f"{line} --boundary own.csv", 2).output

    report = json.loads(run(f"{line} --covered-only --json --out out.csv --boundary edge.csv --chart edge.svg").stdout)
    book, (row,) = book_of(rows[:1], hybrid), pl.read_csv(folder / "out.csv").to_dicts()
    assert list(report["left_out"]) == ["P1"]
    assert row == report["by_policy"][0]
    assert row["expected_net_liability"] == close(report["check"]["net_liability"], abs=1e-3)
    assert row["optimal_net_liability"] == close(behaviour.value(book, hybrid).net_liability[0], rel=1e-9)
    at_the_fair_fee = dataclasses.replace(book, fee=np.array([row["optimal_fair_fee"]]))
    assert behaviour.value(at_the_fair_fee, hybrid).net_liability[0] == close(0, abs=1e-5)
    assert pl.read_csv(folder / "edge.csv")["lower"].to_list() == [each["lower"] for each in report["boundary"]]
    assert (folder / "edge.svg").stat().st_size
    assert "Exercise boundary" in run(f"{line} --policy P0 --no-fair-fee").output
