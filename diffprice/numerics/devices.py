"""The processors that this process computes on."""

import os
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

_most_cores: int | None = None


def cores() -> int:
    """How many this process may use."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(available, _most_cores or available)


def limit_cores(most: int) -> None:
    """Leave the other cores to the other workers on this machine."""
    global _most_cores
    _most_cores = most


def on_accelerator() -> bool:
    """Whether work should come in large pieces, as for a GPU, and not in pieces that fit a core's cache."""
    return jax.default_backend() != "cpu"


def across_devices(devices: tuple[Any, ...]) -> NamedSharding:
    """The sharding that gives each device one entry of an array's first axis."""
    return NamedSharding(Mesh(np.array(devices), ("device",)), PartitionSpec("device"))
