"""The life annuity that a policy can buy at maturity, priced on each path's curve."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from diffprice.numerics.elementary import exp


class Annuity(NamedTuple):
    """By date. Its price is Σ value · exp(-duration · x), where x is the surprise in the short rate at maturity."""

    values: Array
    durations: Array


def make_annuity(
    survival: Array, bonds: tuple[Array, Array], anniversary: Array, start: Array, years: Array
) -> Annuity:
    """1 on the date in the place `start`, and on up to `years` later anniversaries, for as long as one lives."""

    def lowest(before: Array, now: Array) -> tuple[Array, Array]:
        return (jnp.where(now > before, before, now),) * 2

    alive, (log_prices, durations) = lax.scan(lowest, jnp.ones(()), survival)[1], bonds
    number = jnp.cumsum(anniversary)
    later = number - number[start]
    is_paid = (anniversary > 0) & (later >= 0) & (later <= jnp.maximum(years, 0.0))
    chances = jnp.where(is_paid, alive, 0.0) / jnp.maximum(alive[start], 1e-100)
    return Annuity(chances * exp(jnp.where(is_paid, log_prices, 0.0)), jnp.where(is_paid, durations, 0.0))


def payment_price(value: Array, duration: Array, surprise: Array) -> Array:
    """That of one of the payments."""
    return value * exp(-duration * surprise)


def life_annuity(annuity: Annuity | None, surprise: Array) -> Array:
    """The price on each path."""
    if annuity is None:
        return jnp.zeros_like(surprise)
    return payment_price(annuity.values[:, None], annuity.durations[:, None], surprise[None]).sum(0)
