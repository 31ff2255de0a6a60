"""Inverse Gaussian variables as smooth, increasing functions of normal shocks.

Such a variable with mean 1 is U = exp(s·t), where s is its standard deviation. Then q = (U - 1) / (s·√U) has the
distribution function Φ(q) + φ(q)·R(√(q² + 4/s²)), with Mills' ratio R. The usual sampler chooses between two roots at
random, which would leave its derivatives biased.
"""

import jax.numpy as jnp
from jax import Array, lax

from diffprice.numerics.elementary import exp, log
from diffprice.numerics.exponentials import integrate_exponential
from diffprice.numerics.normal import mills_ratio, normal_cdf, normal_density, scaled_normal_cdf

_ITERATIONS = 4
_FURTHEST = 7.0


def inverse_gaussian(shock: Array, deviation: Array) -> tuple[Array, Array]:
    """U at the same quantile as the `shock`, and (U - 1) / s, which tends to the shock as s does to 0."""
    shock, deviation = jnp.clip(shock, -_FURTHEST, _FURTHEST), deviation + 1e-11
    sign, held = jnp.where(shock < 0, 1.0, -1.0), lax.stop_gradient(deviation)
    wanted = normal_cdf(sign * shock)

    def place_of(q: Array) -> Array:
        size = jnp.abs(held * q) / 2
        return jnp.sign(q) * 2 * log(size + jnp.sqrt(size * size + 1)) / held

    lowest, highest = place_of(-jnp.sqrt(jnp.minimum(shock, 0.0) ** 2 + 1.5)), place_of(shock + 0.01)
    most_shift = jnp.where(shock < 0, 0.675 / (1 - 0.5 * shock), 0.675 + 0.7 * shock)
    guess = place_of(shock - held * most_shift / (2 * most_shift + held))

    def improve(_: Array, place: Array) -> Array:
        """The log of either tail is concave in t, so Newton's method cannot fail."""
        q, across, slope = _coordinates(place, held)
        density = normal_density(q)
        tail = jnp.maximum(scaled_normal_cdf(sign * q, 1.0, density) + sign * density * mills_ratio(across), 1e-300)
        return jnp.clip(place - sign * log(tail / wanted) * tail / (density * slope), lowest, highest)

    # A last step gives the derivative of the implicit function.
    place = lax.fori_loop(0, _ITERATIONS, improve, guess)
    q, across, slope = _coordinates(place, deviation)
    density = normal_density(q)
    miss = sign * (normal_cdf(sign * q) - wanted) + density * mills_ratio(across)
    place = jnp.clip(place - miss / lax.stop_gradient(density * slope), lowest, highest)
    return exp(deviation * place), integrate_exponential(deviation, place)


def _coordinates(place: Array, deviation: Array) -> tuple[Array, Array, Array]:
    """At t: q, √(q² + 4/s²), and the density of t over φ(q)."""
    falling = exp(-deviation * place / 2)
    return integrate_exponential(deviation, place) * falling, (falling + 1 / falling) / deviation, falling
