"""Running a kernel over the batches of a book, on all cores."""

import functools
import os
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

from diffprice.guarantees.closed_form import Terms
from diffprice.models.assumptions import Basis, Sex
from diffprice.numerics.loops import fast_loop
from diffprice.numerics.programs import Program
from diffprice.numerics.trees import add, as_float64, is_traced
from diffprice.portfolio.book import Book
from diffprice.portfolio.chunks import Kernel
from diffprice.portfolio.layout import Plan
from diffprice.portfolio.traced import run_traced

Progress: TypeAlias = Callable[[float], None]
"""Is told the share of the work that is done."""

# Each book's columns in the order of its batches, kept for as long as the book lives.
_packed: weakref.WeakKeyDictionary[Book, dict[int, tuple[Terms, Plan]]] = weakref.WeakKeyDictionary()


class Outcome(NamedTuple):
    """A kernel's results by policy, in the book's order, and its sums for each sex that the book has."""

    by_policy: Any
    sums: dict[Sex, Any]


def run(kernel: Kernel, book: Book, bases: dict[Sex, Basis], progress: Progress | None = None) -> Outcome:
    """Apply `kernel` to a book. Outside JAX's transformations the results are NumPy arrays."""
    bases = jax.device_put(as_float64(bases))  # Inside the caller's `jit`, this traces even constants.
    if len(book) == 0:
        return Outcome(_no_results(kernel, bases["F"]), {})
    columns = as_float64(Terms(*(getattr(book, name) for name in Terms._fields)))
    if is_traced(columns, bases):
        by_policy, parts = run_traced(kernel, columns, book._roster.batches, bases)
    else:
        by_policy, parts = _run_on_cores(kernel, book, columns, bases, progress)

    sums: dict[Sex, Any] = {}
    for sex, part in parts:  # In the order of the batches, whichever core finished first.
        sums[sex] = add(sums[sex], part) if sex in sums else part
    return Outcome(by_policy, sums)


def _no_results(kernel: Kernel, basis: Basis) -> Any:
    lane = np.ones((1, 1, 1), np.int32)
    terms, plan = Terms._make(lane * 1.0 for _ in Terms._fields), Plan(lane[0] * 1.0, lane[0], lane)
    by_lane, _ = jax.eval_shape(lambda b, t, p: kernel(b, t, p, fast_loop), basis, terms, plan)
    return jax.tree.map(lambda lanes: np.zeros(0, lanes.dtype), by_lane)


def _run_on_cores(
    kernel: Kernel, book: Book, columns: Terms, bases: dict[Sex, Basis], progress: Progress | None
) -> tuple[Any, list[tuple[Sex, Any]]]:
    batches, program = book._roster.batches, _program(kernel)
    # Only JAX's arrays are immutable. Any other column could have changed since the last call.
    frozen = all(isinstance(column, jax.Array) for column in jax.tree.leaves(book))
    packed = _packed.setdefault(book, {}) if frozen else {}

    def run_batch(number: int) -> tuple[Any, tuple[Sex, Any]]:
        batch, inputs = batches[number], packed.get(number)
        used = len(batch.policies)
        sparse = 3 * used < batch.room  # Holding on to such batches would fill the memory with padding.
        if inputs is None:
            plan, sources = batch.padded(batch.room)
            inputs = jax.device_put((Terms._make(_gather(column, sources) for column in columns), plan))
            if frozen and not sparse:
                packed[number] = inputs
        by_lane, sums = jax.tree.map(np.asarray, program(bases[batch.sex], *inputs))
        by_lane = jax.tree.map(lambda lanes: lanes[:used].flatten() if sparse else lanes[:used].ravel(), by_lane)
        return by_lane, (batch.sex, sums)

    def in_book_order(*parts: np.ndarray) -> np.ndarray:
        column = _aligned(len(book) + 1, parts[0].dtype)  # The spare entry takes what the empty lanes hold.
        for batch, lanes in zip(batches, parts, strict=True):
            column[batch.policies.ravel()] = lanes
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
        return jax.tree.map(lambda future: future.result(), pending), list(sums)
    finally:
        pool.shutdown(cancel_futures=True)


def _gather(column: Any, sources: np.ndarray) -> np.ndarray:
    return column.take(sources, out=_aligned(sources.size, column.dtype).reshape(sources.shape), mode="clip")


def _aligned(size: int, dtype: np.dtype) -> np.ndarray:
    """An empty array on a 64-byte boundary, which JAX can take over without a copy."""
    raw = np.empty(size * dtype.itemsize + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][: size * dtype.itemsize].view(dtype)


@functools.cache
def _program(kernel: Kernel) -> Program:
    def batch(basis: Basis, terms: Terms, plan: Plan) -> tuple[Any, Any]:
        return kernel(basis, terms, plan, fast_loop)

    return Program(f"{kernel.__module__}.{kernel.__name__}", batch)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
