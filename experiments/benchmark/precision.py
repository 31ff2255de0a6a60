"""What float32 costs in accuracy, and what it saves in time."""

import functools

import click
import jax
import numpy as np

import diffprice as dp
from diffprice.guarantees.riders import BUILT_IN
from experiments.benchmark.timing import medians, seconds

_RESULTS = ("guarantee_cost", "fee_income", "net_liability", "delta", "gamma", "vega", "rho")
_SIMULATED, _PATHS = 5000, 4096


def compare(size: int, rounds: int) -> None:
    """The closed form, and then the other guarantees on the same paths in both precisions."""
    _compare("closed-form policies", size, ("premium", "rollup"), rounds)
    others = tuple(name for name in BUILT_IN if name not in ("premium", "rollup"))
    _compare(f"simulated policies on {_PATHS:,} paths", min(size, _SIMULATED), others, 1)


def _compare(label: str, size: int, guarantees: tuple[str, ...], rounds: int) -> None:
    assumptions = dp.example_assumptions()
    book = dp.read_policies(dp.example_policies(size, guarantees=guarantees), assumptions.valuation_date)
    greeks = functools.partial(dp.greeks, book, assumptions, paths=_PATHS)
    calls = {"wide": functools.partial(greeks), "narrow": functools.partial(greeks, precision="float32")}
    wide, narrow = (call() for call in calls.values())
    times = medians({name: functools.partial(seconds, call) for name, call in calls.items()}, rounds)

    click.echo(f"\n{size:,} {label}. float32 takes {times['narrow'] / times['wide']:.2f} of float64's time.")
    click.echo(f"{'':16}{'Worst policy, of its size':>28}{'Total, relative':>18}{'In standard errors':>21}")
    amount = np.asarray(book.count) * np.maximum(book.account_value, book.guarantee_base)
    for name in _RESULTS:
        exact = np.asarray(getattr(wide, name))
        gap, error = np.asarray(getattr(narrow, name)) - exact, float(wide.total_standard_errors[name])
        in_errors = f"{abs(gap.sum()) / error:21.0e}" if error else ""
        click.echo(f"  {name:14}{np.max(np.abs(gap) / amount):28.1e}{abs(gap.sum() / exact.sum()):18.1e}{in_errors}")
    pairs = zip(*(jax.tree.leaves(result.sensitivities) for result in (narrow, wide)), strict=True)
    worst = max(np.max(np.abs(ours - exact)) / np.max(np.abs(exact)) for ours, exact in pairs if np.any(exact))
    click.echo(f"  The book's sensitivities, each of the largest of its kind: {worst:.1e}.")
