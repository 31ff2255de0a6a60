"""Prices of new policies."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.guarantees.contracts import uses
from diffprice.guarantees.riders import BUILT_IN
from diffprice.io.policies.reading import read_policies
from diffprice.models.assumptions import Assumptions
from diffprice.portfolio.fees import fair_fee
from diffprice.portfolio.simulation.sampling import PATHS
from diffprice.portfolio.valuation import value

_AXES = ("sex", "rollup_rate", "age", "term")


def price(
    assumptions: Assumptions,
    *,
    ages: Sequence[float] = (30, 40, 50, 60, 70),
    terms: Sequence[float] = (5, 10, 15, 20, 30),
    rollup_rates: Sequence[float] = (0.0, 0.01, 0.02),
    sexes: Sequence[str] = ("F", "M"),
    guarantee: str = "rollup",
    premium: float = 1000.0,
    paths: int = PATHS,
    seed: int = 0,
    **columns: Any,
) -> pl.DataFrame:
    """A row for each new policy of a grid, with its `value`, its `guarantee_cost` and its lowest `fair_fee`.

    The account and the guarantee start at the `premium`. Further `columns` of the policy file, such as `fee` or
    `lapse_rate`, apply to all. Where no fee can pay for the guarantee, `fee_exists` is false and the fee is null.

    >>> import diffprice as dp
    >>> prices = dp.price(dp.example_assumptions(), ages=[45], terms=[20], rollup_rates=[0, 0.03], sexes=["F"])
    >>> prices["fair_fee"].round(4).to_list()
    [0.0136, None]
    """
    rates = (0.0,) if guarantee in BUILT_IN and not uses(BUILT_IN[guarantee], "rollup_rate") else rollup_rates
    rows = list(itertools.product(sexes, *(map(float, axis) for axis in (rates, ages, terms))))
    if not rows:
        raise InputError("The grid is empty. Give at least one age, term, roll-up rate and sex.")
    grid = pl.DataFrame(rows, _AXES, orient="row").unique(maintain_order=True)
    common = {"guarantee": guarantee, "account_value": premium, "guarantee_base": premium, "duration": 0} | columns
    frame = grid.with_row_index("policy_id", 1).with_columns(**{name: pl.lit(cell) for name, cell in common.items()})
    try:
        book = read_policies(frame, assumptions.valuation_date)
    except InputError as error:
        raise InputError(str(error).replace("the data frame", "The grid of new policies")) from None

    worth, fees = value(book, assumptions, paths=paths, seed=seed), fair_fee(book, assumptions, paths=paths, seed=seed)
    results = {
        "value": worth.value,
        "guarantee_cost": worth.guarantee_cost,
        "fair_fee": fees.fee,
        "fee_exists": fees.exists,
    }
    if np.any(worth.simulated):
        results |= {f"{name}_standard_error": worth.standard_errors[name] for name in ("value", "guarantee_cost")}
        results["fair_fee_standard_error"] = fees.standard_error
    table = grid.with_columns(**{name: np.asarray(column) for name, column in results.items()})
    return table.with_columns(fair_fee=pl.when("fee_exists").then("fair_fee"))
