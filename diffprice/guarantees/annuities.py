"""The life annuity that a policy can buy at maturity, priced on each path's curve."""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from diffprice.numerics.elementary import exp


class Annuity(NamedTuple):
    """By date. Its price is Σ value · exp(-duration · x), where x is the surprise in the short rate at maturity."""

    values: Array
    durations: Array


Prices: TypeAlias = tuple[Array, ...]
"""By path, those of a policy's annuities. A rule that asks for none has none."""


def make_annuities(
    survival: tuple[Array, ...], bonds: tuple[Array, Array], anniversary: Array, start: Array, years: Array
) -> tuple[Annuity, ...]:
    """One for each life, and with two lives a third that pays while both are alive.

    Each pays 1 on the date in the place `start`, and on up to `years` later anniversaries.
    """

    def lowest(before: Array, now: Array) -> tuple[Array, Array]:
        return (jnp.where(now > before, before, now),) * 2

    (log_prices, durations), number = bonds, jnp.cumsum(anniversary)
    later = number - number[start]
    is_paid = (anniversary > 0) & (later >= 0) & (later <= jnp.maximum(years, 0.0))
    curves = (lax.scan(lowest, jnp.ones(()), own)[1] for own in survival)
    chances = [jnp.where(is_paid, alive, 0.0) / jnp.maximum(alive[start], 1e-100) for alive in curves]
    if len(chances) == 2:
        chances.append(chances[0] * chances[1])
    prices = exp(jnp.where(is_paid, log_prices, 0.0))
    return tuple(Annuity(own * prices, jnp.where(is_paid, durations, 0.0)) for own in chances)


def payment_price(value: Array, duration: Array, surprise: Array) -> Array:
    """That of one of the payments."""
    return value * exp(-duration * surprise)


def prices_of(annuities: tuple[Annuity, ...], surprise: Array) -> Prices:
    """On each path."""
    return tuple(payment_price(own.values[:, None], own.durations[:, None], surprise[None]).sum(0) for own in annuities)
