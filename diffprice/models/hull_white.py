"""The Hull-White short rate."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffprice.numerics.exponentials import convolve_exponentials


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HullWhite:
    """The short rate: dr = (θ(t) - a·r) dt + σ dW, with θ such that the model reprices the discount curve.

    A bond with t years left has the volatility σ·B(t), where B(t) = (1 - exp(-a·t)) / a.

    Attributes:
        mean_reversion: a, which may be 0 or negative.
        volatility: σ, in units of the rate: 0.01 is 100 basis points a year.
    """

    mean_reversion: ArrayLike
    volatility: ArrayLike


def duration_integral(model: HullWhite, time: ArrayLike) -> Array:
    """The integral of B from 0 to `time`."""
    return convolve_exponentials((0.0, 0.0, jnp.negative(model.mean_reversion)), time)


def squared_duration_integral(model: HullWhite, time: ArrayLike) -> Array:
    """The integral of B² from 0 to `time`."""
    decay = jnp.negative(model.mean_reversion)
    return 2 * convolve_exponentials((0.0, 0.0, decay, 2 * decay), time)
