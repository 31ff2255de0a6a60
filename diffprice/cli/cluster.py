"""`--workers` and `--scheduler`."""

import contextlib
import functools
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING

from diffprice.errors import InputError
from diffprice.numerics.devices import cores

if TYPE_CHECKING:
    from distributed import Client

_LOOPBACK = "127.0.0.1"
_WORKER_SETUP = """
def dask_setup(worker):
    import gc

    gc.set_threshold(200_000)
    from diffprice.runs.cache import keep_compiled_programs

    keep_compiled_programs()
"""


@contextlib.contextmanager
def cluster_client(workers: int | None, scheduler: str | None) -> Iterator["Client | None"]:
    """A client for a new cluster on this machine or for the user's, or None if neither is asked for."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts a cluster, and --scheduler joins one. Give only one of them.")
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs Dask. Install diffprice with its extra: [cluster].") from None
    for name in ("distributed", "distributed.client", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # We report what goes wrong, and with no traceback.
    with contextlib.ExitStack() as stack:
        try:
            address = scheduler if workers is None else stack.enter_context(_local_cluster(workers))
            client = distributed.Client(address, set_as_default=False, direct_to_workers=scheduler is None)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            if scheduler is None:
                raise InputError(f"The workers did not start ({error}). Run without --workers.") from None
            remedy = "Give its address, like tcp://host:8786"
            if scheduler.startswith("tls:"):
                remedy = "Check its address, and the certificates in Dask's settings under distributed.comm.tls"
            raise InputError(f"No Dask scheduler answers at {scheduler!r} ({error}). {remedy}.") from None
        stack.callback(client.close)
        yield client


@contextlib.contextmanager
def _local_cluster(workers: int) -> Iterator[object]:
    import dask
    import distributed

    threads = max(cores() // workers, 1)
    # Each process would otherwise claim most of a GPU's memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    settings: dict[str, object] = {
        "distributed.worker.multiprocessing-method": "spawn",  # A fork of a process with JAX can deadlock.
        # Dask would have freed memory handed back at once, and each partition would then fault it all in again.
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
        "distributed.worker.profile.enabled": False,
    }
    with (
        dask.config.set(settings),
        _deaf_children() as started,
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            preload=[_WORKER_SETUP],
            env={"POLARS_MAX_THREADS": str(threads)},
        ) as cluster,
    ):
        started()
        yield cluster


@contextlib.contextmanager
def _deaf_children() -> Iterator[Callable[[], object]]:
    """Block Ctrl-C until the function given is called. The threads and processes started meanwhile keep it blocked.

    A terminal sends it to every process of the command. Only the first should act on it, by closing the others.
    """
    if sys.platform == "win32":
        yield lambda: None
        return
    resource_tracker.ensure_running()  # Starting this would unblock it.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    restore = functools.partial(signal.pthread_sigmask, signal.SIG_SETMASK, before)
    try:
        yield restore
    finally:
        restore()
