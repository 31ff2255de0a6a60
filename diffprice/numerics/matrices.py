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
