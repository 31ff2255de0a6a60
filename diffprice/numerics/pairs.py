"""Complex numbers as pairs of real arrays. XLA vectorises these, and works on its own one number at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffprice.numerics import elementary
from diffprice.numerics.elementary import polynomial, stored
from diffprice.numerics.trees import pytree

_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(11)]
_ARCTANGENT = [(-1) ** k / (2 * k + 1) for k in range(11)]


@pytree
@dataclass(frozen=True)
class Pair:
    """Both parts have one shape. A real operand goes on the right."""

    real: Array
    imag: Array

    def __add__(self, other: "Pair | ArrayLike") -> "Pair":
        if isinstance(other, Pair):
            return Pair(self.real + other.real, self.imag + other.imag)
        return Pair(self.real + other, self.imag)

    def __sub__(self, other: "Pair") -> "Pair":
        return Pair(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Pair | ArrayLike") -> "Pair":
        if isinstance(other, Pair):
            return Pair(
                self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
            )
        return Pair(self.real * other, self.imag * other)


def _holomorphic(slope: Callable[[Pair, Pair], Pair]) -> Callable[[Callable[[Pair], Pair]], Callable[[Pair], Pair]]:
    """Gives a function its derivative, from its argument and its result."""

    def decorate(function: Callable[[Pair], Pair]) -> Callable[[Pair], Pair]:
        wrapped = jax.custom_jvp(jax.jit(lambda z: stored(function(stored(z)))))

        @wrapped.defjvp
        def rule(primals: tuple[Pair], tangents: tuple[Pair]) -> tuple[Pair, Pair]:
            result = wrapped(*primals)
            return result, slope(*primals, result) * tangents[0]

        return wrapped

    return decorate


@_holomorphic(lambda z, result: result * result * -1.0)
def reciprocal(z: Pair) -> Pair:
    """1 / z."""
    return Pair(z.real, -z.imag) * (1 / (z.real**2 + z.imag**2))


@_holomorphic(lambda z, result: reciprocal(result) * 0.5)
def sqrt(z: Pair) -> Pair:
    """The principal root of a number that is not 0."""
    larger = jnp.sqrt((jnp.sqrt(z.real**2 + z.imag**2) + jnp.abs(z.real)) / 2)
    smaller = z.imag / (2 * larger)
    return where(z.real < 0, Pair(jnp.abs(smaller), jnp.where(z.imag < 0, -larger, larger)), Pair(larger, smaller))


@_holomorphic(lambda z, result: result)
def exp(z: Pair) -> Pair:
    """As accurate as z itself. It is 0 where it underflows, whatever the angle."""
    half_turns = jnp.floor(z.imag / math.pi + 0.5)
    angle, size = jnp.clip(z.imag - half_turns * math.pi, -2.0, 2.0), elementary.exp(z.real)
    size = jnp.where(half_turns == 2 * jnp.floor(half_turns / 2), size, -size)
    return Pair(polynomial(_COSINE, angle**2), angle * polynomial(_SINE, angle**2)) * size


@_holomorphic(lambda z, result: reciprocal(z))
def log(z: Pair) -> Pair:
    """The principal logarithm. Its angle is halved three times, for a short series."""
    square = z.real**2 + z.imag**2
    tangent = z.imag / (jnp.sqrt(square) + jnp.abs(z.real))
    for _ in range(2):
        tangent = tangent / (1 + jnp.sqrt(1 + tangent**2))
    angle = 8 * tangent * polynomial(_ARCTANGENT, tangent**2)
    angle = jnp.where(z.real < 0, jnp.where(z.imag < 0, -math.pi, math.pi) - angle, angle)
    return Pair(elementary.log(square) / 2, angle)


def where(condition: Array, first: Pair, second: Pair) -> Pair:
    """`jnp.where`."""
    return Pair(jnp.where(condition, first.real, second.real), jnp.where(condition, first.imag, second.imag))


def _near_zero(z: Pair, coefficients: list[float], elsewhere: Callable[[Pair], Pair]) -> Pair:
    """A power series where |z| is below 0.003, and there the other formula gets a harmless argument."""
    near, zero = jnp.abs(z.real) + jnp.abs(z.imag) < 0.003, jnp.zeros_like(z.real)
    total = Pair(zero, zero)
    for coefficient in reversed(coefficients):
        total = total * where(near, z, Pair(zero, zero)) + coefficient
    return where(near, total, elsewhere(where(near, Pair(zero + 1, zero), z)))


def _exp_ratio_slope(z: Pair, result: Pair) -> Pair:
    series = [(k + 1) / math.factorial(k + 2) for k in range(5)]
    return stored(_near_zero(z, series, lambda far: result - (result + -1.0) * reciprocal(far)))


def _log_ratio_slope(z: Pair, result: Pair) -> Pair:
    series = [(-1) ** (k + 1) * (k + 1) / (k + 2) for k in range(5)]
    return stored(_near_zero(z, series, lambda far: (reciprocal(far + 1.0) - result) * reciprocal(far)))


@_holomorphic(_exp_ratio_slope)
def expm1_ratio(z: Pair) -> Pair:
    """(exp(z) - 1) / z."""
    return _near_zero(z, [1 / math.factorial(k + 1) for k in range(5)], lambda far: (exp(far) + -1.0) * reciprocal(far))


@_holomorphic(_log_ratio_slope)
def log1p_ratio(z: Pair) -> Pair:
    """log(1 + z) / z."""
    return _near_zero(z, [(-1) ** k / (k + 1) for k in range(6)], lambda far: log(far + 1.0) * reciprocal(far))
