"""Black-Scholes with Hull-White rates."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffprice.market.curves import DiscountCurve
from diffprice.models.black_scholes import Equity, black_put
from diffprice.models.hull_white import HullWhite, duration_integral, integrated_rate_variance
from diffprice.models.term_structure import integrate, product_steps, shifted, steps


def hybrid_variance(hull_white: HullWhite, equity: Equity, time: ArrayLike, since: Array | None = None) -> Array:
    """The variance of log S(T): the integral from 0 to T of σ(u)² + 2ρ·σ(u)·σᵣ(u)·B(T - u) + σᵣ(u)²·B(T - u)².

    With `since`, the integral starts there: it is the variance as seen from that later time.

    >>> variance = hybrid_variance(HullWhite(0.00883, 0.00526), Equity(0.25, 0.75), 20.0)
    >>> round(float(variance / 20) ** 0.5, 4)
    0.2904
    """
    starts, levels = steps(equity.volatility)
    fund = integrate(starts, levels**2, lambda left: left, time, since)
    both = product_steps(equity.volatility, hull_white.volatility)
    cross = integrate(*both, lambda left: duration_integral(hull_white, left), time, since)
    return fund + 2 * cross * equity.rate_correlation + integrated_rate_variance(hull_white, time, since)


def hybrid_deviation(hull_white: HullWhite, equity: Equity, time: ArrayLike) -> Array:
    """The square root of `hybrid_variance`, with finite derivatives where that is 0."""
    # Too small to change any other volatility, the shift gives a volatility of 0 its derivative from the right.
    variance = hybrid_variance(hull_white, Equity(shifted(equity.volatility, 1e-30), equity.rate_correlation), time)
    return jnp.where(variance <= 0, 0.0, jnp.sqrt(jnp.where(variance <= 0, 1.0, variance)))


def hybrid_put(
    curve: DiscountCurve, hull_white: HullWhite, equity: Equity, spot: ArrayLike, strike: ArrayLike, time: ArrayLike
) -> Array:
    """A European put on the fund. For a fund that pays a yield q, pass spot · exp(-q · time).

    >>> round(float(hybrid_put(DiscountCurve.flat(0.02), HullWhite(0.04, 0.007), Equity(0.2), 100.0, 100.0, 10.0)), 3)
    14.896
    """
    return black_put(spot, curve.discount_factor(time) * strike, hybrid_deviation(hull_white, equity, time))
