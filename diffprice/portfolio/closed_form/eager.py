"""Reverse mode outside `jit`, where the numbers are known and so both passes can run on all cores."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from diffprice.numerics.trees import is_traced


@dataclass(frozen=True, eq=False)
class Routes:
    """One function of a pytree, whose results are floats, in three forms.

    `pull_back(inputs, varying, cotangents)` gives the gradient by the leaves in the places `varying`. A cotangent of 0
    is None. It and `concrete` see no tracers. `traced` serves wherever they cannot.
    """

    concrete: Callable[[Any], Any]
    pull_back: Callable[[Any, tuple[int, ...], Any], list[Any]]
    traced: Callable[[Any], Any]


def replace_leaves(tree: Any, places: tuple[int, ...], new: Any) -> Any:
    """The tree with new leaves in those places."""
    leaves, structure = jax.tree.flatten(tree)
    changed = dict(zip(places, new, strict=True))
    return jax.tree.unflatten(structure, [changed.get(place, leaf) for place, leaf in enumerate(leaves)])


def differentiable(routes: Routes, inputs: Any) -> Any:
    """The function's results, which any transformation can follow."""

    @jax.custom_jvp
    def function(inputs: Any) -> Any:
        return routes.traced(inputs) if is_traced(inputs) else routes.concrete(inputs)

    def rule(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
        (inputs,), moves = primals, jax.tree.leaves(tangents)
        varying = tuple(place for place, move in enumerate(moves) if not isinstance(move, SymbolicZero))
        moves = [moves[place] for place in varying]
        if is_traced(inputs):
            return _traced_jvp(routes, inputs, varying, moves)
        results = jax.device_put(routes.concrete(inputs))
        changes = _derivative.bind(*moves, at=_Point(routes, inputs, varying, results))
        return results, jax.tree.unflatten(jax.tree.structure(results), changes)

    function.defjvp(rule, symbolic_zeros=True)
    return function(inputs)


def _traced_jvp(routes: Routes, inputs: Any, varying: tuple[int, ...], moves: Any) -> tuple[Any, Any]:
    leaves = jax.tree.leaves(inputs)
    start = [leaves[place] for place in varying]
    return jax.jvp(lambda new: routes.traced(replace_leaves(inputs, varying, new)), (start,), (list(moves),))


@dataclass(frozen=True, eq=False)
class _Point:
    """Where a derivative is taken."""

    routes: Routes
    inputs: Any
    varying: tuple[int, ...]
    results: Any


def _forward(*moves: Any, at: _Point) -> list[Any]:
    return jax.tree.leaves(_traced_jvp(at.routes, at.inputs, at.varying, moves)[1])


def _backward(cotangents: list[Any], *moves: Any, at: _Point) -> list[Any]:
    leaves, structure = jax.tree.leaves(at.inputs), jax.tree.structure(at.results)
    given = [None if isinstance(cotangent, ad.Zero) else cotangent for cotangent in cotangents]
    start = [leaves[place] for place in at.varying]
    if is_traced(given):
        _, pull_back = jax.vjp(lambda new: at.routes.traced(replace_leaves(at.inputs, at.varying, new)), start)
        (gradient,) = pull_back(jax.tree.unflatten(structure, map(ad.instantiate_zeros, cotangents)))
    elif all(cotangent is None for cotangent in given):
        gradient = [np.zeros_like(leaf) for leaf in start]
    else:
        gradient = at.routes.pull_back(at.inputs, at.varying, jax.tree.unflatten(structure, given))
    pairs = zip(moves, jax.device_put(gradient), strict=True)
    return [part if ad.is_undefined_primal(move) else None for move, part in pairs]


def _batched(moves: Any, axes: Any, at: _Point) -> tuple[list[Any], list[int]]:
    changes = jax.vmap(lambda *each: _forward(*each, at=at), tuple(axes))(*moves)
    return changes, [0] * len(changes)


# The linear map from the inputs' tangents to the results'. `custom_vjp` would be shorter, but forbids forward mode.
_derivative = Primitive("closed_form_derivative")
_derivative.multiple_results = True
_derivative.def_impl(_forward)
_derivative.def_abstract_eval(lambda *_, at: [jax.typeof(leaf) for leaf in jax.tree.leaves(at.results)])
ad.deflinear2(_derivative, _backward)
batching.primitive_batchers[_derivative] = _batched
mlir.register_lowering(_derivative, mlir.lower_fun(_forward))
