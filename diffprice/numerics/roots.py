"""Bracketed roots with implicit derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_STEPS = 100
_TOLERANCE = 1e-14


class Root(NamedTuple):
    """A root and its status. Where `found` is false, the value and its derivatives mean nothing."""

    value: Array
    found: Array


def find_root(
    function: Callable[[Array], Array], lower: Array, upper: Array, guess: Array, tolerance: float = _TOLERANCE
) -> Root:
    """Solve function(x) = 0 for each element of x, where `function` acts element by element.

    The function must rise through zero between `lower` and `upper`. Newton steps that leave the bracket, or do not
    shrink quickly, give way to bisection. Derivatives by whatever the function closes over come from the implicit
    function theorem, not from the iterations.
    """

    def divide(linear: Callable[[Array], Array], residual: Array) -> Array:
        slope = linear(jnp.ones_like(residual))
        return residual / jnp.where(slope == 0, jnp.inf, slope)

    # The status travels as a float, because `custom_root` cannot differentiate past a boolean output.
    value, found = lax.custom_root(
        function, guess, lambda f, x: _search(f, lower, upper, x, tolerance), divide, has_aux=True
    )
    return Root(value, found > 0)


class _Search(NamedTuple):
    steps: Array
    x: Array
    lower: Array
    upper: Array
    last_move: Array
    done: Array


def _search(
    function: Callable[[Array], Array], lower: Array, upper: Array, guess: Array, tolerance: float
) -> tuple[Array, Array]:
    def step(state: _Search) -> _Search:
        x = state.x
        residual, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        low, high = jnp.where(residual <= 0, x, state.lower), jnp.where(residual >= 0, x, state.upper)
        newton = x - residual / slope
        useful = (newton >= low) & (newton <= high) & (jnp.abs(newton - x) <= 0.75 * state.last_move)
        moved = jnp.where(state.done, x, jnp.where(useful, newton, (low + high) / 2))
        move = jnp.abs(moved - x)
        done = state.done | ((move <= tolerance * (1 + jnp.abs(x))) & jnp.isfinite(residual))
        return _Search(state.steps + 1, moved, low, high, move, done)

    at_lower, at_upper = lax.map(function, jnp.stack([lower, upper]))
    bracketed = (at_lower <= 0) & (at_upper >= 0)
    start = _Search(jnp.array(0), jnp.where(at_lower == 0, lower, guess), lower, upper, upper - lower, ~bracketed)
    end = lax.while_loop(lambda state: (state.steps < _STEPS) & ~state.done.all(), step, start)
    return end.x, (bracketed & end.done).astype(float)
