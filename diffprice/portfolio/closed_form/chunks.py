"""Stepping through the chunks of a batch, inside a compiled program."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from diffprice.guarantees.closed_form import Terms
from diffprice.models.assumptions import Basis
from diffprice.numerics.elementary import stored
from diffprice.numerics.loops import Loop, map_rows
from diffprice.numerics.trees import zeros_like
from diffprice.portfolio.closed_form.layout import Plan
from diffprice.portfolio.closed_form.windows import node_weights

Kernel: TypeAlias = Callable[[Basis, Terms, Plan, Loop], tuple[Any, Any]]
"""Maps one batch to a pytree of results by lane, and a pytree of sums over the batch."""


def map_chunks(function: Callable[..., Any], terms: Terms, plan: Plan, *tables: Any) -> Any:
    """Stack `function(terms, years, *tables)` over the chunks. Unused chunks are skipped and give zeros.

    Each table arrives as [row, year] and is passed on as [tile, 1, year], which broadcasts over the lanes.
    In a plan with windows it goes from [row, node, year] to [tile, node, year], and the terms get `node_weights`.
    """

    @jax.jit
    def compute(terms: Terms, years: jax.Array, rows: jax.Array, positions: jax.Array | None) -> Any:
        by_tile = jax.tree.map(lambda table: table.at[rows].get(mode="promise_in_bounds"), tables)
        if positions is None:
            by_tile, weights = jax.tree.map(lambda table: table[:, None], by_tile), None
        else:
            weights = stored(node_weights(positions))
        terms = terms._replace(count=jnp.where(years > 0, terms.count, 0.0), node_weights=weights)
        return function(terms, years, *by_tile)

    def step(chunk: tuple[Any, ...]) -> Any:
        return lax.cond(chunk[1][0, 0] > 0, compute, lambda *args: zeros_like(compute.eval_shape(*args)), *chunk)

    return map_rows(step, (terms, plan.years, plan.rows, plan.positions))


def sum_by_row(by_tile: Any, plan: Plan) -> Any:
    """From [chunk, tile, node, year] back to the rows: the transpose of how `map_chunks` hands out a table."""
    blank, shape = jnp.zeros(plan.times.shape), (*plan.rows.shape, *plan.times.shape[1:])
    return jax.tree.map(lambda leaf: blank.at[plan.rows].add(leaf.reshape(shape), mode="promise_in_bounds"), by_tile)
