"""Running a kernel over the batches of a book, on all cores."""

import functools
import os
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from numpy.typing import DTypeLike

from diffprice.guarantees.closed_form import Terms
from diffprice.models.assumptions import Assumptions, Basis, basis_of
from diffprice.numerics.loops import fast_loop
from diffprice.numerics.programs import Program
from diffprice.numerics.trees import is_traced, sum_by_key
from diffprice.portfolio.book import Book
from diffprice.portfolio.chunks import Kernel
from diffprice.portfolio.layout import Plan
from diffprice.portfolio.traced import run_traced
from diffprice.portfolio.twins import twins

Progress: TypeAlias = Callable[[float], None]
"""Is told the share of the work that is done."""

# Each book's columns in the order of its batches, kept for as long as the book lives.
_packed: weakref.WeakKeyDictionary[Book, dict[int, tuple[Terms, Plan]]] = weakref.WeakKeyDictionary()


class Outcome(NamedTuple):
    """A kernel's results by policy, in the book's order, and its sums for each of the book's `groups`."""

    by_policy: Any
    sums: dict[int, Any]


def run(
    kernel: Kernel, book: Book, assumptions: Assumptions, progress: Progress | None = None, skip: bool = False
) -> Outcome:
    """Apply `kernel` to a book's `twins`. Outside JAX's transformations the results are NumPy arrays.

    A policy with no twin gets zeros, and with `skip` all do.
    """
    # Inside the caller's `jit`, this traces even constants.
    bases, columns = jax.device_put([basis_of(assumptions, *group) for group in book._roster.groups]), twins(book)
    if skip or not len(book) or not book._roster.batches:
        return Outcome(_no_results(kernel, bases[0], len(book)), {})
    if is_traced(columns, bases):
        by_policy, parts = run_traced(kernel, columns, book._roster.batches, bases)
    else:
        by_policy, parts = _run_on_cores(kernel, book, columns, bases, progress)
    return Outcome(by_policy, sum_by_key(parts))  # In the order of the batches, whichever core finished first.


def _no_results(kernel: Kernel, basis: Basis, size: int) -> Any:
    lane = np.ones((1, 1, 1), np.int32)
    terms, plan = Terms._make(lane * 1.0 for _ in Terms._fields), Plan(lane[0] * 1.0, lane[0], lane)
    by_lane, _ = jax.eval_shape(_program(kernel).traced, basis, terms, plan)
    return jax.tree.map(lambda lanes: np.zeros(size, lanes.dtype), by_lane)


def _run_on_cores(
    kernel: Kernel, book: Book, columns: Terms, bases: list[Basis], progress: Progress | None
) -> tuple[Any, list[tuple[int, Any]]]:
    batches, program = book._roster.batches, _program(kernel)
    # Only JAX's arrays are immutable. Any other column could have changed since the last call.
    frozen = all(isinstance(column, jax.Array) for column in jax.tree.leaves(book))
    packed = _packed.setdefault(book, {}) if frozen else {}

    def run_batch(number: int) -> tuple[Any, tuple[int, Any]]:
        batch, inputs = batches[number], packed.get(number)
        used = len(batch.policies)
        sparse = 3 * used < batch.room  # Holding on to such batches would fill the memory with padding.
        if inputs is None:
            plan, sources = batch.padded(batch.room)
            inputs = jax.device_put((jax.tree.map(lambda column: _gather(column, sources), columns), plan))
            if frozen and not sparse:
                packed[number] = inputs
        by_lane, sums = jax.tree.map(np.asarray, program(bases[batch.group], *inputs))
        by_lane = jax.tree.map(lambda lanes: lanes[:used].flatten() if sparse else lanes[:used].ravel(), by_lane)
        return by_lane, (batch.group, sums)

    def in_book_order(*parts: np.ndarray) -> np.ndarray:
        column = aligned_zeros(len(book) + 1, parts[0].dtype)  # The spare entry takes what the empty lanes hold.
        for batch, lanes in zip(batches, parts, strict=True):
            column[batch.policies.ravel()] = lanes
        return column[:-1]

    pool = ThreadPoolExecutor(cores())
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
    return column.take(sources, out=aligned_zeros(sources.size, column.dtype).reshape(sources.shape), mode="clip")


def aligned_zeros(size: int, dtype: DTypeLike = float) -> np.ndarray:
    """An array on a 64-byte boundary, which JAX can take over without a copy."""
    length = size * np.dtype(dtype).itemsize
    raw = np.zeros(length + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:length].view(dtype)


@functools.cache
def _program(kernel: Kernel) -> Program:
    def batch(basis: Basis, terms: Terms, plan: Plan) -> tuple[Any, Any]:
        return kernel(basis, terms, plan, fast_loop)

    return Program(f"{kernel.__module__}.{kernel.__name__}", batch)


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
