"""Loops whose length is data, so that a new length compiles nothing."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffprice.numerics.trees import zeros_like

Carry = TypeVar("Carry")


class Loop(Protocol):
    """Applies `body(index, carry)` for each index below `length`, which is at most `limit`."""

    def __call__(self, body: Callable[[Array, Carry], Carry], carry: Carry, length: Array, limit: int) -> Carry:
        """The last carry."""

    def __hash__(self) -> int: ...


def fast_loop(body: Callable[[Array, Carry], Carry], carry: Carry, length: Array, limit: int) -> Carry:
    """Stops at `length`. JAX cannot differentiate this in reverse mode."""
    return lax.fori_loop(0, jnp.minimum(length, limit), body, carry)


def reversible_loop(body: Callable[[Array, Carry], Carry], carry: Carry, length: Array, limit: int) -> Carry:
    """Runs to `limit` and skips the body from `length` on. Reverse mode stores only the carries."""

    def step(carry: Carry, index: Array) -> tuple[Carry, None]:
        return lax.cond(index < length, lambda: body(index, carry), lambda: carry), None

    return lax.scan(jax.checkpoint(step, prevent_cse=False), carry, jnp.arange(limit, dtype=length.dtype))[0]


def map_rows(function: Callable[[Any], Any], rows: Any) -> Any:
    """`lax.map`, where reverse mode recomputes each row instead of storing its intermediate results."""
    # JAX 0.10 fails to transpose a map of which some outputs go unused. The barrier gives those a cotangent of 0.
    return lax.optimization_barrier(lax.map(jax.checkpoint(function, prevent_cse=False), rows))


def take(tree: Any, index: Array, axis: int = 0) -> Any:
    """One slice of every leaf."""
    return jax.tree.map(
        lambda leaf: lax.dynamic_index_in_dim(leaf, index, axis, False, allow_negative_indices=False), tree
    )


def put(tree: Any, index: Array, slices: Any, axis: int = 0) -> Any:
    """The tree with one slice of every leaf replaced."""
    return jax.tree.map(
        lambda leaf, new: lax.dynamic_update_index_in_dim(leaf, new, index, axis, allow_negative_indices=False),
        tree,
        slices,
    )


def stacked(
    loop: Loop, body: Callable[[Array, Carry], tuple[Carry, Any]], carry: Carry, length: Array, limit: int
) -> tuple[Carry, Any]:
    """A loop whose body gives a row too. The last carry, and `limit` rows, which are 0 from `length` on."""
    traced_once = jax.jit(body)
    row = traced_once.eval_shape(jax.ShapeDtypeStruct((), length.dtype), carry)[1]
    if loop is reversible_loop:  # With the rows in its carry, reverse mode would store them all at each index.

        def step(carry: Carry, index: Array) -> tuple[Carry, Any]:
            return lax.cond(index < length, traced_once, lambda *_: (carry, zeros_like(row)), index, carry)

        return lax.scan(jax.checkpoint(step, prevent_cse=False), carry, jnp.arange(limit, dtype=length.dtype))

    def fill(index: Array, both: tuple[Carry, Any]) -> tuple[Carry, Any]:
        carry, row = traced_once(index, both[0])
        return carry, put(both[1], index, row)

    rows = jax.tree.map(lambda leaf: jnp.zeros((limit, *leaf.shape), leaf.dtype), row)
    return loop(fill, (carry, rows), length, limit)
