"""From rows of cells to a table: its columns, without the titles and footers around the data."""

import collections
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from diffprice.errors import InputError
from diffprice.io.messages import MOST_SHOWN, refuse
from diffprice.io.tables.footers import drop_footer
from diffprice.io.tables.headers import Header, Row, find_header, is_rule
from diffprice.io.tables.headers import squashed as squashed
from diffprice.io.tables.sources import Layout, setting_hint
from diffprice.io.tables.units import Stated, in_brackets

CORNER = "(first column)"
HEAD = 100
"""The header must lie within this many rows."""


@dataclass(frozen=True)
class Table:
    """Cells as the source holds them, under headers in lower case.

    Attributes:
        name: The source, for messages.
        frame: Its rows of data.
        rows: The number of each, as a spreadsheet would show it. In Parquet and in frames they start at 1.
        labels: For each column, its cell in each line of the header. A heading counts for all that it spans.
        title: The text above the header.
        layout: The settings that were given or detected.
        form: A description of the file.
        origins: For a column that a mapping made, what it was made from.
        files: For a folder, whose `rows` count on through its files: each file, by the number of rows before it.
        units: For each column, what its labels say about its unit.
        counts_from_1904: Whether it is from a workbook whose numbers for dates start in that year.
    """

    name: str
    frame: pl.DataFrame
    rows: NDArray[np.integer]
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    title: str = ""
    layout: Layout = field(default_factory=Layout)
    form: str = ""
    origins: dict[str, str] = field(default_factory=dict)
    files: dict[int, str] = field(default_factory=dict)
    units: dict[str, tuple[Stated, ...]] = field(default_factory=dict)
    counts_from_1904: bool = False

    def renamed(self, names: Mapping[str, str]) -> "Table":
        """With other names for some columns."""
        return replace(
            self,
            frame=self.frame.rename(dict(names)),
            labels={names.get(header, header): own for header, own in self.labels.items()},
            origins={names.get(header, header): own for header, own in self.origins.items()},
            units={names.get(header, header): own for header, own in self.units.items()},
        )

    def row_name(self, number: int) -> str:
        """What follows the word row in a message."""
        before = max((start for start in self.files if start < number), default=None)
        return str(number) if before is None else f"{number - before} of {self.files[before]}"


class Excerpt(NamedTuple):
    """Text that holds the first `HEAD` rows of a file, and goes on after `skipped` more."""

    skipped: int = 0
    is_last: bool = True

    def in_file(self, row: Any) -> Any:
        """The file's number for a row of the text, or for an array of them."""
        return row + self.skipped * (row > HEAD)


WHOLE = Excerpt()


def header_name(header: str) -> str:
    """A header in lower case, with underscores for spaces."""
    return "_".join(header.lower().split())


def from_rows(
    name: str, rows: Sequence[Row], expected: Collection[str], layout: Layout, form: str, excerpt: Excerpt = WHOLE
) -> Table:
    """The table in a file's rows. The `layout` of text has a separator, and then a row must not be cut short."""
    header = find_header(rows[:HEAD], expected, layout)
    if header is None:
        remedy = "Check the setting header_row." if layout.header_row else "It needs a row of names, then the data."
        raise InputError(f"{name}: the table is empty. {remedy}")
    body, width = rows[header.end :], len(header.names)
    while width > 1 and not header.labels[width - 1] and layout.separator:
        width -= 1
    lengths = np.array(
        [len(row) if any(cell.strip() for cell in row[width:]) else min(len(row), width) for row in body]
    )
    columns = [
        pl.Series([(row[at] or None) if at < len(row) else None for row in body], dtype=pl.String)
        for at in range(width)
    ]
    return assemble(
        name, rows[: header.end], header, columns, lengths if layout.separator else None, layout, form, excerpt
    )


def assemble(
    name: str,
    head: Sequence[Row],
    header: Header,
    columns: list[pl.Series],
    lengths: np.ndarray | None,
    layout: Layout,
    form: str,
    excerpt: Excerpt,
) -> Table:
    """The table from the columns of text under a header. `lengths` are the rows' numbers of cells, if they vary."""
    body = pl.DataFrame([column.alias(str(place)) for place, column in enumerate(columns)])
    keep = np.ones(len(body), bool)
    if lengths is not None or _may_have_other_rows(body, header):
        filled = (
            body.select(pl.sum_horizontal((pl.all().str.strip_chars() != "").cast(pl.UInt32))).to_series().to_numpy()
        )
        repeats = body.select(
            pl.all_horizontal(
                pl.col(c).fill_null("").str.strip_chars() == n for c, n in zip(body.columns, header.names, strict=False)
            )
        )
        keep = ((filled > 0) | (False if lengths is None else lengths > len(columns))) & ~repeats.to_series().to_numpy()
        for place in body[:, 0].str.contains(r"^[\s+:]*[-=]{2}").arg_true():
            keep[place] &= not is_rule([cell or "" for cell in body.row(place)])
        if excerpt.is_last:
            drop_footer(name, body, keep, header, lambda at: excerpt.in_file(header.end + 1 + at), excerpt.skipped)
    if excerpt.skipped:
        keep[: max(HEAD - header.end, 0)] = False
    numbers = excerpt.in_file(header.end + 1 + np.flatnonzero(keep))
    if lengths is not None:
        wrong = np.flatnonzero(lengths[keep] != len(columns))
        remedy = "Give each column one cell, and put quotation marks around a cell that holds the separator."
        if len(wrong) == len(numbers):
            remedy += " " + setting_hint("header_row", "NUMBER").replace("Add", "If the header is another row, add")
        problems = [
            f"row {numbers[i]}: {lengths[keep][i]} cells under {len(columns)} headers. {remedy}"
            for i in wrong[:MOST_SHOWN]
        ]
        refuse(name, problems, len(wrong))
    title = " ".join(cell.strip() for row in head[: header.row] for cell in row if cell.strip())
    names = [header.names[0] or CORNER, *header.names[1 : len(columns)]]
    cells = (body if keep.all() else body.filter(keep)).get_columns()
    details = {"title": title, "layout": layout, "form": f"{form}, header in row {header.row + 1}"}
    return make_table(name, names, cells, numbers, header.labels, header.units, **details)


def _may_have_other_rows(body: pl.DataFrame, header: Header) -> bool:
    """A quick test, which spares a clean file the search for empty rows, repeated headers and footers."""
    first = body[:, 0]
    return bool(len(body)) and (
        any(c.has_nulls() for c in (first, body[-1:, -1]))
        or not all(body.row(-1))
        or (first == header.names[0]).any()
        or not first[-1].strip()
        or is_rule(body.row(-1))
    )


def make_table(
    name: str,
    headers: Sequence[object],
    columns: list[pl.Series],
    rows: NDArray[np.integer] | None = None,
    labels: Sequence[tuple[str, ...]] | None = None,
    units: Sequence[tuple[Stated, ...]] | None = None,
    **details: Any,
) -> Table:
    """A table of the columns that have a header. One that repeats is named by all its labels, and then by a number."""
    names = [header_name(str("" if header is None else header)) for header in headers]
    labels, counts, seen = (
        labels or [(str(header),) for header in headers],
        collections.Counter(names),
        collections.Counter[str](),
    )
    units = units or [(Stated(unit),) if (unit := in_brackets(str(header))[1]) else () for header in headers]
    places: dict[str, int] = {}
    for place, (short, own) in enumerate(zip(names, labels, strict=False)):
        if short:
            full = header_name(" ".join(own)) if counts[short] > 1 else short
            seen[full] += 1
            places[full if seen[full] == 1 else f"{full} #{seen[full]}"] = place
    frame = pl.DataFrame([columns[place].alias(key) for key, place in places.items()])
    numbers = np.arange(1, len(frame) + 1) if rows is None else rows
    stated = {key: units[place] for key, place in places.items() if units[place]}
    return Table(name, frame, numbers, {key: labels[place] for key, place in places.items()}, units=stated, **details)
