import json

import numpy as np
import polars as pl
import pytest

from experiments import REFERENCE
from tests.helpers import edit, rows_like

INPUTS = "book.csv --assumptions assumptions.toml"
BONDS = "\n[funds.bonds]\nvolatility = 0.05\nrate_correlation = -0.6\ncorrelations = { equity = 0.1 }\n"


def test_a_mixed_book_says_how_each_policy_was_valued(run):
    ratchets = pl.read_csv(REFERENCE / "ratchet_book.csv")[:2].with_columns(policy_id=pl.Series(["R1", "R2"]))
    pl.concat([ratchets, pl.read_csv("book.csv")], how="diagonal_relaxed").write_csv("book.csv")
    report = json.loads(run(f"value {INPUTS} --paths 1000 --seed 3 --out out.csv --json").stdout)
    rows = pl.read_csv("out.csv")
    assert rows["method"].to_list() == ["simulation"] * 2 + ["closed form"] * 40
    assert (
        (rows["standard_error"] > 0).to_list()
        == (rows["gamma_standard_error"] > 0).to_list()
        == [True] * 2 + [False] * 40
    )
    np.testing.assert_allclose(rows[2:, 1:9], pl.read_csv(REFERENCE / "book_expected.csv")[:, 1:], rtol=1e-6)
    assert (report["simulated"], report["paths"], report["seed"]) == (2, 1008, 3)
    assert 0 < report["totals"]["standard_error"] < rows["standard_error"].sum()
    assert report["sensitivity_errors"]["curve"]["swap 20Y"] > 0
    assert (
        "2 simulated on 1,024 paths with seed 0, the rest in closed form" in run(f"value {INPUTS} --paths 1024").stdout
    )


def test_cash_flows_of_one_policy_follow_its_decrements(run, folder):
    pl.DataFrame(rows_like({"term": 3.0, "count": 1000}, {})).write_csv("book.csv")
    path = folder / "assumptions.toml"
    path.write_text('mortality = "none"\n' + path.read_text().partition("[mortality.female]")[0])
    assert "Maturities" in run(f"cashflows {INPUTS} --policy P0 --out flows.csv").stdout
    flows = pl.read_csv("flows.csv")
    np.testing.assert_allclose(
        flows["in_force", "lapses", "maturities"], [[970, 30, 0], [940.9, 29.1, 0], [0, 0, 940.9]], atol=1e-9
    )
    fees = np.array([1000, 970, 940.9]) * 100 * -np.diff(np.exp(-0.012 * np.arange(4)))
    np.testing.assert_allclose(flows["fees_present_value"], fees)
    assert "has no 'P7'" in run(f"cashflows {INPUTS} --policy P7", 2).stderr


def test_exported_scenarios_pass_their_tests(run, folder):
    edit(folder / "assumptions.toml", "\n[equity]", BONDS + "[equity]")
    line = "scenarios --assumptions assumptions.toml --years 10 --steps-per-year 2"
    report = json.loads(run(f"{line} --out set.parquet --json").stdout)
    last = pl.read_parquet("set.parquet").filter(time=10)
    assert report["passed"]
    assert (last["deflator"] * last["fund_bonds"]).mean() == pytest.approx(report["tests"]["fund bonds"]["mean"][-1])
    assert "Deflated fund equity: passes" in run(line).stdout


@pytest.mark.parametrize(
    ("change", "settings", "complaint"),
    [
        ({"guarantee": "gmwb"}, "", "column withdrawal_rate: missing, but needed in row 2"),
        ({"guarantee": "gmib", "income_rate": 5}, "", "Write 5% as 0.05"),
        ({"guarantee": "glwb", "withdrawal_rate": 0.05, "withdrawals_per_year": 3}, "", "is not 1, 2, 4 or 12"),
        ({"guarantee": "max", "step_up_years": 1.5}, "", "whole number of years"),
        ({"fund": "Asia"}, BONDS, "The fund 'asia', of 'P0', is not in the assumptions"),
        ({"share_equity": 0.6, "share_bonds": 0.3}, BONDS, "do not add up to 1"),
        ({}, BONDS.replace("0.1", "0.95"), "contradict each other"),
        ({}, BONDS.replace("equity = 0.1", ""), "equity and bonds is missing"),
        ({}, BONDS.replace("volatility", "volatilty"), "Did you mean volatility"),
        ({}, "[lapse]\nmoneyness = [1, 0.8]\nfactors = [1, 2]", "increasing ratios"),
        ({}, "[lapse]\nsurrender_charges = [7, 5]", "0.015 for 1.5%"),
    ],
)
def test_bad_terms_are_refused_by_name(run, folder, change, settings, complaint):
    pl.DataFrame(rows_like(change)).write_csv("book.csv")
    path = folder / "assumptions.toml"
    path.write_text(path.read_text() + settings)
    assert complaint in run(f"cashflows {INPUTS}", 2).stderr
