"""The basis of each group of a book."""

import dataclasses
import functools
import logging

import jax
from jax import lax

from diffprice.models.assumptions import Assumptions, Basis, all_funds, basis_of
from diffprice.models.heston import heston_of
from diffprice.models.markets import model_for
from diffprice.numerics.precision import Precision
from diffprice.numerics.trees import is_traced
from diffprice.portfolio.book import Book


def bases_of(book: Book, assumptions: Assumptions, precision: Precision, skip: bool) -> list[Basis]:
    """In the order of the roster's `groups`, each with the table that its market model finds enough."""

    @functools.cache
    def table_length(name: str) -> int | None:
        if skip or not heston_of(all_funds(assumptions)[name]) or not book._roster.has_twin.any():
            return None
        fund = basis_of(assumptions, "F", name).equity
        market = Basis(None, assumptions.hull_white, fund, None, (), "continuous")  # type: ignore[arg-type]
        if is_traced(market := jax.tree.map(lax.stop_gradient, jax.device_put(market))):
            return None  # Under `jit` and `vmap` nothing is known of its numbers.
        length = model_for(fund).table_length(market)
        if length is None:
            _say_that_it_is_slow(name)
        return length

    return [
        dataclasses.replace(basis_of(assumptions, sex, fund, precision), table_length=table_length(fund))
        for sex, fund in book._roster.groups
    ]


@functools.cache
def _say_that_it_is_slow(name: str) -> None:
    logging.getLogger("diffprice").warning(
        "The smile of %s is too sharp for a table, so each put takes its own integral, which is far slower. "
        "A volatility of the fund's own, such as 0.05, or a correlation further from ±1 would smooth it.",
        name,
    )
