"""The one reader under every input table: text, workbooks, Parquet and data frames."""

import dataclasses
import itertools
import os
import re
import sys
from collections.abc import Collection
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.io.messages import warn
from diffprice.io.tables import units
from diffprice.io.tables.archives import unpacked
from diffprice.io.tables.delimited import read_delimited
from diffprice.io.tables.folders import PARQUET_SUFFIXES
from diffprice.io.tables.grids import HEAD, Table, from_rows, make_table
from diffprice.io.tables.headers import Header, find_header, squashed
from diffprice.io.tables.partitions import ParquetRows, Partition, TextRows, damaged_parquet, partitions_of
from diffprice.io.tables.sources import (
    Layout,
    file_of,
    layout_of,
    other_format,
    read_bytes,
    refuse_sheet,
    setting_hint,
    with_settings,
)
from diffprice.io.tables.workbooks import SIGNATURES, Workbook

_FLOAT = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:e[+-]?[0-9]+)?")


def read_table(source: Any, expected: Collection[str] = (), defaults: Layout | None = None) -> Table:
    """Read a path, a partition or a data frame. The `expected` columns help to find the sheet and the header."""
    if isinstance(source, Partition):
        source.check_seal()
        layout = layout_of(with_settings(source.file, source.layout), defaults)
        if isinstance(source, ParquetRows | TextRows):
            return source.read(expected, layout)
        return _read_file(source.file, expected, layout)
    if isinstance(source, str | os.PathLike) and os.path.isdir(file_of(source)):
        return _joined(file_of(source), [read_table(part, expected, defaults) for part in partitions_of(source, 2**62)])
    if isinstance(source, str | os.PathLike):
        return _read_file(file_of(source), expected, layout_of(source, defaults))
    details: dict[str, Any] = {"layout": _typed(defaults or Layout()), "form": "data frame"}
    if isinstance(source, pl.LazyFrame):
        source = source.collect()
    if isinstance(source, pl.DataFrame):
        return make_table("the data frame", source.columns, source.get_columns(), **details)
    if "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        named = source.reset_index() if source.index.name not in (None, *source.columns) else source
        columns = [_from_pandas(column) for _, column in named.items()]
        return make_table("the data frame", list(named.columns), columns, **details)
    raise TypeError(f"Expected a path, a polars frame or a pandas frame, not {type(source).__name__}.")


def _typed(layout: Layout) -> Layout:
    """The layout of a source that has types of its own. Any numbers that it holds as text are rare."""
    return layout._replace(separator=None)


def _read_file(path: Path, expected: Collection[str], layout: Layout) -> Table:
    content = unpacked(path, read_bytes(path))
    if content.startswith(SIGNATURES):
        return _read_workbook(path, Workbook(path, content), expected, _typed(layout))
    refuse_sheet(path, layout)
    if other := other_format(content):
        raise InputError(f"{path}: is {other}, which cannot be read. Save the table as CSV, Excel or Parquet.")
    if not content.startswith(b"PAR1") and path.suffix.lower() not in PARQUET_SUFFIXES:
        return read_delimited(path, content, expected, layout)
    with damaged_parquet(path):
        frame = pl.read_parquet(content)
    return make_table(str(path), frame.columns, frame.get_columns(), layout=_typed(layout), form="Parquet")


def _joined(folder: Path, tables: list[Table]) -> Table:
    """The tables of a folder's files as one."""
    names = {squashed(name): name for name in tables[0].frame.columns}
    frames = [table.frame.rename(lambda name: names.get(squashed(name), name)) for table in tables]
    try:
        frame = pl.concat(frames, how="diagonal_relaxed")
    except pl.exceptions.PolarsError:
        raise InputError(f"{folder}: a column has other types in some files. Give it one type in all.") from None
    starts = itertools.accumulate(map(len, frames), initial=0)
    files = {start: os.path.relpath(table.name, folder) for start, table in zip(starts, tables, strict=False)}
    rows, form = np.arange(1, len(frame) + 1), "a folder of Parquet"
    return dataclasses.replace(tables[0], name=str(folder), frame=frame, rows=rows, form=form, files=files)


def _read_workbook(path: Path, book: Workbook, expected: Collection[str], layout: Layout) -> Table:
    """The named sheet, or the only one that has the expected columns."""
    sheets = {name: book.rows(name) for name in ([layout.sheet] if layout.sheet else book.sheets)}
    headers = {name: header for name, rows in sheets.items() if (header := find_header(rows[:HEAD], expected, layout))}
    most = max((header.matches for header in headers.values()), default=0)
    likely = [name for name, header in headers.items() if header.matches > 0.6 * most or not most]
    if len(likely) > 1:
        raise InputError(
            f"{path}: the table could be on any of {len(likely)} sheets. {setting_hint('sheet', *likely[:4])}"
        )
    name = next(iter(likely or sheets), "")
    if name in headers:
        _show_percentages(path, book, name, sheets[name], headers[name])
    table = from_rows(str(path), sheets.get(name, []), expected, layout, f"workbook, sheet {name!r}")
    return dataclasses.replace(table, counts_from_1904=book.counts_from_1904)


def _show_percentages(path: Path, book: Workbook, sheet: str, rows: list[list[str]], header: Header) -> None:
    """Under a header in percent, a cell that shows 1.5% holds 0.015. Write it as shown, to divide it only once."""
    places = [
        place
        for place, (name, stated) in enumerate(zip(header.names, header.units, strict=True))
        if any(units.divisor(text, "rate") == 100 for text in (units.at_the_end(name)[1], *(x.text for x in stated)))
    ]
    shown = book.percentages(sheet) if places else None
    for place in places:
        cells = {at: row[place] for at, row in enumerate(rows) if at >= header.end and _FLOAT.fullmatch(row[place])}
        if shown is None and cells and all(abs(float(cell)) <= 1 for cell in cells.values()):
            doubt = "is in percent, so cells that are formatted as percentages come out 100 times too small."
            warn(str(path), f"column {header.names[place]}: {doubt} If it has any, save the file as xlsx.")
        for at, cell in cells.items():
            if shown and (at, place) in shown:
                rows[at][place] = f"{Decimal(cell).scaleb(2):f}e0%"


def _from_pandas(column: Any) -> pl.Series:
    """Column by column, because polars' own conversion needs pyarrow."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return pl.Series(column.to_numpy(), nan_to_null=True)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return pl.Series(column.to_numpy().astype("datetime64[us]"))
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    return pl.Series([None if missing else str(cell) for cell, missing in cells], dtype=pl.String)
