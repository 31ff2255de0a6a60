"""Futures and puts on a fund's index, and the value of any hedge instrument on a book's own assumptions."""

from dataclasses import dataclass, field

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffprice.errors import InputError
from diffprice.instruments.hull_white import hull_white_price
from diffprice.instruments.linear import Swap, present_value
from diffprice.instruments.options import Swaption
from diffprice.models.assumptions import Assumptions, all_funds
from diffprice.models.funds import EQUITY
from diffprice.models.hybrid import hybrid_put
from diffprice.numerics.trees import pytree


@pytree
@dataclass(frozen=True)
class IndexFuture:
    """Buys the fund at the time `expiry` for `price`, where today's level is 1. It is valued as a forward."""

    expiry: ArrayLike
    price: ArrayLike
    fund: str = field(default=EQUITY, metadata={"static": True})


@pytree
@dataclass(frozen=True)
class IndexPut:
    """The right to sell the fund at the time `expiry` for `strike`, where today's level is 1."""

    expiry: ArrayLike
    strike: ArrayLike
    fund: str = field(default=EQUITY, metadata={"static": True})


def market_value(
    instrument: IndexFuture | IndexPut | Swap | Swaption, assumptions: Assumptions, level: ArrayLike = 1.0
) -> Array:
    """The instrument's value under the models that value the book, with its fund at `level`."""
    curve, funds = assumptions.discount_curve(), all_funds(assumptions)
    if isinstance(instrument, Swap):
        return present_value(instrument, curve)
    if isinstance(instrument, Swaption):
        return hull_white_price(instrument, curve, assumptions.hull_white)
    if instrument.fund not in funds:
        raise InputError(f"The fund {instrument.fund!r} is not in the assumptions. Use one of {', '.join(funds)}.")
    if isinstance(instrument, IndexFuture):
        return jnp.asarray(level, float) - curve.discount_factor(instrument.expiry) * instrument.price
    return hybrid_put(
        curve, assumptions.hull_white, funds[instrument.fund], level, instrument.strike, instrument.expiry
    )
