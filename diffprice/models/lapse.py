"""Surrenders: how many, and what they are charged."""

from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffprice.numerics.trees import is_traced, pytree


@pytree
@dataclass(frozen=True, kw_only=True)
class Lapse:
    """Behaviour that all policies share. In each table by policy year, the last entry holds for all later years.

    Attributes:
        rates: By policy year, added to each policy's own `lapse_rate`.
        surrender_charges: By policy year, the share of a surrendered account that the insurer keeps.
        moneyness: Increasing ratios of the guaranteed amount to the account.
        factors: At each of those, a factor on the lapse rate: linear between them, and flat outside.
        stepped: Whether each factor instead holds from its ratio up to the next.
        jump: What is added to the rate in the policy year after the last with a surrender charge.
    """

    rates: ArrayLike | None = None
    surrender_charges: ArrayLike | None = None
    moneyness: tuple[float, ...] = field(default=(), metadata={"static": True})
    factors: ArrayLike | None = None
    stepped: bool = field(default=False, metadata={"static": True})
    jump: ArrayLike | None = None
    _shock: tuple[float, float] | None = field(default=None, repr=False)  # A stress: a factor, and the largest fall.

    def __post_init__(self) -> None:
        # To JAX a list is many leaves, and a static one cannot be hashed.
        object.__setattr__(self, "moneyness", tuple(self.moneyness))
        for name in ("rates", "surrender_charges", "factors"):
            if isinstance(table := getattr(self, name), list | tuple):
                object.__setattr__(self, name, (jnp if is_traced(table) else np).asarray(table, float))


def surrenders(lapse: Lapse | None, own_rate: Array, year: Array | np.ndarray) -> tuple[Array, Array | None]:
    """The lapse rate before any dynamic factor, and the surrender charge if there is one."""

    def entry(table: ArrayLike) -> Array:
        return jnp.asarray(table, float).at[year.astype(jnp.int32) - 1].get(mode="clip").astype(own_rate.dtype)

    if lapse is None:
        return own_rate, None
    rate = own_rate if lapse.rates is None else at_most_one(own_rate + entry(lapse.rates))
    if lapse._shock is not None:
        factor, largest_fall = (jnp.asarray(number, rate.dtype) for number in lapse._shock)
        rate = at_most_one(jnp.maximum(rate * factor, rate - largest_fall))
    return rate, None if lapse.surrender_charges is None else entry(lapse.surrender_charges)


def at_most_one(rate: Array) -> Array:
    """The rate, capped. At exactly 1 it keeps its derivative."""
    return jnp.where(rate > 1, 1.0, rate)


def dynamic_factor(moneyness: tuple[float, ...], stepped: bool, factors: tuple[Array, ...], ratio: Array) -> Array:
    """The factor on the lapse rate at a ratio of the guaranteed amount to the account."""
    total = factors[0]
    for low, high, before, after in zip(moneyness, moneyness[1:], factors, factors[1:], strict=False):
        passed = jnp.where(ratio >= high, 1.0, 0.0) if stepped else jnp.clip((ratio - low) / (high - low), 0.0, 1.0)
        total = total + (after - before) * passed
    return total
