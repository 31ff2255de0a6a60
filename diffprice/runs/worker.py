"""What runs on a Dask worker."""

import functools
import io
import pickle

import jax.numpy as jnp
import numpy as np

from diffprice.errors import InputError
from diffprice.io.policies.declarations import all_contracts
from diffprice.io.tables.partitions import Partition
from diffprice.numerics.devices import limit_cores
from diffprice.portfolio.simulation.notices import Notice
from diffprice.runs.tasks import Piece, Task, system_failure


def has_float64() -> bool:
    """Whether it is switched on, and the device has it."""
    one = jnp.asarray(np.ones(()))
    return bool(one.dtype == np.float64 and one + 1e-15 > one)


def work(task: bytes, partition: bytes) -> tuple[Piece, bytes]:
    """Run a pickled task, on as many cores as the worker has threads. The rows travel in Arrow's format."""
    from distributed import get_worker

    limit_cores(get_worker().state.nthreads)
    part: Partition = pickle.loads(partition)
    try:
        with Notice(0.0).covering():  # The client gives that of the whole run.
            piece, rows = _unpickled(task).run(part)
    except OSError as error:  # The client could not tell it from a lost connection.
        raise system_failure(part, error, f" on the worker {get_worker().address}") from error
    rows.write_ipc(content := io.BytesIO())
    return piece, content.getvalue()


@functools.lru_cache(maxsize=4)
def _unpickled(task: bytes) -> Task:
    """Programs are kept by the identity of a user's contracts, so each partition must see the same objects."""
    try:
        loaded: Task = pickle.loads(task)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"A worker lacks code that the contracts or the assumptions use ({error}). Install the same there."
        ) from None
    try:
        all_contracts(loaded.contracts or {})
    except TypeError as error:
        raise InputError(
            f"The contracts fail on a worker ({error}). A class that is registered with JAX loses that on the way "
            "there, so keep a rule's state in a tuple, a NamedTuple or a dict."
        ) from None
    return loaded
