"""Running a task over all partitions of a book, so that no policy is lost or counted twice."""

import contextlib
import dataclasses
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import polars as pl

from diffprice.errors import InputError
from diffprice.io.output import check_destination, check_length, unwritable, write_table
from diffprice.io.tables.partitions import Partition, changed_meanwhile, partitions_of
from diffprice.io.tables.sources import file_of, layout_of, with_settings
from diffprice.portfolio.progress import Progress
from diffprice.runs.checkpoints import Checkpoints, checkpoints_for
from diffprice.runs.cluster import Cluster
from diffprice.runs.identity import digest_of_contracts, digest_of_files, version
from diffprice.runs.ledger import Ledger
from diffprice.runs.pools import Pool, Threads
from diffprice.runs.repeats import Repeats
from diffprice.runs.tasks import Piece, Task

if TYPE_CHECKING:
    from distributed import Client

PARTITION_SIZE = 500_000


@dataclass(frozen=True)
class Run:
    """Where a run reads, works and writes. The fields are the arguments of `value_files`."""

    policies: str | os.PathLike[str]
    out: Path | None
    client: "Client | None"
    resume: bool
    partition_size: int
    progress: Progress | None

    def __post_init__(self) -> None:
        if not isinstance(self.policies, str | os.PathLike):
            raise TypeError("policies must be the path of a file or a folder. For a frame use read_policies.")
        if self.partition_size < 1:
            raise InputError(f"partition_size is {self.partition_size}. Give a number of policies from 1.")
        if self.resume and not self.out:
            raise InputError("--resume needs --out, beside which the finished partitions are kept. Add it.")

    def execute(
        self, task: Task, settings: dict[str, Any], table: Callable[[Ledger, list[pl.LazyFrame]], pl.LazyFrame]
    ) -> Ledger:
        """Run the task, and write the `table` of all its partitions. A resumed run must have the same `settings`."""
        source, mapping = file_of(self.policies), _mapping_file(task.mapping)
        if self.out:
            check_destination(self.out, [source, *filter(None, [mapping])])
        if self.client is not None:  # The workers have another current folder.
            source, task = (
                source.absolute(),
                dataclasses.replace(task, mapping=str(mapping.absolute()) if mapping else None),
            )
        with checkpoints_for(self.out) if self.out else contextlib.nullcontext() as checkpoints:
            partitions = partitions_of(with_settings(source, layout_of(self.policies)), self.partition_size)
            files = list(dict.fromkeys(partition.file for partition in partitions if partition.seal))
            stamps = {path: _stamp(path) for path in (*files, *filter(None, [mapping]))}
            if checkpoints:
                identity = {
                    "version": version(),
                    "policies": digest_of_files(files, source),
                    "file settings": with_settings(Path("file"), layout_of(self.policies)),
                    "mapping": mapping and digest_of_files([mapping], mapping),
                    "contracts": digest_of_contracts(task.contracts or {}),
                    "partition size": self.partition_size,
                }
                checkpoints.begin(identity | vars(task.sampling) | settings, self.resume)
            with _with_advice(checkpoints, len(partitions)):
                ledger, rows = self._collect(task, partitions, checkpoints)
                for path in (path for path, stamp in stamps.items() if _stamp(path) != stamp):
                    if checkpoints:
                        checkpoints.clear()
                    raise changed_meanwhile(path)
                if self.out and checkpoints:
                    write_table(table(ledger, rows), self.out, checkpoints.folder)
                    checkpoints.clear()
        return ledger

    def _collect(
        self, task: Task, partitions: Sequence[Partition], checkpoints: Checkpoints | None
    ) -> tuple[Ledger, list[pl.LazyFrame]]:
        ledger, rows, several = Ledger(partitions), dict[int, pl.LazyFrame](), len(partitions) > 1
        if task.with_results:
            check_length(self.out, sum(partition.least_rows for partition in partitions))
        scratch = checkpoints.folder if checkpoints else Path(tempfile.gettempdir())
        with contextlib.ExitStack() as stack:
            with unwritable(self.out or scratch):
                repeats = Repeats(stack.enter_context(_scratch_file(scratch))) if several else None

            def enter(number: int, piece: Piece, own: pl.LazyFrame) -> None:
                if repeats:
                    with unwritable(self.out or scratch):
                        repeats.add(number, own.select("policy_id").collect().to_series())
                if checkpoints:
                    rows[number] = checkpoints.rows(number) if several else own
                ledger.enter(number, piece)
                if task.with_results:
                    check_length(self.out, ledger.policies)

            for number in range(len(partitions)) if checkpoints and self.resume else ():
                if checkpoints and (piece := checkpoints.kept(number)):
                    enter(number, piece, checkpoints.rows(number))
            pool = Threads(task) if self.client is None else Cluster(task, self.client)
            stack.callback(pool.close)
            for number, piece, own in _finished(pool, partitions, set(ledger.done), self.progress):
                if checkpoints and several:
                    checkpoints.keep(number, piece, own)
                enter(number, piece, own.lazy())
            if repeats:
                repeats.refuse(str(file_of(self.policies)), partitions, task.ids)
        ledger.close()
        return ledger, [rows[number] for number in sorted(rows)]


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
def _with_advice(checkpoints: Checkpoints | None, partitions: int) -> Iterator[None]:
    """Add a note to any error, saying what is kept."""
    try:
        yield
    except BaseException as error:
        if checkpoints and (count := checkpoints.count()):
            error.add_note(
                f"{count:,} of {partitions:,} partitions are kept in {checkpoints.folder}. While the inputs stay as "
                "they are, --resume continues from them."
            )
        raise


@contextlib.contextmanager
def _scratch_file(folder: Path) -> Iterator[IO[bytes]]:
    """It has no name, so no crash leaves it behind. On a full disk even closing it fails, which adds nothing."""
    file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
    try:
        yield file
    finally:
        with contextlib.suppress(OSError):
            file.close()


def _mapping_file(mapping: str | None) -> Path | None:
    if mapping is None:
        return None
    from diffprice.io.policies.mappings import Mapping

    return Mapping(mapping).path


def _stamp(path: Path) -> tuple[int, int] | None:
    with contextlib.suppress(OSError):
        status = path.stat()
        return status.st_size, status.st_mtime_ns
    return None
