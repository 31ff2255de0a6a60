"""The simulation beside a Numba one, and beside lifelib."""

import functools
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path

import click
import numpy as np
import polars as pl

import diffprice as dp
from diffprice.example import FOLDER
from diffprice.guarantees.contracts import BUILT_IN
from experiments.benchmark import numba_ratchet
from experiments.benchmark.timing import medians, run_command, seconds, show_times

_RATCHETS, _PATHS, _MIXED = 100_000, 4096, 190_000


def compare_ratchets(rounds: int) -> None:
    """Check that the totals agree, then print the times, and the times to the same standard error."""
    assumptions, policies = dp.example_assumptions(), dp.example_policies(_RATCHETS, guarantees=("ratchet", "max"))
    book, cycles = dp.read_policies(policies, assumptions.valuation_date), numba_ratchet.prepare(policies, assumptions)
    totals: dict[str, list[tuple[float, float]]] = {"numba": [], "ours": []}

    def rival() -> None:
        costs, error = numba_ratchet.guarantee_cost(cycles, _PATHS, len(totals["numba"]))
        totals["numba"].append((costs.sum(), error))

    def ours() -> None:
        result = dp.value(book, assumptions, paths=_PATHS, seed=len(totals["ours"]))
        totals["ours"].append(
            (np.asarray(result.guarantee_cost).sum(), float(result.total_standard_errors["guarantee_cost"]))
        )

    calls: dict[str, Callable[[], object]] = {
        "Numba, values alone": rival,
        "dp.value": ours,
        "dp.greeks": functools.partial(dp.greeks, book, assumptions, paths=_PATHS),
    }
    timers = {name: functools.partial(seconds, call) for name, call in calls.items()}
    first = {name: timer() for name, timer in timers.items()}
    later = medians(timers, rounds)
    (their_mean, their_error), (our_mean, our_error) = (
        (np.mean(np.array(runs)[:, 0]), np.sqrt(np.mean(np.array(runs)[:, 1] ** 2))) for runs in totals.values()
    )
    gap = abs(our_mean - their_mean) / np.hypot(our_error, their_error) * (rounds + 1) ** 0.5
    if not gap < 4:
        raise click.ClickException(f"The total differs from Numba's by {gap:.1f} standard errors.")

    steps, (their_time, our_time, greeks_time) = np.ceil(book.term).sum() * _PATHS, later.values()
    click.echo(f"\n{_RATCHETS:,} ratchets on {_PATHS:,} paths. The totals agree within {gap:.1f} standard errors.")
    show_times("Simulation", "Numba", first, later)
    click.echo(
        f"  Billion policy-path-years a second: {steps / our_time / 1e9:.2f}, Numba {steps / their_time / 1e9:.2f}."
    )
    click.echo(f"  Value and all greeks, over value alone: {greeks_time / our_time:.1f}.")
    shared_error = numba_ratchet.guarantee_cost(cycles, _PATHS, 0, shared=True)[1]
    click.echo(f"  Standard error of the total cost: {our_error / our_mean:.1e}, relative.")
    for label, error in {
        "fresh numbers for each anniversary": their_error,
        "one set for the book": shared_error,
    }.items():
        gain = their_time * error**2 / (our_time * our_error**2)
        click.echo(f"  Numba on {label}: {error / our_mean:.1e}. We reach the same error {gain:,.0f} times as fast.")


def compare_lifelib(rounds: int) -> None:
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


def run_mixed(scratch: Path) -> None:
    """A large book of all guarantees, by the command."""
    dp.example_policies(_MIXED, guarantees=tuple(BUILT_IN)).write_parquet(scratch / "mixed.parquet")
    arguments = ["value", scratch / "mixed.parquet", "--assumptions", FOLDER / "assumptions.toml", "--paths", 1024]
    click.echo(
        f"\n{_MIXED:,} policies of all {len(BUILT_IN)} guarantees on 1,024 paths, by diffprice value with greeks:"
    )
    for label in ("First", "Second"):
        run = run_command([*arguments, "--out", scratch / "out.parquet"], scratch)
        click.echo(f"  {label} run: {run.seconds:.0f} s, and {run.peak_bytes / 1e9:.2f} GB at the peak.")
