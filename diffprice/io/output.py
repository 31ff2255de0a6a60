"""Result files, which appear whole or not at all."""

import contextlib
import itertools
import os
import secrets
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import polars as pl

from diffprice.errors import InputError
from diffprice.io.messages import not_finite, quoted, warn
from diffprice.io.tables.folders import PARQUET_SUFFIXES
from diffprice.io.tables.sources import file_of

TABLES = (".csv", ".xlsx", *PARQUET_SUFFIXES)
_SHEET_ROWS = 2**20 - 1


def check_destination(path: Path, inputs: Iterable[Path], suffixes: Sequence[str] = TABLES) -> None:
    """Refuse, before the work starts, a file that could not be written or would replace an input."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the format is unknown. End the name in {' or '.join(suffixes[:3])}.")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it, or choose another.")
    if os.path.exists(path) and not path.is_file():
        raise InputError(f"{path}: exists, and is not a plain file. Choose another name.")
    sources = [source for source in map(file_of, inputs) if os.path.exists(source)]
    if os.path.exists(path) and any(map(path.samefile, sources)):
        raise InputError(f"{path}: is an input of this run, and would be overwritten. Choose another name.")
    if any(os.path.isdir(source) and source.resolve() in path.resolve().parents for source in sources):
        raise InputError(f"{path}: lies in the folder of policies, and would be read as part of it. Choose another.")
    _try_writing(path)


def _try_writing(path: Path) -> None:
    """Only a trial tells: Windows has locks, and access lists that `os.access` does not read. Nothing is changed."""
    target = Path(os.path.realpath(path))
    try:
        (trial := _partial_in(target.parent)).touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        raise InputError(f"{path}: its folder cannot be written to ({error.strerror}). Choose another.") from None
    # Outside Windows, a file that is only marked as read-only can be replaced.
    if target.exists() and (sys.platform == "win32" or os.access(target, os.W_OK)):
        with _locked(path):
            target.open("r+b").close()
            target.replace(target)


def _partial_in(folder: Path) -> Path:
    return folder / f".diffprice-{secrets.token_hex(8)}.partial"


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be replaced ({error.strerror}). It may be open in another program, such as Excel, or "
            "read-only. Close it, or choose another name."
        ) from None


def check_length(path: Path | None, rows: int) -> None:
    """Refuse, before the work starts, a table that is too long for a sheet."""
    if path and path.suffix.lower() == ".xlsx" and rows > _SHEET_ROWS:
        raise InputError(
            f"{path}: a sheet holds {_SHEET_ROWS:,} rows, and this needs {rows:,}. Write .parquet or .csv."
        )


def write_table(table: pl.DataFrame | pl.LazyFrame, path: Path, scratch: Path | None = None) -> None:
    """Write CSV, Excel or Parquet, by the suffix. Excel keeps 16 digits, and the others all. A lazy table streams."""
    frame = table.lazy()
    with whole_file(path, scratch) as file:
        _require_finite(frame, path)
        if path.suffix.lower() in PARQUET_SUFFIXES:
            frame.sink_parquet(file, compression="lz4")  # Floats hardly compress, so the fastest codec is best.
        elif path.suffix.lower() == ".xlsx":
            _write_workbook(frame.collect(), file, path)
        else:
            _warn_of_formulas(frame, path)
            frame.sink_csv(file)


def _require_finite(frame: pl.LazyFrame, path: Path) -> None:
    for column in frame.select(pl.col(pl.Float32, pl.Float64).is_finite().all()).collect(engine="streaming"):
        if not column.item():
            raise not_finite(f"{path} is not written: a result in the column {column.name}")


def _write_workbook(frame: pl.DataFrame, file: BinaryIO, path: Path) -> None:
    """Text is written as text, so that no id becomes a formula, a link or a number."""
    import xlsxwriter

    check_length(path, len(frame))
    for column in frame.select(pl.col(pl.String)):
        if (column.str.len_chars() > 32_767).any():
            raise InputError(f"{path}, column {column.name}: has more text than a cell holds. Write .parquet or .csv.")
    try:
        with xlsxwriter.Workbook(file, {"constant_memory": True, "use_zip64": len(frame) > 500_000}) as book:
            sheet, text = book.add_worksheet("diffprice"), book.add_format({"num_format": "@"})
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, frame.width, 18)
            for row, cells in enumerate(itertools.chain([frame.columns], frame.iter_rows())):
                for place, cell in enumerate(cells):
                    if isinstance(cell, str):
                        # The library takes a string in <r> tags for markup, unless it comes in pieces.
                        pieces = (cell[:1], cell[1:2], cell[2:]) if cell.startswith("<r>") else ()
                        sheet.write_rich_string(row, place, *pieces) if pieces else sheet.write_string(
                            row, place, cell, text
                        )
                    elif cell is not None:
                        sheet.write(row, place, cell)
    except xlsxwriter.exceptions.FileCreateError as error:
        raise OSError(str(error)) from None


@contextlib.contextmanager
def whole_file(path: Path, scratch: Path | None = None) -> Iterator[BinaryIO]:
    """A file that takes the name `path` only once it is complete and on the disk.

    Until then it lies beside that, or in a `scratch` folder on the same disk.
    """
    target = Path(os.path.realpath(path))
    partial = _partial_in(scratch or target.parent)
    try:
        with unwritable(path), partial.open("xb") as file:
            if target.exists():
                partial.chmod(target.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        with _locked(path) if target.exists() else unwritable(path):
            partial.replace(target)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def unwritable(path: Path) -> Iterator[None]:
    """Turns the errors of writing, such as a full disk, into ours."""
    try:
        yield
    except (OSError, pl.exceptions.ComputeError) as error:
        reason = getattr(error, "strerror", None) or str(error).rpartition("IO error: ")[2]
        raise InputError(f"{path}: cannot be written ({reason}). Check the space and the permissions there.") from None


def _warn_of_formulas(frame: pl.LazyFrame, path: Path) -> None:
    """CSV cannot mark a cell as text, and altering an id would break the join back to the policy file."""
    for name in frame.select(pl.col(pl.String)).collect_schema():
        formulas = frame.select(name).filter(pl.col(name).str.contains(r"^\s*(?:[=@]|[+-].*[^\d.])"))
        if len(first := formulas.head(1).collect(engine="streaming")):
            message = f"column {name}: a spreadsheet would run {quoted(first.item())} as a formula. "
            warn(str(path), message + "Import that column as text, or write .xlsx or .parquet.")
