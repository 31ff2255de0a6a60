"""Gan and Valdez's benchmark: their 19 products as a user's contracts on one set of scenarios, beside Numba."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np
import polars as pl

import diffprice as dp
from diffprice.numerics.devices import cores
from experiments.benchmark import numba_gan_valdez
from experiments.benchmark.gan_valdez_data import made_up_market, made_up_policies
from experiments.benchmark.timing import medians, seconds, show_times
from experiments.reconcile.gan_valdez import in_months, read_book, read_market
from experiments.reconcile.gan_valdez_book import assumptions_of, book_of, fund_fees, scenarios_of, terms_of
from experiments.reconcile.gan_valdez_model import HORIZON, Market

_PATHS = 1000
_WARM_UP = 30_000  # Enough policies to run in strips, and so to compile the programs of any larger book.
_SAME = 1e-9  # Of the guarantee base.
_GREEKS = "dp.greeks: values, ten deltas and rho"


def compare(size: int, rounds: int, folder: Path | None) -> None:
    """Check that each policy's value agrees, then print the times. The greeks run once."""
    policies, market = _inputs(size, folder)
    terms, scenarios = terms_of(policies, market), scenarios_of(market, fund_fees(policies))
    assumptions, results = assumptions_of(market), dict[str, Any]()

    def timers(terms: pl.DataFrame) -> dict[str, Callable[[], float]]:
        book, prepared = book_of(terms), numba_gan_valdez.prepare(terms, market, scenarios)
        contenders: dict[str, Callable[[], Any]] = {
            "Numba: values": lambda: numba_gan_valdez.value(prepared)[0],
            "dp.value": lambda: dp.value(book, assumptions, scenarios=scenarios).net_liability,
            _GREEKS: lambda: dp.greeks(book, assumptions, scenarios=scenarios).net_liability,
        }

        def time(name: str) -> float:
            return seconds(lambda: results.update({name: np.asarray(contenders[name]())}))

        return {name: functools.partial(time, name) for name in contenders}

    first = {name: timer() for name, timer in timers(terms.head(_WARM_UP)).items()}
    whole = timers(terms)
    greeks = whole.pop(_GREEKS)
    later = medians(whole, rounds) | {_GREEKS: greeks()}

    theirs, *ours = results.values()
    gap = np.max(abs(np.array(ours) - theirs) / terms["guarantee_base"].to_numpy())
    if not gap < _SAME:
        raise click.ClickException(f"A net liability differs from Numba's by {gap:.1e} of its guarantee base.")
    source = "of Gan and Valdez's, repeated," if folder else "made up after Gan and Valdez's,"
    click.echo(f"\n{size:,} policies {source} on {scenarios.paths:,} paths of {HORIZON} months.")
    click.echo(f"Each net liability agrees within {gap:.0e} of its base. A first run compiles, on a part of the book.")
    months = 12 * terms["term"].to_numpy().sum() * scenarios.paths
    show_times(f"{months / 1e9:.3g} billion policy-path-months", "Numba", first, later)
    click.echo(f"  The greeks took {later[_GREEKS] * cores() / 3600:.3f} hours of one core.")


def _inputs(size: int, folder: Path | None) -> tuple[pl.DataFrame, Market]:
    if folder is None:
        return made_up_policies(size), made_up_market(_PATHS)
    theirs = in_months(read_book(folder)).sample(fraction=1.0, shuffle=True, seed=0)
    return theirs[np.arange(size) % len(theirs)].with_columns(recordID=pl.int_range(size)), read_market(folder)
