"""The grid of accounts: an empty one, and then many in even steps of the logarithm."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

Level: TypeAlias = tuple[ArrayLike, ArrayLike]
"""Its place, and its weight."""

_UNSEEN_KINK = 0.5 - 12**-0.5  # At this place in a cell, the trapezoidal rule has no error of second order.


class Grid(NamedTuple):
    """Its spacing is that of the logarithms."""

    accounts: Array
    spacing: Array

    def aligned(self, kink: Array) -> "Grid":
        """Moved by less than a cell, so that sums over it are accurate in spite of a kink at that account."""
        place = jnp.log(jnp.maximum(kink, self.accounts[1]) / self.accounts[1]) / self.spacing
        return self._replace(accounts=self.accounts * jnp.exp(self.spacing * ((place - _UNSEEN_KINK) % 1.0)))


def interpolate(grid: Grid, table: Array, levels: Sequence[Level], accounts: Array) -> Array:
    """A table [level, account, rate] at some accounts [row, column], each in a weighted sum of levels.

    It is cubic in the account, and linear below the grid and above it.
    """
    size, lowest = len(grid.accounts), grid.accounts[1]
    cell = jnp.floor(jnp.log(jnp.maximum(accounts, lowest) / lowest) / grid.spacing) + 1
    first = jnp.clip(cell - 1, 1, size - 4)
    nodes = jnp.exp(grid.spacing * jnp.arange(4.0))
    ratio = accounts / (lowest * jnp.exp((first - 1) * grid.spacing))
    is_below, is_above = accounts < lowest, ratio > nodes[3]
    beyond = (ratio - 1) / (nodes[3] - 1)
    inside = _lagrange(list(nodes), ratio)
    weights = (
        jnp.where(is_below, ratio, jnp.where(is_above, 1 - beyond, inside[0])),
        *(jnp.where(is_below | is_above, 0.0, weight) for weight in inside[1:3]),
        jnp.where(is_below, 1 - ratio, jnp.where(is_above, beyond, inside[3])),
    )
    start = first.astype(jnp.int32)
    places = start, start + 1, start + 2, jnp.where(is_below, 0, start + 3)
    rows = table.reshape(-1, table.shape[-1])
    return sum(
        (weight * share)[..., None] * rows.at[level * size + place].get(mode="promise_in_bounds")
        for level, share in levels
        for place, weight in zip(places, weights, strict=True)
    )  # type: ignore[return-value]


def between_levels(share: Array, levels: Array) -> list[Level]:
    """Cubic weights, for levels that fall evenly from a share of 1. The last stands for all lower shares."""
    place = jnp.clip((1 - share) / (1 - levels[-1]), 0.0, 1.0) * (len(levels) - 1)
    first = jnp.clip(jnp.floor(place) - 1, 0, len(levels) - 4)
    weights = _lagrange([0.0, 1.0, 2.0, 3.0], place - first)
    return [(first.astype(jnp.int32) + step, weight) for step, weight in enumerate(weights)]


def positive_part(gain: Array) -> Array:
    """max(gain, 0) on [level, account, rate], corrected beside each change of sign for the sums that follow.

    A kink at the place θ of a cell costs the trapezoidal rule its change of slope times (θ² - θ + 1/6) / 2. Without
    the correction, greeks would jump each time that the exercise boundary passes a node.
    """
    rise = jnp.pad(jnp.abs(gain[:, 3:] - gain[:, 1:-2]) / 2, ((0, 0), (2, 1), (0, 0)))
    is_near = jnp.abs(gain) < rise - 1e-100
    place = jnp.abs(gain) / jnp.where(is_near, rise, 1.0)
    return jnp.maximum(gain, 0.0) + jnp.where(is_near, rise * (1 - place) * (place**2 - place + 1 / 6) / 2, 0.0)


def _lagrange(nodes: Sequence[Array | float], point: Array) -> list[Array]:
    weights = []
    for own, node in enumerate(nodes):
        a, b, c = (other for place, other in enumerate(nodes) if place != own)
        weights.append((point - a) * (point - b) * (point - c) * (1 / ((node - a) * (node - b) * (node - c))))
    return weights
