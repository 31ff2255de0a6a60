"""A put with a smile, as Black's put plus Lewis' integral of the difference of their characteristic functions.

With k the log of the asset over the strike, both as present values, the difference is

    √(asset · strike) / π · Re ∫₀^∞ exp(iuk) · (M_Black(u) - M(u)) / (u² + ¼) du,   M(u) = E[exp((½ + iu)·X)].

On the real axis that can oscillate and hardly decay. So the path is a ray that leans to the side on which it decays, as
Andersen and Lake propose. The trapezoid rule, on nodes that are even in log u, then has an error near 1e-10.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffprice.models.black_scholes import standardised_put
from diffprice.models.heston import Heston, log_moment, mean_variance
from diffprice.numerics.precision import cast

ANGLE = math.pi / 11
# On the side that the correlation makes thin, a leaning ray first grows. So many deviations out it stays on the axis,
# and further out still both models' options are worth nothing.
MOST_AGAINST, _WORTHLESS = 3.0, 9.0
_LEAST_VARIANCE = 1e-20


def trapezoid(first: float, last: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Distances along the ray, times the standard deviation, and their weights. They crowd towards 0."""
    places = np.arange(first, last, step)
    nodes = 0.1 * np.exp(places - np.exp(-places))
    return nodes, nodes * (1 + np.exp(-places)) * step / math.pi


NODES, WEIGHTS = trapezoid(-3, 11.7, 0.08)


class Expiry(NamedTuple):
    """All that puts with one expiry share. Each number has the same shape."""

    time: Array
    own_variance: Array  # That of the log fund without its Heston factor.
    heston: Heston

    @property
    def variance(self) -> Array:
        """The expected one in all, which Black's put gets."""
        return jnp.maximum(self.own_variance + mean_variance(self.heston, self.time), _LEAST_VARIANCE)


def expiry_of(heston: Heston, time: Array, own_variance: Array) -> Expiry:
    """With the parameters in the shape of the times."""
    return Expiry(time, own_variance, jax.tree.map(lambda number: jnp.full_like(time, number), heston))


def side_of(expiry: Expiry, log_moneyness: Array) -> tuple[Array, Array]:
    """The way that each ray leans, as 1, 0 or -1, and whether the integral matters at all."""
    heston = expiry.heston
    inflow = heston.initial_variance + heston.reversion * heston.long_variance * expiry.time
    side = jnp.where(log_moneyness * heston.variance_volatility >= heston.correlation * inflow, 1.0, -1.0)
    against = -side * log_moneyness / jnp.sqrt(expiry.variance)
    return jnp.where(against > MOST_AGAINST, 0.0, side), against <= _WORTHLESS


def log_moments(expiry: Expiry, variance: Array, frequency: Array) -> tuple[Array, Array, Array]:
    """The log of M for Black's model with that `variance`, the log of ours, and u² + ¼, with nodes on a last axis."""
    expiry, variance = jax.tree.map(lambda number: number[..., None], (expiry, variance))
    square = frequency * frequency + 0.25
    ours = log_moment(expiry.heston, expiry.time, frequency) - square * expiry.own_variance.astype(complex) / 2
    return -square * variance.astype(complex) / 2, ours, square


def lewis_put(expiry: Expiry, asset: Array, strike: Array, log_moneyness: Array) -> Array:
    """From the present values of the asset and the strike, and the log of their ratio. It works in float64."""
    dtype, (expiry, asset, strike, log_moneyness) = asset.dtype, cast((expiry, asset, strike, log_moneyness))
    variance = lax.stop_gradient(expiry.variance)  # The result is the same for any.
    deviation, (side, matters) = jnp.sqrt(variance), side_of(expiry, log_moneyness)
    ray = (jnp.exp(1j * (ANGLE * side).astype(complex)) / deviation.astype(complex))[..., None]
    nodes, weights = (np.expand_dims(own, tuple(range(side.ndim))).astype(complex) for own in (NODES, WEIGHTS))
    black, ours, square = log_moments(expiry, variance, ray * nodes)
    shift = (0.5 + 1j * ray * nodes) * log_moneyness.astype(complex)[..., None]
    integral = ((_exp(black + shift) - _exp(ours + shift)) / square * ray * weights).real.sum(-1)
    put = standardised_put(*jnp.broadcast_arrays(asset, strike, deviation, log_moneyness / deviation))
    return (put + jnp.where(matters, strike * integral, 0.0)).astype(dtype)


def _exp(x: Array) -> Array:
    """0 where it underflows, even if the angle is beyond what a sine can take."""
    is_gone = x.real < -700
    return jnp.where(is_gone, 0.0, jnp.exp(jnp.where(is_gone, 0.0, x)))
