"""The work on one partition, which is the same in this process and on a worker."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl

from diffprice.errors import InputError, holding_warnings
from diffprice.guarantees.contracts import Contract
from diffprice.io.policies.reading import read_book
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.partitions import Partition
from diffprice.models.assumptions import Assumptions
from diffprice.models.products import Product
from diffprice.portfolio.book import Book
from diffprice.portfolio.progress import Progress
from diffprice.portfolio.reach import check_reach
from diffprice.portfolio.simulation.sampling import Sampling

Sums: TypeAlias = dict[str, np.ndarray]
"""Figures that add up over the partitions."""

Evaluation: TypeAlias = Callable[[Book, Assumptions, Sampling, Progress | None], tuple[Sums, pl.DataFrame | None]]
"""From a partition's book to its sums, and to its columns of results if there are any."""


class Piece(NamedTuple):
    """What is known about a finished partition, besides its rows."""

    policies: int
    simulated: int
    sums: Sums
    warnings: dict[str, str]  # The kind of each, by its message.
    conventions: dict[str, str]  # How its ambiguous cells were read.


class Reading(NamedTuple):
    """A partition's book, with the fields of its `Piece` that come from reading it."""

    book: Book
    warnings: dict[str, str]
    conventions: dict[str, str]


@dataclass(frozen=True)
class Task:
    """All that a run asks of each partition."""

    evaluation: Evaluation
    assumptions: Assumptions
    sampling: Sampling
    mapping: str | None
    contracts: Mapping[str, Contract] | None
    products: Mapping[str, Product]  # With their columns, which the `assumptions` have lost.
    with_results: bool  # Otherwise only the ids come back, to be searched for repeats.
    step_seconds: float  # This and the `remedy` are for its `Notice`.
    remedy: str | None = None
    keep: tuple[str, ...] = ()  # The columns by which it groups.
    reading: Reading | None = None  # That of a book's only partition, if an earlier pass has read it.
    last_expiries: Mapping[str, float] = field(default_factory=dict)  # Of the options, which they have lost too.

    def read(self, partition: Partition) -> Reading:
        """The cells are let go, since they take more memory than the book."""
        with holding_warnings() as warnings:
            book, columns = self._read_book(partition)
            return Reading(book, warnings, columns.conventions())

    def run(self, partition: Partition, progress: Progress | None = None) -> tuple[Piece, pl.DataFrame]:
        """Read and evaluate a partition."""
        book, of_reading, conventions = self.reading or self.read(partition)
        with holding_warnings() as warnings:
            sums, results = self.evaluation(book, self.assumptions, self.sampling, progress)
            check_reach(book, self.last_expiries)
        rows = pl.DataFrame({"policy_id": book._roster.policy_id})
        simulated = int(self.sampling.simulated(book, self.assumptions).sum())
        piece = Piece(len(book), simulated, sums, of_reading | warnings, conventions)
        return piece, rows.hstack(results) if self.with_results and results is not None else rows

    def ids(self, partition: Partition) -> pl.DataFrame:
        """A partition's ids, with the number of each one's row."""
        with holding_warnings():
            book, columns = self._read_book(partition)
        return pl.DataFrame({"policy_id": book._roster.policy_id, "row": columns.table.rows.astype(np.int64)})

    def _read_book(self, partition: Partition) -> tuple[Book, Columns]:
        today = self.assumptions.valuation_date
        return read_book(partition, today, self.mapping, self.contracts, self.products, self.keep)


def system_failure(partition: Partition, error: OSError, place: str = "") -> InputError:
    """For an error of the operating system in a task."""
    return InputError(f"{partition.file}: the work on a partition failed{place} ({error}). Mend that, and run again.")
