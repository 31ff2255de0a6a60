"""Premiums and reserves beside actuarialmath."""

import functools
from collections.abc import Callable

import click
import numpy as np

from diffprice import life
from experiments.benchmark.timing import medians, seconds, show_times
from experiments.reproduce.life import SULT

_SAMPLE = 2000


def compare(size: int, rounds: int) -> None:
    """Endowments on the Standard Ultimate Life Table. actuarialmath values a sample, and its time is scaled up."""
    import actuarialmath

    random, table, sample = np.random.default_rng(0), actuarialmath.SULT(), min(size, _SAMPLE)
    # actuarialmath cuts a reserve's term short where the attained age plus the whole term passes 130.
    ages, terms = random.integers(20, 51, size), random.integers(5, 41, size)
    elapsed = random.integers(0, terms)
    policies = list(zip(ages[:sample].tolist(), terms[:sample].tolist(), elapsed[:sample].tolist(), strict=True))

    def rival() -> list[tuple[float, float]]:
        return [
            (table.net_premium(age, t=term, endowment=1), table.net_policy_value(age, t=time, n=term, endowment=1))
            for age, term, time in policies
        ]

    def ours() -> tuple[object, object]:
        contract, lives = life.LifeContract.endowment(1.0, terms), life.Life(SULT, ages)
        premiums = life.premium(contract, lives, 0.05)
        return premiums, life.reserve(contract, lives, 0.05, elapsed, premiums)

    timers: dict[str, Callable[[], float]] = {
        f"actuarialmath, scaled from {sample:,}": lambda: seconds(rival) * size / sample,
        "life.premium and life.reserve": functools.partial(seconds, ours),
    }
    first = {name: timer() for name, timer in timers.items()}
    gap = np.abs(np.array(ours()).T[:sample] - rival()).max()
    if not gap < 1e-6:
        raise click.ClickException(f"A premium or a reserve differs from actuarialmath's by {gap:.1e}.")
    click.echo(f"\n{size:,} endowments of 1. Premiums and reserves agree with actuarialmath's to {gap:.0e}.")
    show_times("Premiums and reserves", "theirs", first, medians(timers, rounds))
