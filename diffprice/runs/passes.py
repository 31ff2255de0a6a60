"""Passes over all partitions of a book. A run makes one, or several if it has a tolerance."""

import contextlib
import dataclasses
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import polars as pl

from diffprice.errors import InputError
from diffprice.io.output import check_length, unwritable
from diffprice.io.tables.partitions import Partition
from diffprice.portfolio.progress import Progress
from diffprice.portfolio.simulation.notices import Notice
from diffprice.runs.checkpoints import Checkpoints
from diffprice.runs.cluster import Cluster
from diffprice.runs.ledger import Ledger
from diffprice.runs.pools import Pool, Threads
from diffprice.runs.repeats import Repeats
from diffprice.runs.tasks import Piece, Reading, Sums, Task

if TYPE_CHECKING:
    from distributed import Client


class Collected(NamedTuple):
    """What a pass gives. It has `rows`, by partition, only if there is an output."""

    ledger: Ledger
    rows: list[pl.LazyFrame]


@dataclasses.dataclass
class Passes:
    """Those of one run."""

    source: Path
    partitions: Sequence[Partition]
    out: Path | None
    checkpoints: Checkpoints | None
    client: "Client | None"
    progress: Progress | None
    _reading: Reading | None = dataclasses.field(default=None, init=False)  # That of the only partition.
    _ids_differ: bool = dataclasses.field(default=False, init=False)
    _has_warned: bool = dataclasses.field(default=False, init=False)

    def sums(self, task: Task) -> Sums:
        """From a pass that keeps nothing and says nothing."""
        if len(self.partitions) == 1 and self.client is None and self._reading is None:
            self._reading = task.read(self.partitions[0])
        ledger = Ledger(self.partitions, quiet=True)
        return self._collect(task, ledger, None, Notice(0.0), None).ledger.sums

    def results(self, task: Task) -> Collected:
        """From a pass that keeps its partitions, and goes on from those that are kept. Only the first one warns."""
        ledger, self._has_warned = Ledger(self.partitions, self._has_warned, task.keep), True
        return self._collect(task, ledger, self.checkpoints, Notice(task.step_seconds, task.remedy), self.progress)

    def _collect(
        self, task: Task, ledger: Ledger, checkpoints: Checkpoints | None, notice: Notice, progress: Progress | None
    ) -> Collected:
        partitions, rows, several = self.partitions, dict[int, pl.LazyFrame](), len(self.partitions) > 1
        task = dataclasses.replace(task, reading=self._reading)
        scratch = self.checkpoints.folder if self.checkpoints else Path(tempfile.gettempdir())
        with contextlib.ExitStack() as stack:
            with unwritable(self.out or scratch):
                unchecked = several and not self._ids_differ
                repeats = Repeats(stack.enter_context(_scratch_file(scratch))) if unchecked else None

            def enter(number: int, piece: Piece, own: pl.LazyFrame) -> None:
                if repeats:
                    with unwritable(self.out or scratch):
                        repeats.add(number, own.select("policy_id").collect().to_series())
                if checkpoints:
                    rows[number] = checkpoints.rows(number) if several else own
                ledger.enter(number, piece)
                if task.with_results:
                    check_length(self.out, ledger.policies)

            for number in range(len(partitions)):
                if checkpoints and (piece := checkpoints.kept(number)):
                    enter(number, piece, checkpoints.rows(number))
            left = sum(max(each.rows, 1) for number, each in enumerate(partitions) if number not in ledger.done)
            pool = Threads(task, notice, left) if self.client is None else Cluster(task, self.client, notice, left)
            stack.callback(pool.close)
            for number, piece, own in _finished(pool, partitions, set(ledger.done), progress):
                if checkpoints and several:
                    checkpoints.keep(number, piece, own)
                enter(number, piece, own.lazy())
            if repeats:
                repeats.refuse(str(self.source), partitions, task.ids)
        self._ids_differ = True
        ledger.close()
        return Collected(ledger, [rows[number] for number in sorted(rows)])


def _finished(
    pool: Pool, partitions: Sequence[Partition], done: set[int], progress: Progress | None
) -> Iterator[tuple[int, Piece, pl.DataFrame]]:
    """Each partition that is not `done`, as it finishes.

    After a failure, those before it are seen through, so the error is the book's first whatever the timing.
    """
    waiting = [number for number in reversed(range(len(partitions))) if number not in done]
    weights = [max(partition.rows, 1) for partition in partitions]
    running: dict[Future[Any], int] = {}
    failure: InputError | None = None
    while waiting or running:
        room = pool.room()
        while waiting and len(running) < room:
            running[pool.submit(waiting[-1], partitions[waiting[-1]])] = waiting[-1]
            waiting.pop()
        if ready := wait(running, 0.1, FIRST_COMPLETED).done:
            number = running.pop(future := min(ready, key=running.__getitem__))
            try:
                piece, rows = pool.result(future, partitions[number])
            except InputError as error:
                failure, waiting, running = error, [], {other: at for other, at in running.items() if at < number}
                continue
            if waiting:  # Storing this one takes a while.
                running[pool.submit(waiting[-1], partitions[waiting[-1]])] = waiting[-1]
                waiting.pop()
            done.add(number)
            yield number, piece, rows
            del ready, future, rows
        if progress:
            shares = {number: pool.shares.get(number, 0.0) for number in running.values()} | dict.fromkeys(done, 1.0)
            progress(sum(weights[number] * share for number, share in shares.items()) / sum(weights))
    if failure:
        raise failure


@contextlib.contextmanager
def _scratch_file(folder: Path) -> Iterator[IO[bytes]]:
    """It has no name, so no crash leaves it behind. On a full disk even closing it fails, which adds nothing."""
    file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
    try:
        yield file
    finally:
        with contextlib.suppress(OSError):
            file.close()
