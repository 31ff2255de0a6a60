"""Arguments that have no result."""

import jax.numpy as jnp
from jax import Array

from diffprice.errors import InputError
from diffprice.numerics.trees import is_traced


def require(holds: Array, message: str) -> Array:
    """A factor of 1 for a result. A condition that fails raises, or, if it is traced and so cannot, makes that NaN."""
    if not is_traced(holds) and not holds.all():
        raise InputError(message)
    return jnp.where(holds, 1.0, jnp.nan)
