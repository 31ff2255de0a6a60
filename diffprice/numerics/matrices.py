"""Small matrices."""

import jax.numpy as jnp
from jax import Array, lax


def inverse(matrix: Array) -> Array:
    """The inverse of a matrix that needs no pivoting, such as a positive definite one, by Gauss-Jordan elimination.

    `jnp.linalg` calls LAPACK, which JAX sets up while it lowers a program. A stored program would find it missing.
    """
    size = len(matrix)

    def eliminate(both: Array, index: Array) -> tuple[Array, None]:
        row = both[index] / both[index, index]
        return (both - jnp.outer(both[:, index], row)).at[index].set(row), None

    return lax.scan(eliminate, jnp.hstack([matrix, jnp.eye(size)]), jnp.arange(size), unroll=size <= 3)[0][:, size:]


def cholesky(covariance: Array) -> Array:
    """The lower factor of a covariance with a positive diagonal, on the last two axes. It may be singular.

    A ridge of 1e-12 on the correlations keeps the factor finite at a correlation of ±1.
    """
    size = covariance.shape[-1]
    deviations = jnp.sqrt(jnp.diagonal(covariance, axis1=-2, axis2=-1))[..., None]
    ridge = jnp.broadcast_to(1e-12 * jnp.eye(size), covariance.shape)

    def add_column(rest: Array, index: Array) -> tuple[Array, Array]:
        below = jnp.broadcast_to(jnp.arange(size) >= index, rest.shape[:-1])
        column = jnp.where(below, rest[..., index], 0.0) / jnp.sqrt(rest[..., index, index, None])
        return rest - column[..., None] * column[..., None, :], column

    correlations = covariance / deviations / deviations.swapaxes(-1, -2) + ridge
    return deviations * jnp.moveaxis(lax.scan(add_column, correlations, jnp.arange(size), unroll=size <= 3)[1], 0, -1)
