"""Stepping through the chunks of a batch, inside a compiled program."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from diffprice.guarantees.closed_form import Terms
from diffprice.models.assumptions import Basis
from diffprice.numerics.loops import Loop, map_rows
from diffprice.numerics.trees import zeros_like
from diffprice.portfolio.closed_form.layout import Plan

Kernel: TypeAlias = Callable[[Basis, Terms, Plan, Loop], tuple[Any, Any]]
"""Maps one batch to a pytree of results by lane, and a pytree of sums over the batch."""


def map_chunks(function: Callable[..., Any], terms: Terms, plan: Plan, *tables: Any) -> Any:
    """Stack `function(terms, years, *tables)` over the chunks. Unused chunks are skipped and give zeros.

    Each table arrives as [row, year] and is passed on as [tile, 1, year], which broadcasts over the lanes.
    """

    @jax.jit
    def compute(terms: Terms, years: jax.Array, rows: jax.Array) -> Any:
        by_tile = jax.tree.map(lambda table: table.at[rows].get(mode="promise_in_bounds")[:, None], tables)
        return function(terms._replace(count=jnp.where(years > 0, terms.count, 0.0)), years, *by_tile)

    def step(chunk: tuple[Terms, jax.Array, jax.Array]) -> Any:
        return lax.cond(chunk[1][0, 0] > 0, compute, lambda *args: zeros_like(compute.eval_shape(*args)), *chunk)

    return map_rows(step, (terms, plan.years, plan.rows))


def sum_by_row(by_tile: Any, plan: Plan) -> Any:
    """From [chunk, tile, 1, year] back to [row, year]: the transpose of how `map_chunks` hands out a table."""
    blank = jnp.zeros(plan.times.shape)
    return jax.tree.map(lambda leaf: blank.at[plan.rows].add(leaf[:, :, 0], mode="promise_in_bounds"), by_tile)
