"""Running a kernel over the batches of a book: on all cores, or inside the caller's `jit`, `grad` or `vmap`."""

import functools
import itertools
import os
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from diffprice.guarantees.closed_form import Terms
from diffprice.models.assumptions import Basis, Sex
from diffprice.numerics.loops import Loop, fast_loop, map_rows, reversible_loop
from diffprice.numerics.programs import Program
from diffprice.numerics.trees import add, as_float64, is_traced
from diffprice.portfolio.book import Book
from diffprice.portfolio.layout import Batch, Plan

Kernel: TypeAlias = Callable[[Basis, Terms, Plan, Loop], tuple[Any, Any]]
"""Maps one batch to a pytree of results by lane, and a pytree of sums over the batch."""

Progress: TypeAlias = Callable[[float], None]
"""Is told the share of the work that is done."""

_packed: weakref.WeakKeyDictionary[Book, dict[int, tuple[Terms, Plan]]] = weakref.WeakKeyDictionary()


class Outcome(NamedTuple):
    """A kernel's results by policy, in the book's order, and its sums for each sex that the book has."""

    by_policy: Any
    sums: dict[Sex, Any]


def run(kernel: Kernel, book: Book, bases: dict[Sex, Basis], progress: Progress | None = None) -> Outcome:
    """Apply `kernel` to a book. Outside JAX's transformations the results are NumPy arrays."""
    bases = jax.device_put(as_float64(bases))  # Inside the caller's `jit`, this traces even constants.
    if len(book) == 0:
        return _no_results(kernel, bases["F"])
    columns = as_float64(Terms(*(getattr(book, name) for name in Terms._fields)))
    if is_traced(columns, bases):
        return _run_traced(kernel, columns, book._roster.batches, bases)
    return _run_on_cores(kernel, book, columns, bases, progress)


def _no_results(kernel: Kernel, basis: Basis) -> Outcome:
    lane = np.ones((1, 1, 1), np.int32)
    terms, plan = Terms._make(lane * 1.0 for _ in Terms._fields), Plan(lane[0] * 1.0, lane[0], lane)
    by_lane, _ = jax.eval_shape(lambda *arguments: kernel(*arguments, fast_loop), basis, terms, plan)
    return Outcome(jax.tree.map(lambda lanes: np.zeros(0, lanes.dtype), by_lane), {})


def _run_on_cores(
    kernel: Kernel, book: Book, columns: Terms, bases: dict[Sex, Basis], progress: Progress | None
) -> Outcome:
    batches, program = book._roster.batches, _program(kernel)
    # Only JAX's arrays are immutable. Any other column could have changed since the last call.
    frozen = all(isinstance(column, jax.Array) for column in jax.tree.leaves(book))
    packed = _packed.setdefault(book, {}) if frozen else {}

    def run_batch(number: int) -> tuple[Any, Any]:
        batch = batches[number]
        if number not in packed:
            source = _sources(batch)
            packed[number] = jax.device_put((Terms(*(column.take(source) for column in columns)), batch.plan))
        return jax.tree.map(np.asarray, program(bases[batch.sex], *packed[number]))

    def in_book_order(*parts: np.ndarray) -> np.ndarray:
        column = _aligned(len(book) + 1, parts[0].dtype)
        for batch, lanes in zip(batches, parts, strict=True):
            used = np.count_nonzero(batch.plan.years[:, 0, 0])
            column[batch.policies[:used].ravel()] = lanes[:used].ravel()
        return column[:-1]

    pool = ThreadPoolExecutor(_cores())
    try:
        results = []
        for result in pool.map(run_batch, range(len(batches))):
            results.append(result)
            if progress:
                progress(len(results) / len(batches))
        by_lane, sums = zip(*results, strict=True)
        pending = jax.tree.map(lambda *parts: pool.submit(in_book_order, *parts), *by_lane)
        by_policy = jax.tree.map(lambda future: future.result(), pending)
    finally:
        pool.shutdown(cancel_futures=True)
    return Outcome(by_policy, _sum_by_sex([batch.sex for batch in batches], list(sums)))


def _sources(batch: Batch) -> np.ndarray:
    """Where each lane reads its policy. Empty lanes read one that is known to suit the batch, and count for nothing."""
    return np.where(batch.plan.years > 0, batch.policies, batch.policies.flat[0])


def _aligned(size: int, dtype: np.dtype) -> np.ndarray:
    """An empty array on a 64-byte boundary, which JAX can take over without a copy."""
    raw = np.empty(size * dtype.itemsize + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][: size * dtype.itemsize].view(dtype)


def _run_traced(kernel: Kernel, columns: Terms, batches: list[Batch], bases: dict[Sex, Basis]) -> Outcome:
    sexes, by_lane, sums = [], [], []
    for (sex, _), group in itertools.groupby(batches, lambda batch: (batch.sex, batch.plan.times.shape)):
        plans, sources = jax.tree.map(lambda *parts: np.stack(parts), *((b.plan, _sources(b)) for b in group))
        lanes, total = _map_batches(kernel, bases[sex], columns, plans, sources)
        sexes.append(sex)
        by_lane.append(lanes)
        sums.append(total)
    policies = np.concatenate([batch.policies.ravel() for batch in batches])
    position = np.empty(len(columns.age) + 1, np.intp)
    position[policies] = np.arange(len(policies))
    by_policy = jax.tree.map(lambda *parts: jnp.concatenate(parts)[position[:-1]], *by_lane)
    return Outcome(by_policy, _sum_by_sex(sexes, sums))


@functools.partial(jax.jit, static_argnums=0)
def _map_batches(kernel: Kernel, basis: Basis, columns: Terms, plans: Plan, sources: jax.Array) -> tuple[Any, Any]:
    by_lane, sums = _all_batches(kernel, basis, jax.tree.map(lambda column: column[sources], columns), plans)
    return jax.tree.map(jnp.ravel, by_lane), jax.tree.map(lambda part: part.sum(0), sums)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _all_batches(kernel: Kernel, basis: Basis, terms: Terms, plans: Plan) -> Any:
    return lax.map(lambda batch: kernel(basis, batch[0], batch[1], fast_loop), (terms, plans))


@functools.partial(_all_batches.defjvp, symbolic_zeros=True)
def _all_batches_jvp(kernel: Kernel, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    """The same kernel on a loop that reverse mode can transpose, differentiated by the inputs that vary."""
    leaves, structure = jax.tree.flatten(primals)
    varying = {
        place: tangent
        for place, tangent in enumerate(jax.tree.leaves(tangents))
        if not isinstance(tangent, jax.custom_derivatives.SymbolicZero)
    }

    def reversible(changed: dict[int, Any]) -> Any:
        basis, terms, plans = structure.unflatten(changed.get(place, leaf) for place, leaf in enumerate(leaves))
        return map_rows(lambda batch: kernel(basis, batch[0], batch[1], reversible_loop), (terms, plans))

    return jax.jvp(reversible, ({place: leaves[place] for place in varying},), (varying,))


def _sum_by_sex(sexes: list[Sex], sums: list[Any]) -> dict[Sex, Any]:
    """Sums in the order of the batches, so that they do not depend on which core finished first."""
    totals: dict[Sex, Any] = {}
    for sex, part in zip(sexes, sums, strict=True):
        totals[sex] = add(totals[sex], part) if sex in totals else part
    return totals


@functools.cache
def _program(kernel: Kernel) -> Program:
    return Program(f"{kernel.__module__}.{kernel.__name__}", lambda basis, terms, plan: kernel(basis, terms, plan, fast_loop))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
