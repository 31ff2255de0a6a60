"""Paths from any market model."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffprice.models.market_model import MarketModel, MarketState, Paths
from diffprice.numerics.elementary import exp


def by_replicate(row: Any, replicates: int) -> Any:
    """A copy for each replicate, which broadcasts over its points. A derivative by this keeps the replicates apart."""
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf[..., None, None], (*leaf.shape, 1, replicates)), row)


def today(model: MarketModel, table: Any, shocks: Array) -> MarketState:
    """The first state, for shocks [step, factor, point, replicate]."""
    return model.start(jax.tree.map(lambda leaf: leaf[0], table), jnp.zeros(shocks.shape[2:]))


def paths_of(state: MarketState) -> Paths:
    """The market in a state. Path i belongs to replicate i modulo their number."""
    return Paths(*map(flat, (exp(state.log_deflator), exp(state.log_funds), state.surprise)))


def flat(by_point: Array) -> Array:
    """From [..., point, replicate] to [..., path]."""
    return by_point.reshape(*by_point.shape[:-2], -1)


def evolve(model: MarketModel, table: Any, shocks: Array) -> Paths:
    """The paths through every step of a table."""

    def step(state: MarketState, now: tuple[Any, Array]) -> tuple[MarketState, Paths]:
        state = model.step(by_replicate(now[0], 1), state, now[1], False)
        return state, paths_of(state)

    return lax.scan(step, today(model, table, shocks), (table, shocks))[1]
