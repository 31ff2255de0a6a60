"""Discount curves."""

from dataclasses import dataclass, replace
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffprice.errors import InputError
from diffprice.numerics.interpolation import interpolate, segment
from diffprice.numerics.trees import is_traced, pytree


@pytree
@dataclass(frozen=True)
class DiscountCurve:
    """Continuous zero rates at increasing, positive pillar times.

    The log discount factor is linear between pillars, and from 0 at time 0. The last forward rate holds for ever.

    >>> curve = DiscountCurve.from_discount_factors([1.0, 3.0], [0.99, 0.95])
    >>> round(float(curve.discount_factor(2.0)), 6)
    0.969794
    """

    times: ArrayLike
    zero_rates: ArrayLike

    @classmethod
    def flat(cls, rate: ArrayLike) -> Self:
        """One continuous rate for all maturities."""
        return cls(np.ones(1), (jnp if is_traced(rate) else np).asarray(rate, dtype=float).reshape(1))

    @classmethod
    def from_discount_factors(cls, times: ArrayLike, discount_factors: ArrayLike) -> Self:
        """The curve through the given factors, at increasing, positive times."""
        if is_traced(times, discount_factors):
            return cls(jnp.asarray(times, float), -jnp.log(jnp.asarray(discount_factors)) / jnp.asarray(times, float))
        pillars, factors = np.asarray(times, float), np.asarray(discount_factors, float)
        if pillars.shape != factors.shape or not (np.all(np.diff(pillars, prepend=0) > 0) and np.all(factors > 0)):
            raise InputError("A curve needs increasing times after 0, and a positive discount factor for each.")
        return cls(pillars, -np.log(factors) / pillars)

    def log_discount_factor(self, time: ArrayLike) -> Array:
        """The logarithm of P(0, t)."""
        return interpolate(*self._knots(), time)

    def discount_factor(self, time: ArrayLike) -> Array:
        """P(0, t), today's price of 1 paid at `time`."""
        return jnp.exp(self.log_discount_factor(time))

    def zero_rate(self, time: ArrayLike) -> Array:
        """The continuous zero rate. Up to the first pillar it is constant, so it has a value at time 0 too."""
        later = jnp.maximum(time, jnp.asarray(self.times)[0] / 2)
        return -self.log_discount_factor(later) / later

    def forward_rate(self, time: ArrayLike) -> Array:
        """The instantaneous forward rate. At a pillar it is that of the period that ends there."""
        knots, values = self._knots()
        return (-jnp.diff(values) / jnp.diff(knots))[segment(knots, time)]

    def shifted(self, shift: ArrayLike) -> Self:
        """The curve with `shift` added to its zero rates: one number for all, or one for each pillar."""
        return replace(self, zero_rates=jnp.asarray(self.zero_rates) + shift)

    def _knots(self) -> tuple[Array, Array]:
        times = jnp.asarray(self.times, float)
        return jnp.pad(times, (1, 0)), jnp.pad(-times * jnp.asarray(self.zero_rates), (1, 0))


@pytree
@dataclass(frozen=True)
class AdjustedCurve(DiscountCurve):
    """A curve with a volatility adjustment, which a stress of rates leaves alone.

    Attributes:
        adjustments: The part of each zero rate that lies above the basic one. No value depends on them.
    """

    adjustments: ArrayLike
