"""A parameter that steps through time."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TermStructure:
    """Piecewise constant: `values[i]` holds up to `times[i]`, and the last value for ever."""

    times: ArrayLike
    values: ArrayLike


def steps(parameter: ArrayLike | TermStructure) -> tuple[Array, Array]:
    """The time at which each step of a parameter starts, and its value. A number is one step."""
    if isinstance(parameter, TermStructure):
        return jnp.pad(jnp.asarray(parameter.times, float)[:-1], (1, 0)), jnp.asarray(parameter.values, float)
    return jnp.zeros(1), jnp.asarray(parameter, float).reshape(1)


def shifted(parameter: ArrayLike | TermStructure, shift: ArrayLike) -> Array | TermStructure:
    """The parameter with `shift` added at all times."""
    if isinstance(parameter, TermStructure):
        return TermStructure(parameter.times, jnp.asarray(parameter.values) + shift)
    return jnp.add(parameter, shift)
