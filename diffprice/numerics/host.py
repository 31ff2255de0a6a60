"""Solvers that run in NumPy, called from JAX."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax

from diffprice.numerics.trees import is_traced


def on_host(solver: Callable[..., Any], like: Any, *arguments: Any) -> Any:
    """The solver's result, which has the shapes of `like` and no derivative. It works under `jit` and `vmap`.

    A caller gets the derivatives of an optimal value by evaluating the Lagrangian at the result.
    """

    def call(*values: Any) -> Any:
        return solver(*jax.tree.map(np.asarray, values))

    constants = lax.stop_gradient(arguments)
    if not is_traced(constants):
        return call(*constants)
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), like)
    return jax.pure_callback(call, shapes, *constants, vmap_method="sequential")
