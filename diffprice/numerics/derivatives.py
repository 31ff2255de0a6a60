"""Telling where automatic derivatives of a simulation would be wrong, and refusing them there."""

import functools
from collections.abc import Sequence
from typing import Any, TypeVar

import jax
from jax import Array
from jax.extend import core

from diffprice.errors import InputError
from diffprice.numerics.trees import is_traced

Tree = TypeVar("Tree")

_JUMPS = {"lt", "le", "gt", "ge", "eq", "ne", "sign", "floor", "ceil", "round", "rem", "argmax", "argmin"}


def without_derivative(tree: Tree, message: str) -> Tree:
    """The tree. Differentiating through it raises `InputError`."""
    return jax.tree.map(lambda leaf: _refuse(leaf, message, 0) if is_traced(leaf) else leaf, tree)


def with_one_derivative(tree: Tree, message: str) -> Tree:
    """The tree. Differentiating through it twice raises `InputError`."""
    return jax.tree.map(lambda leaf: _refuse(leaf, message, 1) if is_traced(leaf) else leaf, tree)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def _refuse(leaf: Array, message: str, allowed: int) -> Array:
    return leaf


@_refuse.defjvp
def _refuse_jvp(message: str, allowed: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    if not allowed:
        raise InputError(message)
    return _refuse(primals[0], message, allowed - 1), tangents[0]


def follow(jaxpr: core.Jaxpr, varying: Sequence[bool]) -> tuple[list[bool], bool]:
    """Whether each result may depend on the `varying` inputs, and whether any may jump as they vary."""
    reached = {variable for variable, varies in zip(jaxpr.invars, varying, strict=True) if varies}
    jumps = False

    def is_reached(atom: Any) -> bool:
        return not isinstance(atom, core.Literal) and atom in reached

    for equation in jaxpr.eqns:
        inputs, name = [is_reached(atom) for atom in equation.invars], equation.primitive.name
        if not any(inputs):
            continue
        reached.update(equation.outvars)
        if name == "custom_jvp_call" and equation.params["call_jaxpr"].jaxpr.debug_info.func_name == "larger":
            continue  # It compares, but is continuous.
        truncates = name == "convert_element_type" and equation.params["new_dtype"].kind != "f"
        jumps |= name in _JUMPS or truncates
        for parameter in jax.tree.leaves(list(equation.params.values())):
            if isinstance(inner := getattr(parameter, "jaxpr", parameter), core.Jaxpr):
                is_call = name in ("jit", "pjit", "custom_jvp_call") and len(inner.invars) == len(inputs)
                jumps |= follow(inner, inputs if is_call else [True] * len(inner.invars))[1]
    return list(map(is_reached, jaxpr.outvars)), jumps
