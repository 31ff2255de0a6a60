"""What a Heston factor costs, beside the flat model on the same books."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import diffprice as dp
from diffprice.guarantees.riders import BUILT_IN
from experiments.benchmark.timing import medians, seconds, show_times

_FUND = dp.HestonFund(0.08, 0.5, heston=dp.Heston(0.02, 0.045, 0.6, 0.45, -0.8))


def compare_closed_form(size: int, rounds: int) -> None:
    """Values, and then greeks."""
    for function in (dp.value, dp.greeks):
        _compare(
            f"dp.{function.__name__} of {size:,} closed-form policies", function, dp.example_policies(size), rounds
        )


def compare_simulation(size: int, rounds: int) -> None:
    """Greeks to a tolerance, so that a noisier model also pays for its further paths."""
    policies = dp.example_policies(size, guarantees=tuple(BUILT_IN))
    title = f"dp.greeks of {size:,} policies of all guarantees, to a tolerance of 0.0005"
    _compare(title, functools.partial(dp.greeks, tolerance=5e-4), policies, rounds)


def _compare(title: str, function: Callable[..., Any], policies: Any, rounds: int) -> None:
    flat = dp.example_assumptions()
    book = dp.read_policies(policies, flat.valuation_date)
    models = {"Flat": flat, "With a smile": dataclasses.replace(flat, equity=_FUND)}
    timers: dict[str, Callable[[], float]] = {
        name: functools.partial(seconds, functools.partial(function, book, own)) for name, own in models.items()
    }
    show_times(title, "flat", {name: timer() for name, timer in timers.items()}, medians(timers, rounds))
