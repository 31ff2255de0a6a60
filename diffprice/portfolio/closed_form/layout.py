"""The order in which a book is valued.

A *tile* holds policies of one sex and fund on the same anniversaries, so one row of market data serves all its lanes.
A *chunk* holds tiles with about as many years left. On a CPU it fits the cache. It runs only to its own longest term.
A *batch* holds chunks and the table of their anniversaries. Its shape is fixed, so books of any size share one program.
Where a book has very many anniversaries, those in one of the `windows` count as the same.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffprice.numerics.devices import on_accelerator
from diffprice.portfolio.anniversaries import Anniversaries, steps_past
from diffprice.portfolio.closed_form.windows import NODES, Kinks, find_windows


class _Shape(NamedTuple):
    chunks: int
    tiles: int
    lanes: int
    rows: int
    year_step: int


_SHARED = _Shape(chunks=32, tiles=32, lanes=64, rows=64, year_step=64)
_WINDOWS = _SHARED._replace(rows=32)
# Without windows, tiles of 64 would be nearly empty in a large book in which hardly any two policies share a date.
_SCATTERED = _Shape(chunks=1, tiles=512, lanes=1, rows=512, year_step=24)
# A GPU has no cache to fit, and needs a hundred thousand lanes to be busy.
_SHARED_ON_GPU = _Shape(chunks=1, tiles=2048, lanes=64, rows=1024, year_step=64)
_WINDOWS_ON_GPU = _SHARED_ON_GPU._replace(rows=256)
_SCATTERED_ON_GPU = _Shape(chunks=1, tiles=2**14, lanes=1, rows=2**14, year_step=24)
_MANY_CYCLES = 2**16
_FEW_POLICIES_A_CYCLE = 12


class Plan(NamedTuple):
    """The dates of a batch."""

    times: NDArray[np.float64]  # [row, year]: the dates. With windows, [row, node, year].
    rows: NDArray[np.int32]  # [chunk, tile]: each tile's row of `times`
    years: NDArray[np.int32]  # [chunk, tile, lane]: each policy's dates left, or 0 in an empty lane
    positions: NDArray[np.float64] | None = None  # [chunk, tile, lane]: each policy's in its window


class Batch(NamedTuple):
    """One call of a compiled program."""

    group: int
    plan: Plan
    policies: NDArray[np.intp]  # [chunk, tile, lane]: places in the book, or the book's length in an empty lane
    room: int  # The number of chunks that the program takes. Those beyond the batch's own are skipped.

    def padded(self, chunks: int) -> tuple[Plan, NDArray[np.intp]]:
        """The plan with unused chunks added, and the place in the book that each of its lanes reads.

        Empty lanes count for nothing, but must stay finite, so they read a policy that is known to suit this batch.
        """
        plan, known = self.plan, self.policies.flat[0]
        years, rows = (_extend(part, chunks, 0) for part in (plan.years, plan.rows))
        positions = None if plan.positions is None else _extend(plan.positions, chunks, 0)
        sources = _extend(np.where(plan.years > 0, self.policies, known), chunks, known)
        return Plan(plan.times, rows, years, positions), sources


def lay_out(
    group: NDArray[np.int64], anniversaries: Anniversaries, kinks: Kinks | None = None, per_year: int = 1
) -> list[Batch]:
    """Order a book by group, cycle of anniversaries and falling term, and cut it into batches. Group -1 is left out.

    With `kinks`, windows that avoid them take the place of the cycles. They need one date `per_year`.
    """
    keys, years = anniversaries.cycles()
    windows = None if kinks is None else find_windows(keys, kinks)
    cycles = _compact(keys if windows is None else windows.of_policy)
    cycles += (group + 1) * (cycles.max(initial=0) + 1)
    longest = years.max(initial=0)
    order = _radix_order(cycles * longest + (longest - years))[np.count_nonzero(group < 0) :]
    starts = np.flatnonzero(np.diff(cycles[order], prepend=-1))
    sizes = np.diff(starts, append=len(order))
    scattered = windows is None and len(starts) > _MANY_CYCLES and len(order) < _FEW_POLICIES_A_CYCLE * len(starts)
    shape = ((_SHARED, _SCATTERED), (_SHARED_ON_GPU, _SCATTERED_ON_GPU))[on_accelerator()][scattered]
    if windows is not None:
        shape, positions = _WINDOWS_ON_GPU if on_accelerator() else _WINDOWS, windows.positions(keys)

    # Each cycle's policies are cut into tiles. `first` and `end` bound a tile in `order`.
    tile_counts = -(-sizes // shape.lanes)
    cycle = np.repeat(np.arange(len(starts)), tile_counts)
    first = starts[cycle] + shape.lanes * (np.arange(len(cycle)) - (np.cumsum(tile_counts) - tile_counts)[cycle])
    end = np.minimum(first + shape.lanes, (starts + sizes)[cycle])
    leader = order[first]
    if scattered:
        by_term = np.argsort(longest * group[leader] - years[leader], kind="stable")
        first, end, leader, cycle = first[by_term], end[by_term], leader[by_term], np.arange(len(cycle))

    batches = []
    for tiles in _cut(cycle, group[leader], shape):
        tiles = tiles[np.argsort(-years[leader[tiles]], kind="stable")]
        _, example, rows = np.unique(cycle[tiles], return_index=True, return_inverse=True)
        length = -(-years[leader[tiles[0]]] // shape.year_step) * shape.year_step
        examples = np.resize(leader[tiles[example]], shape.rows)

        places = first[tiles, None] + np.arange(shape.lanes)
        filled = places < end[tiles, None]
        policies = order.take(places, mode="clip")
        years_left = (years[policies] * per_year * filled).astype(np.int32)
        if windows is None:
            times, own = anniversaries.times(keys[examples], length, per_year), None
            times[np.arange(times.shape[1])[None] < steps_past(times, per_year)[:, None]] = 0.0
        else:
            nodes = windows.nodes(windows.of_policy[examples])
            times = anniversaries.times(nodes.ravel(), length).reshape(shape.rows, len(NODES), length)
            own = _in_chunks(positions[policies], 0, shape)
        plan = Plan(times, _in_chunks(rows.astype(np.int32), 0, shape), _in_chunks(years_left, 0, shape), own)
        in_book = _in_chunks(np.where(filled, policies, len(group)), len(group), shape)
        batches.append(Batch(int(group[policies[0, 0]]), plan, in_book, shape.chunks))
    return batches


def _compact(keys: NDArray[np.int64]) -> NDArray[np.int64]:
    """Small numbers in the same order. Anniversaries on whole days get fewer than 366."""
    keys = keys - keys.min(initial=2**62)
    return keys // max(np.gcd.reduce(keys), 1)


def _radix_order(numbers: NDArray[np.int64]) -> NDArray[np.intp]:
    """A stable `argsort`. NumPy sorts 16 bits at a time in linear time, and most books need no more."""
    order = np.argsort(numbers.astype(np.uint16), kind="stable")
    for shift in range(16, int(numbers.max(initial=0)).bit_length(), 16):
        order = order[np.argsort((numbers >> shift).astype(np.uint16)[order], kind="stable")]
    return order


def _cut(cycle: NDArray[np.intp], group: NDArray[np.int64], shape: _Shape) -> list[NDArray[np.intp]]:
    """Runs of tiles of one group, each within a batch's room for tiles and for cycles."""
    runs, start = [], 0
    while start < len(cycle):
        stop = min(start + shape.chunks * shape.tiles, int(np.searchsorted(cycle, cycle[start] + shape.rows)))
        stop = min(stop, int(np.searchsorted(group, group[start], "right")))
        runs.append(np.arange(start, stop))
        start = stop
    return runs


def _in_chunks(by_tile: NDArray[Any], padding: int, shape: _Shape) -> NDArray[Any]:
    whole = _extend(by_tile, -(-len(by_tile) // shape.tiles) * shape.tiles, padding)
    return whole.reshape(-1, shape.tiles, *by_tile.shape[1:])


def _extend(array: NDArray[Any], length: int, padding: Any) -> NDArray[Any]:
    extended = np.full((length, *array.shape[1:]), padding, array.dtype)
    extended[: len(array)] = array
    return extended
