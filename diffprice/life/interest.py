"""Interest as actuaries give it."""

from typing import TypeAlias

import jax.numpy as jnp
from jax.typing import ArrayLike

from diffprice.errors import InputError
from diffprice.market.curves import DiscountCurve
from diffprice.numerics.checks import require
from diffprice.numerics.trees import as_float64

Interest: TypeAlias = DiscountCurve | ArrayLike


def curve_of(interest: Interest) -> DiscountCurve:
    """A curve as it is, or the flat one of an annual effective rate."""
    if isinstance(interest, DiscountCurve):
        return as_float64(interest)
    rate = jnp.asarray(interest, float)
    if rate.ndim:
        raise InputError("Interest is one annual rate or a DiscountCurve. For several rates use jax.vmap.")
    valid = require((rate > -1) & (rate <= 1), "An annual rate must be above -1 and at most 1. Write 5% as 0.05.")
    return as_float64(DiscountCurve.flat(jnp.log1p(rate) * valid))
