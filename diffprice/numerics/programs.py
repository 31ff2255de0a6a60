"""Functions compiled once, with options for speed, and optionally kept between processes."""

import functools
import threading
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import jax

from diffprice.numerics.trees import is_traced


class Store(Protocol):
    """Somewhere to keep compiled programs."""

    def fetch(self, signature: str, compile_now: Callable[[], jax.stages.Compiled]) -> jax.stages.Compiled:
        """The stored program with this signature, or else the result of `compile_now`, which is then stored."""


class Program:
    """Like `jax.jit` for a function of pytrees of arrays. `name` tells it from all others in a store, or is None."""

    store: ClassVar[Store | None] = None
    """Set by the command line. The library itself writes no files."""

    def __init__(self, name: str | None, function: Callable[..., Any]) -> None:
        self._name, self._function = name, function
        self.traced = jax.jit(function)  # JAX allows compiler options only on the outermost function.
        self._compiled: dict[Any, jax.stages.Compiled] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        """Run the function, compiling it first if these shapes are new."""
        if is_traced(arguments):
            return self.traced(*arguments)
        leaves, structure = jax.tree.flatten(arguments)
        key = structure, tuple((leaf.shape, leaf.dtype.char) for leaf in leaves)
        with self._lock:
            if key not in self._compiled:
                build = functools.partial(self._compile, arguments)
                self._compiled[key] = (
                    self.store.fetch(f"{self._name} {key}", build) if self.store and self._name else build()
                )
        return self._compiled[key](*arguments)

    def _compile(self, arguments: tuple[Any, ...]) -> jax.stages.Compiled:
        lowered = self.traced.lower(*arguments)
        # Use the full width of AVX-512, and keep each call on one core, since the others have calls of their own.
        # The options change the speed alone. They are not a stable interface of XLA, so do without them if need be.
        options: Any = {
            "xla_cpu_prefer_vector_width": 512,
            "xla_cpu_multi_thread_eigen": False,
            "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
        }
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError:
            return lowered.compile()
