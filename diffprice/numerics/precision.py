"""Moving between float64, in which everything is given and summed, and the precision of an inner loop."""

from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike

Precision = Literal["float64", "float32"]
Tree = TypeVar("Tree")


def cast(tree: Tree, dtype: DTypeLike = "float64") -> Tree:
    """The tree with its floats in that precision."""

    def convert(leaf: Any) -> Any:
        return leaf.astype(dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    return jax.tree.map(convert, tree)


def negligible(like: ArrayLike) -> float:
    """An amount of money that changes no other, and by whose square that precision can still divide."""
    return 1e-18 if jnp.result_type(like) == jnp.float32 else 1e-100
