"""What diffprice raises and warns with."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

# The warnings that are held, and how many calls were under way when that began.
_held: ContextVar[tuple[dict[str, str], int] | None] = ContextVar("held", default=None)


class InputError(ValueError):
    """Input that cannot be valued. The message names the place and the remedy."""


class FitError(RuntimeError):
    """A calibration with no usable optimum. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """Input that was valued, but may not mean what its author intended."""


def warn_of_input(message: str, stacklevel: int = 1, about: object = "") -> None:
    """Give an `InputWarning`, unless this thread holds them back.

    Its kind is the chain of calls that led here, with what it is `about`. So a caller needs `about` only in a loop,
    to name the column, the rule or the sex. Warnings of one kind should differ in their rows alone.
    """
    if (holder := _held.get()) is None:
        warnings.warn(message, InputWarning, stacklevel=stacklevel + 1)
        return
    held, depth = holder
    held.setdefault(message, " ".join([*_calls()[depth:], str(about)]))


@contextlib.contextmanager
def holding_warnings() -> Iterator[dict[str, str]]:
    """Collect this thread's messages, each with its kind. `warnings.catch_warnings` would act on all threads."""
    held: dict[str, str] = {}
    token = _held.set((held, len(_calls()) - 4))  # Less `_calls`, this, its `__enter__` and the holder.
    try:
        yield held
    finally:
        _held.reset(token)


def _calls() -> list[str]:
    """The module and the line of each call that is under way, from the outermost."""
    calls, frame = [], inspect.currentframe()
    while frame:
        calls.append(f"{frame.f_globals.get('__name__')}:{frame.f_lineno}")
        frame = frame.f_back
    return calls[::-1]
