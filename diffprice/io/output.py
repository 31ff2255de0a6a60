"""Result files, which appear whole or not at all."""

import contextlib
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import polars as pl

from diffprice.errors import InputError
from diffprice.io.messages import quoted, warn
from diffprice.io.tables import PARQUET_SUFFIXES

TABLES = (".csv", *PARQUET_SUFFIXES)


def check_destination(path: Path, inputs: Iterable[Path], suffixes: Sequence[str] = TABLES) -> None:
    """Refuse, before the work starts, a file that could not be written or would replace an input."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the format is unknown. End the name in {' or '.join(suffixes[:2])}.")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it, or choose another.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} cannot be written to. Choose another.")
    if os.path.exists(path) and not path.is_file():
        raise InputError(f"{path}: exists, and is not a plain file. Choose another name.")
    if os.path.exists(path) and any(os.path.exists(source) and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: is an input of this run, and would be overwritten. Choose another name.")


def write_table(frame: pl.DataFrame, path: Path) -> None:
    """Write CSV or Parquet, by the suffix. CSV keeps every digit."""
    with whole_file(path) as file:
        if path.suffix.lower() in PARQUET_SUFFIXES:
            frame.write_parquet(file, compression="lz4")  # Floats hardly compress, so the fastest codec is best.
        else:
            _warn_of_formulas(frame, path)
            frame.write_csv(file)


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the name `path` only once it is complete and on the disk."""
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".diffprice-{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            if target.exists():
                partial.chmod(target.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except (OSError, pl.exceptions.ComputeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be written ({reason}). Check the space and the permissions there.") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _warn_of_formulas(frame: pl.DataFrame, path: Path) -> None:
    """CSV cannot mark a cell as text, and altering an id would break the join back to the policy file."""
    for column in frame.select(pl.col(pl.String)):
        if len(formulas := column.filter(column.str.contains(r"^\s*(?:[=@]|[+-].*[^\d.])"))):
            message = f"column {column.name}: a spreadsheet would run {quoted(formulas[0])} as a formula. "
            warn(str(path), message + "Import that column as text, or write Parquet.")
