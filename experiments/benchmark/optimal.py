"""Fair fees for the policyholder who acts best."""

import dataclasses
import functools
from typing import Any

import click
import numpy as np
import polars as pl

import diffprice as dp
from diffprice import behaviour
from diffprice.behaviour.choices import Choice
from experiments.benchmark.timing import medians, seconds

_NEW = {"policy_id": "one", "sex": "M", "age": 65, "account_value": 100, "guarantee_base": 100, "duration": 0}
_GMWB = {"guarantee": "gmwb", "term": 10, "withdrawal_rate": 0.1, "death_benefit": "no"}
_GLWB = {"guarantee": "glwb", "term": 1, "withdrawal_rate": 0.04, "death_benefit": "no", "step_up_years": 1}


def run(rounds: int) -> None:
    """Time one policy's fair fee, under a flat rate and under the example's Hull-White model."""
    hybrid = dataclasses.replace(
        dp.example_assumptions(), lapse=dp.Lapse(surrender_charges=np.array([0.06, 0.04, 0.02, 0.0]))
    )
    known = dp.DiscountCurve.flat(0.05), dp.HullWhite(0.0, 0.0), dp.Equity(0.2), dp.MortalityBySex()
    flat = dp.Assumptions(
        valuation_date=hybrid.valuation_date, curve=known[0], hull_white=known[1], equity=known[2], mortality=known[3]
    )
    cases: dict[str, tuple[dp.Assumptions, Choice, dict[str, Any]]] = {
        "Withdrawals, yearly gmwb, flat rate": (flat, "withdrawals", _GMWB),
        "Withdrawals, half-yearly gmwb, flat rate": (flat, "withdrawals", _GMWB | {"withdrawals_per_year": 2}),
        "Withdrawals, yearly gmwb, Hull-White": (hybrid, "withdrawals", _GMWB),
        "Surrender, 20-year premium, Hull-White": (hybrid, "surrender", {"guarantee": "premium", "term": 20}),
        "Surrender, glwb with step-ups, Hull-White": (hybrid, "surrender", _GLWB),
        "Surrender, 20-year max, Hull-White": (
            hybrid,
            "surrender",
            {"guarantee": "max", "term": 20, "rollup_rate": 0.01},
        ),
    }
    click.echo(f"\n{'One fair fee under optimal behaviour':46}{'Fee, bp':>9}{'First run':>11}{'Median':>10}")
    for name, (assumptions, choice, terms) in cases.items():
        book = dp.read_policies(pl.DataFrame(_NEW | terms), assumptions.valuation_date)
        penalty = 0.1 if choice == "withdrawals" else None
        solve = functools.partial(behaviour.fair_fee, book, assumptions, choice, penalty=penalty)
        first, median = seconds(solve), medians({name: functools.partial(seconds, solve)}, rounds)[name]
        click.echo(f"  {name:44}{1e4 * solve().fee[0]:9.2f}{first:9.1f} s{median:8.2f} s")
