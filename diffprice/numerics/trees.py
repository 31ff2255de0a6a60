"""Small operations on pytrees."""

from collections.abc import Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Tree = TypeVar("Tree")
Key = TypeVar("Key")


def is_traced(*trees: Any) -> bool:
    """Whether any leaf stands for a value inside `jit`, `grad` or `vmap`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def as_float64(tree: Tree) -> Tree:
    """Every leaf as a float64 array, so that `0`, `0.0` and `np.float64(0)` share one compilation."""
    return jax.tree.map(lambda leaf: (jnp if is_traced(leaf) else np).asarray(leaf, dtype=np.float64), tree)


def as_numpy(tree: Tree) -> Tree:
    """Every leaf that is not traced as a NumPy array, on which small sums compile nothing."""
    return jax.tree.map(lambda leaf: leaf if isinstance(leaf, jax.core.Tracer) else np.asarray(leaf), tree)


def sum_by_key(parts: Iterable[tuple[Key, Tree]]) -> dict[Key, Tree]:
    """The sum of the trees with each key, in the order given."""
    sums: dict[Key, Tree] = {}
    for key, part in parts:
        sums[key] = add(sums[key], part) if key in sums else part
    return sums


def add(first: Tree, second: Tree) -> Tree:
    """The sum, leaf by leaf."""
    return jax.tree.map(lambda a, b: a + b, first, second)


def zeros_like(tree: Tree) -> Tree:
    """Zeros in the shape of every leaf."""
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), tree)
