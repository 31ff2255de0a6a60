"""Integrals of exponentials that stay accurate where their rates coincide."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from diffprice.numerics.elementary import exp, polynomial

_TERMS = 18  # The series is used where its argument is below 1, and 1/18! is below the rounding error.


@jax.jit
def integrate_exponential(rate: ArrayLike, time: ArrayLike) -> Array:
    """(exp(r·t) - 1) / r, element by element: `convolve_exponentials((0, r), t)` in a program a tenth of the size."""
    x = 1.0 * jnp.asarray(time) * rate
    near = jnp.abs(x) < 0.1
    series = polynomial([1 / math.factorial(power + 1) for power in range(11)], x)
    return jnp.where(near, series, exp(x) - 1) / jnp.where(near, 1.0, x) * time


def convolve_exponentials(rates: Sequence[ArrayLike], time: ArrayLike) -> Array:
    """The convolution of exp(r·t) over the scalars r in `rates`, at each `time` ≥ 0.

    A rate of 0 integrates: `(0, -a)` gives (1 - exp(-a·t)) / a, and `(0, 0, -a)` the integral of that.
    The result and its derivatives of every order are accurate for all rates, equal ones included.
    """
    scalars = tuple(jnp.asarray(rate, float) for rate in rates)
    return _convolve(scalars, jnp.ravel(jnp.asarray(time, float))).reshape(jnp.shape(time))


@jax.custom_jvp
@jax.jit
def _convolve(rates: tuple[Array, ...], times: Array) -> Array:
    """The divided difference of r ↦ exp(r·t).

    The usual recursion divides by differences of rates, so each step takes the Taylor series instead where its rates
    lie within 1/t of each other.
    """
    nodes, times = jnp.sort(jnp.stack(rates)), times[None]
    symmetric = _symmetric_polynomials(nodes)
    differences = growth = exp(nodes[:, None] * times)
    for order in range(1, len(nodes)):
        spread = (nodes[order:] - nodes[:-order])[:, None]
        reciprocals = np.array([[1 / math.factorial(order + term)] for term in range(_TERMS)])
        coefficients = jnp.diagonal(symmetric, order, 1, 2) * reciprocals
        series = growth[:-order] * times**order * polynomial(list(coefficients[:, :, None]), times)
        close = spread * times < 1
        differences = jnp.where(close, series, differences[1:] - differences[:-1]) / jnp.where(close, 1.0, spread)
    return differences[0]


def _convolve_jvp(primals: tuple[tuple[Array, ...], Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    """Both derivatives are convolutions again: by a rate, that rate repeats; by the time, the first drops out."""
    (rates, times), (by_rates, by_times) = primals, tangents
    result = _convolve(rates, times)
    change = jnp.zeros_like(result)
    if varying := [pair for pair in zip(rates, by_rates, strict=True) if not isinstance(pair[1], SymbolicZero)]:
        repeated, weights = (jnp.stack(column) for column in zip(*varying, strict=True))
        change += weights @ jax.vmap(lambda rate: _convolve((*rates, rate), times))(repeated)
    if not isinstance(by_times, SymbolicZero):
        change += by_times * (rates[0] * result + (_convolve(rates[1:], times) if len(rates) > 1 else 0.0))
    return result, change


_convolve.defjvp(_convolve_jvp, symbolic_zeros=True)


def _symmetric_polynomials(nodes: Array) -> Array:
    """Entry [p, i, j] is the complete symmetric polynomial of degree p in nodes[i..j] - nodes[i]."""
    upper = np.triu(np.ones((len(nodes), len(nodes))))
    offsets = (nodes[None, :] - nodes[:, None]) * upper
    return lax.scan(lambda last, _: ((last * offsets) @ upper, last), jnp.asarray(upper), length=_TERMS)[1]
