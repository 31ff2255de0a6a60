"""The columns by which results can be grouped."""

import contextlib
from collections.abc import Sequence

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.io.messages import closest, quoted
from diffprice.io.policies.lives import SEXES
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.grids import Table, header_name, squashed
from diffprice.portfolio.labels import MOST_GROUPS, Labels, column_names, group_codes, too_many_groups


def read_labels(columns: Columns, keep: Sequence[str]) -> tuple[Labels, ...]:
    """Those of the columns to `keep`, and of `product` if there is one."""
    names = column_names(keep)
    kept = [_labels(columns, name) for name in names]
    if not _are_few(kept):
        raise too_many_groups(columns.table.name, names)
    if "product" in columns and "product" not in map(str.lower, names):
        with contextlib.suppress(InputError):  # Nobody asked for it, so it refuses no file.
            if _are_few(both := [*kept, _labels(columns, "product")]):
                kept = both
    return tuple(kept)


def _are_few(labels: list[Labels]) -> bool:
    most = np.prod([len(own.names) for own in labels], dtype=float)
    return bool(most <= MOST_GROUPS or group_codes(labels).max() < MOST_GROUPS)


def _labels(columns: Columns, name: str) -> Labels:
    header = _header(columns.table, name)
    cells = columns.text(header).fill_null("")
    spellings = cells.unique()
    words = _tidied(spellings, columns.table.frame[header].dtype)
    if header == "guarantee":
        words = words.str.to_lowercase()
    elif header in ("sex", "second_sex"):
        words = words.str.to_lowercase().replace({word: "FMU"[code] for word, code in SEXES.items()})
    names = words.unique().sort()
    if len(names) > MOST_GROUPS:
        raise too_many_groups(columns.table.name, [name])
    codes = cells.replace_strict(spellings, words.cast(pl.Enum(names)).to_physical(), return_dtype=pl.Int32)
    return Labels(name, tuple(names), codes.to_numpy().astype(np.int32))


def _tidied(cells: pl.Series, dtype: pl.DataType) -> pl.Series:
    """So that a label is the same in text, in a workbook and in Parquet. `007`, `1.10` and `1.000` stay as they are."""
    empty = ["NULL", r"\N", *["NaN"] * dtype.is_float()]
    words = cells.str.strip_chars().replace(empty, "")
    if dtype.is_decimal():
        words = words.str.replace(r"(\.\d+?)0+$", "${1}")
    return words.str.replace(r"^(-?\d+)\.00?$", "${1}").str.replace(r"^(\d{4}-\d\d-\d\d)[ T]00:00:00(\.0+)?$", "${1}")


def _header(table: Table, name: str) -> str:
    """The column that has this name in any spelling, or had it before it was given one of ours."""
    headers, key = table.frame.columns, squashed(name)
    for found in (
        [header for header in headers if header == header_name(name) and f"{header} #2" not in headers],
        [header for header in headers if key and squashed(header.partition(" #")[0]) == key],
        [header for header in headers if key and key in map(squashed, table.labels.get(header, ()))],
    ):
        if len(found) > 1:
            raise InputError(f"{table.name}, column {name}: appears more than once. Keep one, to group by it.")
        if found:
            return found[0]
    listed = ", ".join(map(quoted, headers[:20])) + ", and more" * (len(headers) > 20)
    remedy = f"Did you mean {quoted(near)}?" if (near := closest(name, headers)) else f"Its columns are {listed}."
    raise InputError(f"{table.name}: has no column {quoted(name)} to group by. {remedy}")
