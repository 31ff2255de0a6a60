"""What diffprice raises and warns with."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class InputError(ValueError):
    """Input that cannot be valued. The message names the place and the remedy."""


class FitError(RuntimeError):
    """A calibration with no usable optimum. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """Input that was valued, but may not mean what its author intended."""


def warn_of_input(message: str, stacklevel: int = 1) -> None:
    """Give an `InputWarning`, unless this thread holds them back."""
    if (held := _held.get()) is None:
        warnings.warn(message, InputWarning, stacklevel=stacklevel + 1)
    else:
        held.append(message)


@contextlib.contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """Collect this thread's messages. `warnings.catch_warnings` would act on all threads."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)
