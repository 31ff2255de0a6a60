"""Giving each policy the cells of its row in a second table, such as one of products."""

import dataclasses
from pathlib import Path

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.io.policies.mapping_rules import Lookup
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.grids import Table, squashed
from diffprice.io.tables.reading import read_table

_NUMBER_WITH_MARK = r"^[-+]?[\d' ]*[.,][\d.,' ]*(?:[eE][-+]?\d+)?$"
_DATE = r"^\d\d?[/.-]\d\d?[/.-]\d{4}$"


def with_lookup(table: Table, path: Path, lookup: Lookup) -> Table:
    """The table, with the other columns of the row that has the same keys. Case and outer spaces do not count."""
    own, other = Columns(table), Columns(read_table(path, lookup.on, lookup.layout))
    own.require(lookup.on)
    other.require(lookup.on)
    headers = set(map(squashed, own.table.frame.columns))
    names = [name for name in other.table.frame.columns if name not in lookup.on]
    if twice := [name for name in names if squashed(name) in headers]:
        raise InputError(
            f"{other.table.name}, column {twice[0]}: is in {table.name} too. Keep one, or list it under the key on."
        )
    keys = _keys(other, lookup.on)
    other.unique(lookup.on[-1], keys, f"Give one row for each {' and '.join(lookup.on)}.")
    cells = pl.DataFrame([_settled(other, name).alias(name) for name in names])
    other.finish()

    places = _keys(own, lookup.on).replace_strict(keys, np.arange(len(keys)), default=None, return_dtype=pl.Int64)
    complaint = f"has no row in {other.table.name}, by {' and '.join(lookup.on)}. Correct it, or add that row."
    own.flag(lookup.on[-1], places.is_null().to_numpy(), complaint)
    own.finish()
    frame = own.table.frame.with_columns(column.gather(places) for column in cells)
    stated = {name: unit for name, unit in other.table.units.items() if name in names}
    origins = own.table.origins | dict.fromkeys(names, path.name)
    return dataclasses.replace(own.table, frame=frame, origins=origins, units=own.table.units | stated)


def _keys(columns: Columns, names: list[str]) -> pl.Series:
    cells = pl.DataFrame([columns.text(name) for name in names])
    plain = pl.all().fill_null("").str.strip_chars().str.to_lowercase().str.replace(r"^(\d+)\.0$", "${1}")
    return cells.select(pl.concat_str(plain, separator="\0")).to_series()


def _settled(columns: Columns, name: str) -> pl.Series:
    """Numbers and dates are read by their own file's conventions, which may not be those of the policies."""
    column, blank = columns.table.frame[name], columns.blank(name)
    if column.dtype != pl.String or blank.all():
        return column
    cells = column.filter(pl.Series(~blank)).str.strip_chars()
    if cells.str.contains(_DATE).all():
        columns.fill(name, blank, "2000-01-01")
        return pl.Series(columns.dates(name)).scatter(np.flatnonzero(blank), None)
    if cells.str.contains(_NUMBER_WITH_MARK).any() and cells.str.contains(r"^[-+\d.,' eE]+%?$").all():
        unit = 1 if cells.str.ends_with("%").any() else None
        return pl.Series(columns.number(name, np.nan, blank, unit, as_written=True), nan_to_null=True)
    return column
