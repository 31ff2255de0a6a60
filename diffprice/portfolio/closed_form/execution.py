"""Running a kernel over the batches of a book, on all cores and devices."""

import functools
import itertools
import operator
import weakref
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import DTypeLike

from diffprice.guarantees.closed_form import Terms
from diffprice.models.assumptions import Assumptions, Basis, basis_of
from diffprice.numerics.devices import across_devices, cores
from diffprice.numerics.loops import fast_loop
from diffprice.numerics.precision import Precision
from diffprice.numerics.programs import Program
from diffprice.numerics.trees import as_numpy, is_traced, sum_by_key
from diffprice.portfolio.book import Book
from diffprice.portfolio.closed_form.chunks import Kernel
from diffprice.portfolio.closed_form.layout import Batch, Plan
from diffprice.portfolio.closed_form.traced import run_traced
from diffprice.portfolio.progress import Progress
from diffprice.portfolio.twins import twins

# Each book's columns in the order of its batches, kept for as long as the book lives.
_packed: weakref.WeakKeyDictionary[Book, dict[tuple[int, ...], tuple[Terms, Plan]]] = weakref.WeakKeyDictionary()


class Outcome(NamedTuple):
    """A kernel's results by policy, in the book's order, and its sums for each of the book's `groups`."""

    by_policy: Any
    sums: dict[int, Any]


def run(
    kernel: Kernel,
    book: Book,
    assumptions: Assumptions,
    progress: Progress | None = None,
    skip: bool = False,
    precision: Precision = "float64",
) -> Outcome:
    """Apply `kernel` to a book's `twins`. Outside JAX's transformations the results are NumPy arrays.

    A policy with no twin gets zeros, and with `skip` all do.
    """
    bases, columns = [basis_of(assumptions, *group, precision) for group in book._roster.groups], twins(book)
    bases = jax.device_put(bases)  # Inside the caller's `jit`, this traces even constants.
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
    batches, devices = book._roster.batches, tuple(jax.local_devices())
    calls, program = _calls(batches, bases, len(devices)), _program(kernel, devices)
    # Only JAX's arrays are immutable. Any other column could have changed since the last call.
    frozen = all(isinstance(column, jax.Array) for column in jax.tree.leaves(book))
    packed = _packed.setdefault(book, {}) if frozen else {}

    def pack(batch: Batch) -> tuple[Terms, Plan]:
        plan, sources = batch.padded(batch.room)
        return jax.tree.map(lambda column: _gather(column, sources), columns), plan

    def place(parts: list[Any]) -> Any:
        """One part for each device. A spare device repeats the first, and its results are not read."""
        if len(devices) == 1:
            return jax.device_put(parts[0])
        whole = jax.tree.map(lambda *shards: np.stack(shards), *parts, *parts[:1] * (len(devices) - len(parts)))
        return jax.device_put(whole, across_devices(devices))

    def run_call(numbers: tuple[int, ...]) -> list[tuple[Any, tuple[int, Any]]]:
        own, inputs = [batches[number] for number in numbers], packed.get(numbers)
        sparse = 3 * len(own[0].policies) < own[0].room  # Holding on to these would fill the memory with padding.
        if inputs is None:
            inputs = place([pack(batch) for batch in own])
            if frozen and not sparse:
                packed[numbers] = inputs
        basis = bases[own[0].group] if len(devices) == 1 else place([bases[batch.group] for batch in own])
        whole, results = as_numpy(program(basis, *inputs)), []
        for shard, batch in enumerate(own):
            by_lane, sums = whole if len(devices) == 1 else jax.tree.map(operator.itemgetter(shard), whole)
            by_lane = jax.tree.map(operator.itemgetter(slice(len(batch.policies))), by_lane)
            results.append((jax.tree.map(np.ndarray.flatten if sparse else np.ravel, by_lane), (batch.group, sums)))
        return results

    def in_book_order(*parts: np.ndarray) -> np.ndarray:
        column = aligned_zeros(len(book) + 1, parts[0].dtype)  # The spare entry takes what the empty lanes hold.
        for batch, lanes in zip(batches, parts, strict=True):
            column[batch.policies.ravel()] = lanes
        return column[:-1]

    pool = ThreadPoolExecutor(cores())
    try:
        results = []
        for shards in pool.map(run_call, calls):
            results += shards
            if progress:
                progress(len(results) / len(batches))
        by_lane, sums = zip(*results, strict=True)
        pending = jax.tree.map(lambda *parts: pool.submit(in_book_order, *parts), *by_lane)
        return jax.tree.map(lambda future: future.result(), pending), list(sums)
    finally:
        pool.shutdown(cancel_futures=True)


def _calls(batches: list[Batch], bases: list[Basis], devices: int) -> list[tuple[int, ...]]:
    """The batches' numbers in order, up to one for each device in a call. Those of a call have the same shapes."""
    forms = [(jax.tree.structure(basis), [leaf.shape for leaf in jax.tree.leaves(basis)]) for basis in bases]
    runs = itertools.groupby(range(len(batches)), lambda at: (forms[batches[at].group], batches[at].plan.times.shape))
    alike = [tuple(numbers) for _, numbers in runs]
    return [numbers[first : first + devices] for numbers in alike for first in range(0, len(numbers), devices)]


def _gather(column: Any, sources: np.ndarray) -> np.ndarray:
    return column.take(sources, out=aligned_zeros(sources.size, column.dtype).reshape(sources.shape), mode="clip")


def aligned_zeros(size: int, dtype: DTypeLike = float) -> np.ndarray:
    """An array on a 64-byte boundary, which JAX can take over without a copy."""
    length = size * np.dtype(dtype).itemsize
    raw = np.zeros(length + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:length].view(dtype)


@functools.cache
def _program(kernel: Kernel, devices: tuple[Any, ...] = ()) -> Program:
    """The kernel's program. For several devices, its arguments and results have a first axis with a shard for each."""

    def batch(basis: Basis, terms: Terms, plan: Plan) -> tuple[Any, Any]:
        return kernel(basis, terms, plan, fast_loop)

    def shard(*inputs: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[None], batch(*jax.tree.map(lambda leaf: leaf[0], inputs)))

    name = f"{kernel.__module__}.{kernel.__name__}"
    if len(devices) < 2:
        return Program(name, batch)
    sharding = across_devices(devices)
    sharded = jax.shard_map(shard, mesh=sharding.mesh, in_specs=sharding.spec, out_specs=sharding.spec, check_vma=False)
    return Program(name, sharded, devices)
