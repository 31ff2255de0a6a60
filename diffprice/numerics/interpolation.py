"""Piecewise-linear interpolation."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def segment(knots: Array, x: ArrayLike) -> Array:
    """The index i with knots[i] < x ≤ knots[i + 1]. The first and the last segment extend for ever."""
    return jnp.clip(jnp.searchsorted(knots, x) - 1, 0, len(knots) - 2)


def interpolate(knots: Array, values: Array, x: ArrayLike) -> Array:
    """Linear between increasing `knots`, and continued with the nearest slope outside them."""
    index = segment(knots, x)
    return values[index] + (jnp.diff(values) / jnp.diff(knots))[index] * (x - knots[index])
