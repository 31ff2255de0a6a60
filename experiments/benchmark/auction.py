"""A large day-ahead auction."""

import functools

import click
import numpy as np

from diffprice import microstructure as ms
from experiments.benchmark.timing import medians, seconds

_BIDS, _BLOCKS = 100_000, 2000


def run(rounds: int) -> None:
    """Time a day of step, linear and block bids."""
    random, is_block = np.random.default_rng(0), np.arange(_BIDS) < _BLOCKS
    hour, price = random.integers(1, 25, _BIDS), random.normal(60, 30, _BIDS).round(1)
    bids = ms.Bids(
        hour=hour,
        sells=random.random(_BIDS) < 0.5,
        price=price,
        volume=random.uniform(0.1, 50, _BIDS).round(1),
        price_to=price + np.where(is_block, 0, random.choice([0, 5], _BIDS)),
        last_hour=np.where(is_block, random.integers(hour, 25), -1),
    )
    clear = functools.partial(ms.clear_auction, bids)
    time = medians({"auction": functools.partial(seconds, clear)}, rounds)["auction"]
    excluded = len(clear().excluded)
    click.echo(f"\n{_BIDS:,} bids, with {_BLOCKS:,} blocks of which {excluded:,} are excluded, clear in {time:.2f} s.")
