"""Where partitions are worked on."""

import threading
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, Protocol

import polars as pl

from diffprice.io.tables.partitions import Partition
from diffprice.portfolio.simulation.notices import Notice
from diffprice.runs.tasks import Piece, Task, system_failure


class Pool(Protocol):
    """Runs one task on many partitions."""

    shares: dict[int, float]
    """How far the partitions that are under way have come, by their number, where that is known."""

    def room(self) -> int:
        """How many partitions should be under way now. Each holds memory."""

    def submit(self, number: int, partition: Partition) -> Future[Any]:
        """Start on a partition."""

    def result(self, future: Future[Any], partition: Partition) -> tuple[Piece, pl.DataFrame]:
        """That of a future which is done."""

    def close(self) -> None:
        """Give up what is still under way."""


class Threads:
    """A `Pool` in this process. Two partitions overlap, so that the cores have work while one is read or stored.

    The `notice` is for all the `rows` that are to be valued.
    """

    def __init__(self, task: Task, notice: Notice, rows: int) -> None:
        self.shares: dict[int, float] = {}
        self._notice, self._rows = notice, rows
        self._task, self._threads, self._closed = task, ThreadPoolExecutor(self.room()), threading.Event()

    def room(self) -> int:
        """See `Pool`."""
        return 2

    def submit(self, number: int, partition: Partition) -> Future[Any]:
        """See `Pool`."""

        def progress(share: float) -> None:
            if self._closed.is_set():
                raise CancelledError
            self.shares[number] = share

        def run() -> tuple[Piece, pl.DataFrame]:
            with self._notice.covering(self._rows / max(partition.rows, 1)):
                return self._task.run(partition, progress)

        return self._threads.submit(run)

    def result(self, future: Future[Any], partition: Partition) -> tuple[Piece, pl.DataFrame]:
        """See `Pool`."""
        try:
            return future.result()
        except OSError as error:
            raise system_failure(partition, error) from error

    def close(self) -> None:
        """Each thread stops at its next report of progress. Nobody waits for that, since it may be compiling."""
        self._closed.set()
        self._threads.shutdown(wait=False, cancel_futures=True)
