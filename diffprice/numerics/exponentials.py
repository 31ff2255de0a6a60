"""Integrals of exponentials that stay accurate where their rates coincide."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

_TERMS = 18  # The series is used where its argument is below 1, and 1/18! is below the rounding error.


@jax.jit
def convolve_exponentials(rates: Sequence[ArrayLike], time: ArrayLike) -> Array:
    """The convolution of exp(r·t) over the scalars r in `rates`, at each `time` ≥ 0.

    A rate of 0 integrates: `(0, -a)` gives (1 - exp(-a·t)) / a, and `(0, 0, -a)` the integral of that.

    This is the divided difference of r ↦ exp(r·t). The usual recursion divides by differences of rates, so each step
    takes the Taylor series instead where its rates lie within 1/t of each other. The result and its derivatives of
    every order are then accurate for all rates, equal ones included.
    """
    nodes = jnp.sort(jnp.array(rates, dtype=float))
    times = jnp.ravel(jnp.asarray(time, dtype=float))[None]
    powers = jnp.concatenate([times**power for power in range(_TERMS + len(rates) - 1)])
    growth = jnp.exp(nodes[:, None] * times)
    symmetric = _symmetric_polynomials(nodes)

    differences = growth
    for order in range(1, len(rates)):
        spread = (nodes[order:] - nodes[:-order])[:, None]
        factorials = np.array([[float(math.factorial(order + term)) for term in range(_TERMS)]])
        series = (jnp.diagonal(symmetric, order, 1, 2).T / factorials) @ powers[order : order + _TERMS]
        recursion = (differences[1:] - differences[:-1]) / jnp.maximum(spread, 1e-6)
        differences = jnp.where(spread * times < 1, growth[:-order] * series, recursion)
    return differences.reshape(jnp.shape(time))


def _symmetric_polynomials(nodes: Array) -> Array:
    """Entry [p, i, j] is the complete symmetric polynomial of degree p in nodes[i..j] - nodes[i]."""
    upper = np.triu(np.ones((len(nodes), len(nodes))))
    offsets = (nodes[None, :] - nodes[:, None]) * upper
    return lax.scan(lambda last, _: ((last * offsets) @ upper, last), jnp.asarray(upper), length=_TERMS)[1]
