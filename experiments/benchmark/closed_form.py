"""The closed form beside the Numba baseline."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import jax
import numpy as np
import polars as pl

import diffprice as dp
from diffprice.example import FOLDER
from experiments.benchmark import numba_gmab
from experiments.benchmark.timing import CommandRun, medians, run_command, seconds, show_times

_COMMAND = "diffprice value, Parquet to Parquet with greeks"


def compare(size: int, rounds: int, scratch: Path) -> None:
    """Check that the results agree, then print the times and their ratios."""
    assumptions, policies = dp.example_assumptions(), dp.example_policies(size)
    policies.write_parquet(scratch / "book.parquet")
    book = dp.read_policies(scratch / "book.parquet", assumptions.valuation_date)
    arguments = ["value", scratch / "book.parquet", "--assumptions", FOLDER / "assumptions.toml"]
    runs: list[CommandRun] = []

    def command() -> float:
        runs.append(run_command([*arguments, "--out", scratch / "results.parquet"], scratch))
        return runs[-1].seconds

    calls: dict[str, Callable[[], Any]] = {
        "Numba, values alone": _baseline(policies, assumptions),
        "dp.value": functools.partial(dp.value, book, assumptions),
        "dp.greeks": functools.partial(dp.greeks, book, assumptions),
    }
    timers: dict[str, Callable[[], float]] = {name: functools.partial(seconds, call) for name, call in calls.items()}
    timers[_COMMAND] = command
    first = {name: timer() for name, timer in timers.items()}

    expected, *results = (call() for call in calls.values())
    ours = [*map(vars, results), pl.read_parquet(scratch / "results.parquet")]
    gap = _largest_gap(expected, ours, np.asarray(book.account_value * book.count))
    if not gap < 1e-9:
        raise click.ClickException(f"The results differ from Numba's by {gap:.1e} of the account.")
    click.echo(f"{size:,} policies, {int(np.ceil(book.term).sum()):,} anniversaries.")
    click.echo(f"Costs and fees agree with Numba's to {gap:.0e} of the account.")

    show_times("The main job", "Numba", first, medians(timers, rounds))
    peaks = runs[0].peak_bytes / 1e9, max(run.peak_bytes for run in runs[1:]) / 1e9
    click.echo(f"  The command's peak memory: {peaks[0]:.2f} GB at first, then {peaks[1]:.2f} GB.")
    click.echo(f"  diffprice --help: {run_command(['--help'], scratch).seconds:.2f} s.")

    others = {"Numba, values alone": timers["Numba, values alone"]}
    others |= {name: functools.partial(seconds, call) for name, call in _variations(policies, assumptions).items()}
    show_times(
        "Other work, on the same policies",
        "Numba",
        {name: timer() for name, timer in others.items()},
        medians(others, 3),
    )


def _baseline(policies: pl.DataFrame, assumptions: dp.Assumptions) -> Callable[[], Any]:
    laws = [dataclasses.astuple(law)[:5] for law in vars(assumptions.mortality).values()]
    arguments = numba_gmab.prepare(
        {column.name: column.to_numpy() for column in policies},
        lambda times: np.asarray(assumptions.discount_curve().discount_factor(times)),
        dataclasses.astuple(assumptions.hull_white),
        dataclasses.astuple(assumptions.equity),
        laws,
    )
    return functools.partial(numba_gmab.value, *arguments)


def _largest_gap(expected: tuple[np.ndarray, np.ndarray], results: list[Any], account: np.ndarray) -> float:
    ours = np.array([[np.asarray(result[name]) for name in ("guarantee_cost", "fee_income")] for result in results])
    return float(np.max(np.abs(ours - np.array(expected)) / account))


def _variations(policies: pl.DataFrame, assumptions: dp.Assumptions) -> dict[str, Callable[[], Any]]:
    today = assumptions.valuation_date
    maturities = np.datetime64(today) + np.rint(policies["term"].to_numpy() * 365).astype("timedelta64[D]")
    jitter = np.random.default_rng(1).uniform(0, 1 / 365, len(policies))
    book, dated, scattered = (
        dp.read_policies(frame, today)
        for frame in (
            policies,
            policies.drop("term").with_columns(maturity_date=maturities),
            policies.with_columns(pl.col("term") - jitter),
        )
    )
    rates = pl.read_csv(FOLDER / "avoe_2005r.csv")
    laws = dp.MortalityBySex(*(dp.LifeTable(rates[name].to_numpy()) for name in ("q_female", "q_male")))
    tabled = dataclasses.replace(assumptions, mortality=laws)
    return {
        "dp.read_policies, then dp.value": lambda: dp.value(dp.read_policies(policies, today), assumptions),
        "dp.value, maturity dates": lambda: dp.value(dated, assumptions),
        "dp.value, life tables": lambda: dp.value(book, tabled),
        "dp.greeks, life tables": lambda: dp.greeks(book, tabled),
        "dp.value, no two terms alike": lambda: dp.value(scattered, assumptions),
        "dp.greeks, no two terms alike": lambda: dp.greeks(scattered, assumptions),
        "dp.fair_fee": lambda: dp.fair_fee(book, assumptions),
        "jax.grad of dp.value": lambda: jax.grad(lambda a: dp.value(book, a).net_liability.sum())(assumptions),
    }
