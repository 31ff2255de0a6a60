"""Running a kernel over the batches of a book, inside the caller's `jit`, `grad` or `vmap`."""

import functools
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from diffprice.guarantees.closed_form import Terms
from diffprice.models.assumptions import Basis
from diffprice.numerics.loops import fast_loop, map_rows, reversible_loop
from diffprice.portfolio.closed_form.chunks import Kernel
from diffprice.portfolio.closed_form.layout import Batch, Plan


def run_traced(
    kernel: Kernel, columns: Terms, batches: list[Batch], bases: list[Basis]
) -> tuple[Any, list[tuple[int, Any]]]:
    """The results by policy, and sums by group. Batches of one kind share a loop, so the program stays small."""
    chunks = max(len(batch.policies) for batch in batches)
    by_lane, sums = [], []
    for (group, _), alike in itertools.groupby(batches, lambda batch: (batch.group, batch.plan.times.shape)):
        plans, sources = jax.tree.map(lambda *parts: np.stack(parts), *(batch.padded(chunks) for batch in alike))
        lanes, total = _run_group(kernel, bases[group], columns, plans, sources)
        by_lane.append(lanes)
        sums.append((group, total))

    position = np.full(len(columns.age) + 1, -1)  # A policy in no batch reads the zero at the end.
    for number, batch in enumerate(batches):
        position[batch.policies.ravel()] = number * chunks * batch.policies[0].size + np.arange(batch.policies.size)
    return jax.tree.map(
        lambda *parts: jnp.concatenate([*parts, jnp.zeros(1, parts[0].dtype)])[position[:-1]], *by_lane
    ), sums


@functools.partial(jax.jit, static_argnums=0)
def _run_group(kernel: Kernel, basis: Basis, columns: Terms, plans: Plan, sources: jax.Array) -> tuple[Any, Any]:
    by_lane, sums = _map_batches(kernel, basis, jax.tree.map(lambda column: column[sources], columns), plans)
    return jax.tree.map(jnp.ravel, by_lane), jax.tree.map(lambda part: part.sum(0), sums)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _map_batches(kernel: Kernel, basis: Basis, terms: Terms, plans: Plan) -> Any:
    return lax.map(lambda batch: kernel(basis, batch[0], batch[1], fast_loop), (terms, plans))


def _map_batches_jvp(kernel: Kernel, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    """The same kernel on a loop that reverse mode can transpose, differentiated by the inputs that vary."""
    leaves, structure = jax.tree.flatten(primals)
    varying = {
        place: tangent
        for place, tangent in enumerate(jax.tree.leaves(tangents))
        if not isinstance(tangent, SymbolicZero)
    }

    def reversible(changed: dict[int, Any]) -> Any:
        basis, terms, plans = jax.tree.unflatten(structure, [changed.get(place, x) for place, x in enumerate(leaves)])
        return map_rows(lambda batch: kernel(basis, batch[0], batch[1], reversible_loop), (terms, plans))

    return jax.jvp(reversible, ({place: leaves[place] for place in varying},), (varying,))


_map_batches.defjvp(_map_batches_jvp, symbolic_zeros=True)
