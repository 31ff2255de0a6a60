"""Partitions on a Dask cluster. Dask places them, and runs them again if their worker dies."""

import contextlib
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from typing import TYPE_CHECKING, Any

import polars as pl

from diffprice.errors import InputError, holding_warnings, warn_of_input
from diffprice.io.tables.partitions import Partition
from diffprice.portfolio.checks import checked
from diffprice.portfolio.simulation.jobs import jobs_of
from diffprice.portfolio.simulation.notices import Notice
from diffprice.runs.identity import version
from diffprice.runs.tasks import Piece, Task

if TYPE_CHECKING:
    from distributed import Client

_PATIENCE = 120  # Seconds with no worker at all, or with a partition left waiting on a paused one.


class Cluster:
    """A `Pool` on a client's workers. Only they need diffprice: to the scheduler, a task is bytes.

    The `notice` is for all the `rows` that are to be valued.
    """

    def __init__(self, task: Task, client: "Client", notice: Notice, rows: int) -> None:
        self.shares: dict[int, float] = {}
        self._client, self._task, self._guarded = client, _pickled(task), _guard(version())
        self._executor, self._workers, self._counted = client.get_executor(pure=False), 0, 0.0
        self._untold: tuple[Task, Notice, int] | None = None if task.sampling.is_open else (task, notice, rows)
        self._idle_since: float | None = None
        self._paused_since: dict[str, float] = {}
        with self._connected():
            answers = client.run(self._guarded, on_error="ignore")  # One that has just died is no reason to stop.
        for refusal in answers.values():
            _heed(refusal)

    def room(self) -> int:
        """One for each worker to run, and one to be sent. Workers may come and go."""
        now = time.monotonic()
        if now - self._counted > 1:
            with self._connected():
                self._workers, self._counted = len(self._client.nthreads()), now
                self._paused_since = {address: self._paused_since.get(address, now) for address in self._paused()}
        for address, since in self._paused_since.items():
            if now - since > _PATIENCE:
                raise InputError(
                    f"The worker {address} has been paused for {_PATIENCE} seconds, as Dask does near the memory "
                    "limit. Give the workers more memory, or lower the partition size."
                )
        if self._workers:
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since = now
            if self._client.cluster is None:  # A local cluster replaces a dead worker by itself.
                warn_of_input(f"The cluster has no workers. Waiting up to {_PATIENCE} seconds for one.")
        elif now - self._idle_since > _PATIENCE:
            raise InputError(f"The cluster has had no workers for {_PATIENCE} seconds. Start some, and run again.")
        return 2 * max(self._workers, 1)

    def submit(self, number: int, partition: Partition) -> Future[Any]:
        """See `Pool`."""
        if partition.seal is None and partition.file.exists():
            raise InputError(f"{partition.file}: is not a plain file, so workers cannot read it. Save it to one.")
        with self._connected():
            future = self._executor.submit(self._guarded, self._task, pickle.dumps(partition))
            if self._untold:
                threads = sum(self._client.nthreads().values())
                threading.Thread(target=_give_notice, args=(*self._untold, partition, threads), daemon=True).start()
                self._untold = None
        return future

    def result(self, future: Future[Any], partition: Partition) -> tuple[Piece, pl.DataFrame]:
        """See `Pool`."""
        from distributed import KilledWorker

        try:
            with self._connected():
                answer = future.result()
        except (KilledWorker, MemoryError):
            raise InputError(
                f"{partition.file}: the workers die on one of its partitions, probably for want of memory. Give them "
                "more, or lower the partition size."
            ) from None
        _heed(answer)
        return answer[0], pl.read_ipc(answer[1])

    def close(self) -> None:
        """See `Pool`."""
        with contextlib.suppress(InputError), self._connected():
            self._executor.shutdown(wait=False)

    def _paused(self) -> list[str]:
        """The paused workers that the run waits for. One that is still finishing a task does not count."""
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        paused = [
            address
            for address, worker in workers.items()
            if worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing")
        ]
        if len(paused) in (0, len(workers)):
            return paused
        # Dask gives them no new tasks, but may leave them those that they have.
        holding = self._client.processing(paused)
        return [address for address, keys in holding.items() if any(self._guarded.__name__ in str(key) for key in keys)]

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise InputError("The connection to the Dask scheduler is lost. Check it, and run again.") from None
            raise


def _pickled(task: Task) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(task))
    except (TypeError, pickle.PicklingError) as error:
        if not task.contracts:
            raise
        raise InputError(
            f"The contracts cannot be sent to the workers ({error}). Let their rules use only numbers and functions, "
            "or run without a cluster."
        ) from None


def _heed(answer: object) -> None:
    if isinstance(answer, str):
        raise InputError(answer)


def _give_notice(task: Task, notice: Notice, rows: int, partition: Partition, threads: int) -> None:
    """From the first partition, which the client reads too. Its worker reports whatever is wrong with it."""
    with contextlib.suppress(InputError, OSError), holding_warnings():
        book = task.read(partition).book
        jobs = jobs_of(book, checked(book, task.assumptions), task.sampling)
        notice.give(jobs, task.sampling, rows / max(partition.rows, 1), threads)


def _guard(expected: str) -> Callable[..., Any]:
    """A function that gives a worker's refusal as text, or else runs the task, if it is given one.

    Every task goes through it, since a worker may join at any time. It is nested so that it travels as code, and so
    runs where diffprice is missing or different. It must use nothing else from this module.
    """

    def diffprice_partition(*work: bytes, dask_worker: Any = None) -> Any:
        import distributed

        name = f"The worker {(dask_worker or distributed.get_worker()).address}"
        try:
            from diffprice.runs import identity, worker

            found = identity.version()
        except ImportError as error:
            found = f"missing or older ({error})"
        if found != expected:
            return f"{name} is refused: its diffprice is {found}, and this one is {expected}. Install the same there."
        if not worker.has_float64():
            return f"{name} is refused: it has no float64. Leave jax_enable_x64 on there, on a device that has it."
        return worker.work(*work) if work else None

    return diffprice_partition
