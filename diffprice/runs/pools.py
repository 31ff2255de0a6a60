"""Where partitions are worked on."""

import threading
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, Protocol

import polars as pl

from diffprice.io.tables.partitions import Partition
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
    """A `Pool` in this process. Two partitions overlap, so that the cores have work while one is read or stored."""

    def __init__(self, task: Task) -> None:
        self.shares: dict[int, float] = {}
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

        return self._threads.submit(self._task.run, partition, progress)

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
