import polars as pl
import pytest

import diffprice as dp


@pytest.fixture(scope="session")
def mixed():
    """The first half has a closed form. The ratchets fall on two anniversaries, so partitions share their paths."""
    ratchets = dp.example_policies(60, seed=2, guarantees=("ratchet", "premium"))
    term = pl.col("term").ceil() - 0.5 * (pl.int_range(60) % 2)
    ratchets = ratchets.with_columns(policy_id="R" + pl.col("policy_id"), term=term)
    return pl.concat([dp.example_policies(60, seed=1), ratchets])
