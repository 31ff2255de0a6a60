"""Roots, element by element: a bracketed one with implicit derivatives, or the lowest of several."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_STEPS = 100
_TOLERANCE = 1e-14
_LOWEST_TOLERANCE = 1e-10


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


class _March(NamedTuple):
    """The last two points. Once the function has been below 0, they are the ends of a bracket."""

    old: Any
    at_old: Any
    new: Any
    at_new: Any
    trial: Any
    found: Any
    done: Any


def lowest_root(function: Callable[[Any], Any], size: int, upper: float, stride: float, traced: bool) -> Root:
    """The first x from 0 to `upper` at which function(x) ≤ 0, for each of `size` elements. It has no derivatives.

    Secants lead up from 0. They cannot pass a root where the function is convex, however briefly it dips. Elsewhere no
    step is longer than `stride` plus half of x. A root that is passed is bracketed, and found by the Illinois rule.
    The function may jump. Unless it is `traced`, it is called on NumPy arrays.
    """
    arrays: Any = jnp if traced else np

    def step(state: _March) -> _March:
        x, at_x = state.trial, function(state.trial)
        bracketed, crossed = (state.at_old <= 0) | (state.at_new <= 0), (at_x <= 0) != (state.at_new <= 0)
        keep = bracketed & ~crossed
        old, at_old = arrays.where(keep, state.old, state.new), arrays.where(keep, state.at_old / 2, state.at_new)
        bracketed |= crossed
        heads_for_root = bracketed | ((at_x < at_old) & (x > 0))
        secant = x - at_x * (x - old) / arrays.where(heads_for_root & (at_x != at_old), at_x - at_old, 1.0)
        furthest = arrays.minimum(arrays.where(x == 0, stride / 10, 1.5 * x + stride), upper)
        trial = arrays.where(
            bracketed, secant, arrays.where(heads_for_root, arrays.minimum(secant, furthest), furthest)
        )
        arrived = arrays.where(x == 0, at_x <= 0, heads_for_root & (arrays.abs(secant - x) < _LOWEST_TOLERANCE))
        found = state.found | (~state.done & (arrived | bracketed))
        done = state.done | arrived | (~bracketed & (x == upper))
        last = arrays.where(arrived & ~state.done & (x > 0), secant, x)
        return _March(old, at_old, x, at_x, arrays.where(done, last, trial), found, done)

    zero, no = arrays.zeros(size), arrays.zeros(size, bool)
    state = _March(zero, zero + 1, zero, zero + 1, zero, no, no)
    if traced:
        _, state = lax.while_loop(
            lambda at: (at[0] < _STEPS) & ~at[1].done.all(), lambda at: (at[0] + 1, step(at[1])), (0, state)
        )
    else:
        for _ in range(_STEPS):
            if (state := step(state)).done.all():
                break
    return Root(state.trial, state.found)
