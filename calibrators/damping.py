"""The Levenberg-Marquardt step, as an optax transformation."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from diffprice.numerics.matrices import inverse

RIDGE = 1e-13
"""Keeps a singular curvature invertible."""


class Damping(NamedTuple):
    """The weight of the gradient against the Gauss-Newton step, and its factor after the next failed step."""

    weight: Array
    growth: Array


def levenberg_marquardt() -> optax.GradientTransformationExtraArgs:
    """Its `update` also takes the `curvature` JᵀJ, and the last step's `gain`: the actual over the expected decrease.

    The damping follows Nielsen's rule. It acts on a curvature with a unit diagonal, so the parameters' units drop out.
    """

    def init(parameters: Array) -> Damping:
        return Damping(jnp.array(3e-4, float), jnp.array(2.0, float))

    def update(
        gradient: Array, state: Damping, parameters: Any = None, *, curvature: Array, gain: Array
    ) -> tuple[Array, Damping]:
        factor = jnp.where(gain > 0, jnp.maximum(1 - (2 * gain - 1) ** 3, 0.1), state.growth)
        state = Damping(jnp.maximum(state.weight * factor, RIDGE), jnp.where(gain > 0, 2.0, 2 * state.growth))
        return damped_inverse(curvature, state.weight) @ gradient, state

    return optax.chain(optax.GradientTransformationExtraArgs(init, update), optax.scale(-1.0))


def damped_inverse(curvature: Array, weight: Array | float) -> Array:
    """The inverse of the curvature with its diagonal raised by the share `weight`."""
    diagonal = jnp.diagonal(curvature)
    scale = jnp.sqrt(jnp.where(diagonal > 0, diagonal, 1.0))
    scales = jnp.outer(scale, scale)
    return inverse(curvature / scales + weight * jnp.eye(len(scale))) / scales
