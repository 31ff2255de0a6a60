"""Who is left after a date. Deaths come first, and then a share of the living leave."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class InForce(NamedTuple):
    """The share of lives not yet dead, and the number of policies that would be in force if nobody died."""

    alive: Array
    staying: Array


def everyone(count: Array) -> InForce:
    """Today's."""
    return InForce(jnp.ones_like(count), count)


def decrement(before: InForce, survival: Array, exit_rate: Array) -> tuple[InForce, Array]:
    """Those left, and the share of lives that died. `survival` is the law's own from today, which may turn upward."""
    alive = jnp.where(survival > before.alive, before.alive, survival)
    return InForce(alive, before.staying * (1 - exit_rate)), before.alive - alive
