"""The one reader under every input table: CSV, Parquet and data frames."""

import collections
import csv
import io
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from diffprice.errors import InputError
from diffprice.io.messages import refuse

PARQUET_SUFFIXES = (".parquet", ".pq")


@dataclass(frozen=True)
class Table:
    """Cells as the source holds them, under headers in lower case.

    Attributes:
        name: The source, for messages.
        frame: Its rows, less the empty lines of a text file.
        rows: The number of each row. In CSV the header is row 1, as in a spreadsheet. Elsewhere the data start at 1.
    """

    name: str
    frame: pl.DataFrame
    rows: NDArray[np.integer]


def read_table(source: Any) -> Table:
    """Read a path, a polars frame or a pandas frame."""
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source))
    if isinstance(source, pl.LazyFrame):
        source = source.collect()
    if isinstance(source, pl.DataFrame):
        return make_table("the data frame", source.columns, source.get_columns())
    if "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        named = source.reset_index() if source.index.name not in (None, *source.columns) else source
        return make_table("the data frame", list(named.columns), [_from_pandas(column) for _, column in named.items()])
    raise TypeError(f"Expected a path, a polars frame or a pandas frame, not {type(source).__name__}.")


def header_name(header: str) -> str:
    """A header in lower case, with underscores for spaces."""
    return "_".join(header.lower().split())


def read_bytes(path: Path) -> bytes:
    """A file's content, or a message that says why it cannot be had."""
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}). Check the path.") from None


def decode(path: Path, content: bytes) -> str:
    """UTF-8 text, with or without a byte-order mark."""
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save the file with that encoding.") from None


def is_text(path: Path, content: bytes) -> bool:
    """Whether a file is text, and not Parquet. Other formats are refused."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: workbooks and archives cannot be read. Save the table as CSV or Parquet.")
    return not content.startswith(b"PAR1") and path.suffix.lower() not in PARQUET_SUFFIXES


def _read_file(path: Path) -> Table:
    content = read_bytes(path)
    if is_text(path, content):
        return _read_csv(path, content)
    try:
        frame = pl.read_parquet(content)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError(f"{path}: this is not a whole Parquet file. Export it again.") from None
    return make_table(str(path), frame.columns, frame.get_columns())


def _read_csv(path: Path, content: bytes) -> Table:
    if b"\n" not in content:
        content = content.replace(b"\r", b"\n")
    try:
        cells = pl.read_csv(content, has_header=False, infer_schema=False)
    except pl.exceptions.NoDataError:
        raise InputError(f"{path}: the file is empty. Its first row must name the columns.") from None
    except pl.exceptions.PolarsError:
        _check_widths(path, content)
        raise InputError(f"{path}: a quotation mark is unmatched. Quote whole cells, and double any inside.") from None

    body = cells.slice(1)
    rows = np.arange(2, len(cells) + 1)
    if body[:, -1].has_nulls():
        filled = body.select(pl.any_horizontal(pl.all().str.strip_chars().str.len_bytes() > 0)).to_series()
        body, rows = body.filter(filled), rows[filled.fill_null(False).to_numpy()]
    if body[:, -1].has_nulls():  # A row that was cut short looks like one whose last cells are empty.
        _check_widths(path, content)
    return make_table(str(path), cells.row(0), body.get_columns(), rows)


def _check_widths(path: Path, content: bytes) -> None:
    records = _records(path, content)
    header = next(records, [])
    if len(header) < 2:
        raise InputError(f"{path}, row 1: expected the column names, with commas between them, in the first row.")
    problems = [
        f"row {row}: {len(record)} cells under {len(header)} headers. Give each column one cell, and write numbers "
        "without commas."
        for row, record in enumerate(records, 2)
        if len(record) != len(header) and any(cell.strip() for cell in record)
    ]
    refuse(str(path), problems)


def _records(path: Path, content: bytes) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(decode(path, content), newline=""), strict=True)
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: not valid CSV ({error}). Check the quotation marks."
        ) from None


def _from_pandas(column: Any) -> pl.Series:
    """Column by column, because polars' own conversion needs pyarrow."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return pl.Series(column.to_numpy(), nan_to_null=True)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return pl.Series(column.to_numpy().astype("datetime64[us]"))
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    return pl.Series([None if missing else str(cell) for cell, missing in cells], dtype=pl.String)


def make_table(name: str, headers: Any, columns: list[pl.Series], rows: NDArray[np.integer] | None = None) -> Table:
    """A table of the columns that have a header."""
    names = [header_name(str(header or "")) for header in headers]
    repeated = [header for header, count in collections.Counter(names).items() if header and count > 1]
    refuse(name, [f"column {header}: appears more than once. Keep one." for header in repeated])
    frame = pl.DataFrame([column.alias(header) for header, column in zip(names, columns, strict=True) if header])
    return Table(name, frame, np.arange(1, len(frame) + 1) if rows is None else rows)
