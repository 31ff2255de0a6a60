"""The simulation beside lifelib's savings model."""

import functools
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path

import click
import numpy as np
import polars as pl

import diffprice as dp
from experiments.benchmark.timing import medians, seconds, show_times


def compare(rounds: int) -> None:
    """lifelib's nine model points, both simulated."""
    import lifelib
    import modelx

    model = modelx.read_model(Path(lifelib.__file__).parent / "libraries" / "savings" / "CashValue_ME_EX1")
    points = model.Projection.model_point_table = model.Projection.model_point_moneyness
    costs: list[np.ndarray] = []

    def rival() -> float:
        model.clear_all()
        start = time.perf_counter()
        costs[:] = [model.Projection.pv_claims_over_av("MATURITY").reshape(len(points), -1)]
        return time.perf_counter() - start

    assumptions = dp.Assumptions(
        valuation_date=date(2021, 12, 31),
        curve=dp.DiscountCurve.flat(0.02),
        hull_white=dp.HullWhite(0.0, 0.0),
        equity=dp.Equity(0.03),
        mortality=dp.MortalityBySex(),
    )
    names = {"age": "age_at_entry", "term": "policy_term", "count": "policy_count"}
    names |= {"account_value": "premium_pp", "guarantee_base": "sum_assured"}
    frame = pl.DataFrame({ours: points[theirs].to_numpy() for ours, theirs in names.items()}).with_row_index(
        "policy_id"
    )
    book = dp.read_policies(
        frame.with_columns(sex=pl.lit("M"), guarantee=pl.lit("premium")), assumptions.valuation_date
    )
    value = functools.partial(dp.value, book, assumptions, paths=10_000, method="simulation")

    timers: dict[str, Callable[[], float]] = {"lifelib, 120 monthly steps": rival}
    timers["dp.value, 10 exact yearly steps, no control"] = functools.partial(seconds, value)
    first = {name: timer() for name, timer in timers.items()}
    gap = np.max(np.abs(costs[0].mean(1) - np.asarray(value().guarantee_cost)) / (costs[0].std(1) / 100))
    if not gap < 4:
        raise click.ClickException(f"A cost differs from lifelib's by {gap:.1f} of its standard errors.")
    click.echo(f"\nCashValue_ME_EX1 on 10,000 paths. The costs agree within {gap:.1f} of lifelib's standard errors.")
    show_times("Nine model points", "lifelib", first, medians(timers, rounds))
