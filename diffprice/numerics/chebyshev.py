"""Chebyshev series whose coefficients are separate arrays, in arithmetic that XLA keeps in few kernels."""

import functools
from collections.abc import Sequence

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from diffprice.numerics.elementary import stored


def chebyshev_nodes(count: int) -> NDArray[np.float64]:
    """The roots of the polynomial of that degree."""
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


def to_coefficients(count: int) -> NDArray[np.float64]:
    """The matrix from the values at those nodes to the coefficients."""
    matrix = 2 / count * np.cos(np.outer(np.arange(count), np.pi * (np.arange(count) + 0.5) / count))
    matrix[0] /= 2
    return matrix


@jax.custom_jvp
def chebyshev_series(coefficients: Sequence[Array], x: Array) -> Array:
    """Σ cₙ·Tₙ(x), by Clenshaw's recurrence."""
    last, before = _clenshaw(coefficients, x)
    return last - x * before


@chebyshev_series.defjvp
def _series_jvp(primals: tuple[Sequence[Array], Array], tangents: tuple[Sequence[Array], Array]) -> tuple[Array, Array]:
    # Run backwards, the recurrence would be repeated from its start for each coefficient.
    (coefficients, x), (changes, move) = primals, tangents

    @functools.cache
    def polynomial(degree: int) -> Array:
        if degree == 1:
            return x
        return 2 * polynomial(degree // 2) * polynomial(degree - degree // 2) - (x if degree % 2 else 1)

    slope = stored(_clenshaw([degree * own for degree, own in enumerate(coefficients) if degree], x)[0])
    change = sum((own * polynomial(degree) for degree, own in enumerate(changes) if degree), changes[0] + slope * move)
    return stored(chebyshev_series(coefficients, x)), change


def _clenshaw(coefficients: Sequence[Array], x: Array) -> tuple[Array, Array]:
    """Its last two terms. The first is Σ cₙ·Uₙ(x), in the polynomials of the second kind."""
    twice = 2 * x
    last, before = coefficients[-2] + twice * coefficients[-1], coefficients[-1]
    for coefficient in coefficients[-3::-1]:
        last, before = coefficient - before + twice * last, last
    return last, before
