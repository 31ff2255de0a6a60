"""Small operations on pytrees."""

import dataclasses
from collections.abc import Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Tree = TypeVar("Tree")
Key = TypeVar("Key")


def pytree(cls: type[Tree]) -> type[Tree]:
    """Register a dataclass with JAX. Its fields are children, except those with `static` in their metadata.

    With `jax.tree_util.register_dataclass` in JAX 0.10, two classes with as many fields have equal structures. Now
    and then `jit` takes the program of one for the other, and returns a wrong number.
    """
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    static = [field.name for field in fields if field.metadata.get("static")]
    children = [field.name for field in fields if field.name not in static]
    keys = [jax.tree_util.GetAttrKey(name) for name in children]

    def flatten(node: Tree) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(node, name) for name in children], (cls.__name__, *(getattr(node, name) for name in static))

    def flatten_with_keys(node: Tree) -> tuple[list[Any], tuple[Any, ...]]:
        values, constants = flatten(node)
        return list(zip(keys, values, strict=True)), constants

    def unflatten(constants: tuple[Any, ...], values: Iterable[Any]) -> Tree:
        return cls(**dict(zip([*static, *children], [*constants[1:], *values], strict=True)))

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
    return cls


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
