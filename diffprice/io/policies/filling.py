"""Columns whose empty cells read as the row's product has them.

A product's cells never enter the file's frame. They are read from a small table of their own, so the file's units,
decimal mark and types do not touch them, and a bad one is reported once.
"""

import contextlib
import dataclasses
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from diffprice.io.messages import quoted
from diffprice.io.policies.cells import Numbers
from diffprice.io.policies.product_keys import key_of
from diffprice.io.tables.columns import Columns, Mask
from diffprice.io.tables.grids import Table
from diffprice.io.tables.sources import Layout
from diffprice.io.tables.understanding import is_recording, note, note_products, recording

Values = TypeVar("Values", bound=np.ndarray)
_MISSED = ("fee", "duration")  # Where some products give these, the others have more likely forgotten them.


class Filled(Columns):
    """`product` is each row's place in `names`, whose first stands for none."""

    def __init__(self, columns: Columns, names: Sequence[str], product: NDArray[np.int16]) -> None:
        super().__init__(columns.table, label="policy_id")
        self.names, self.product = names, product
        self._given: dict[str, Mask] = {}
        self._cells: dict[str, Columns] = {}  # Each has one column, with a row for each product.
        self._worked_out: dict[str, tuple[Mask, Numbers]] = {}
        self._added: set[str] = set()
        self._in_file = False  # Whether the file's own cells are being read.

    def give(self, name: str, cells: Sequence[str | None], rows: Mask, is_noted: bool = True) -> None:
        """Let these empty cells of a column read as `cells`, which are by product."""
        if name not in self:
            wider = self.table.frame.with_columns(pl.lit(None, pl.Float64).alias(name))
            self.table = dataclasses.replace(self.table, frame=wider, labels=self.table.labels | {name: ()})
            self._added.add(name)
        frame = pl.DataFrame({name: cells}, {name: pl.String})
        self._given[name] = rows
        self._cells[name] = _ProductCells(Table("", frame, np.arange(len(frame)), layout=Layout(decimal="point")), self)
        if is_noted and is_recording():
            counts = np.bincount(self.product[rows], minlength=len(self.names)).tolist()
            for product, cell, count in zip(self.names, cells, counts, strict=True):
                if count and cell and product:
                    note_products(self.table, product, name, cell, count)

    def work_out(self, name: str, rows: Mask, numbers: Numbers) -> None:
        """Let these empty cells of a column read as their own `numbers`."""
        self._worked_out[name] = rows, numbers

    def text(self, name: str) -> pl.Series:
        """See `Columns`."""
        own = super().text(name)
        if name not in self._given or self._in_file:
            return own
        if name in self._worked_out:
            rows, numbers = self._worked_out[name]
            own = pl.Series(name, numbers).cast(pl.String).zip_with(pl.Series(rows), own)
        return self._cells[name].text(name).gather(self.product).zip_with(pl.Series(self._given[name]), own)

    def blank(self, name: str) -> Mask:
        """See `Columns`."""
        with self._reading_file():
            return super().blank(name) & ~self._taken(name) if name in self._given else super().blank(name)

    def fill(self, name: str, where: Mask, text: str) -> None:
        """See `Columns`."""
        with self._reading_file():
            super().fill(name, where, text)

    def number(
        self,
        name: str,
        default: float | None = None,
        quiet: Mask | None = None,
        unit: float | None = None,
        as_written: bool = False,
    ) -> Numbers:
        """See `Columns`."""
        read = super().number
        if name not in self._given:
            return read(name, default, quiet, unit, as_written)
        return self._merged(
            name,
            lambda: read(name, default, quiet, unit, as_written),
            lambda cells: cells.number(name, np.nan, unit=unit),
        )

    def choice(
        self, name: str, meanings: Mapping[str, int], remedy: str, default: str | None = None
    ) -> NDArray[np.int16]:
        """See `Columns`."""
        read, terms = super().choice, (name, meanings, remedy, default)
        return self._merged(name, lambda: read(*terms), lambda cells: cells.choice(*terms))

    def dates(self, name: str) -> NDArray[np.datetime64]:
        """See `Columns`."""
        read = super().dates
        return self._merged(name, lambda: read(name), lambda cells: cells.dates(name))

    def flag(self, name: str, bad: Mask, complaint: str, other_rows: pl.Series | None = None) -> None:
        """See `Columns`. A cell that is a product's is blamed on that product."""
        if name in self._given and bad.any():
            if self._in_file:
                bad = bad & ~self._taken(name)
            else:
                self.flag_products(name, bad, complaint)
                bad = bad & ~self._given[name]
        super().flag(name, bad, complaint, other_rows)

    def flag_products(self, name: str, bad: Mask, complaint: str) -> None:
        """Note a problem for each product that has given one of these cells."""
        if self._is_glancing:
            return
        already = self._bad.get(name, np.zeros_like(bad))
        new = bad & self._given[name] & ~already
        self._bad[name] = already | new
        for product in np.unique(self.product[new]).tolist():
            rows, cell = new & (self.product == product), self._cells[name].text(name)[product]
            place = f"{key_of(self.names[product], name)} of the assumptions, for {self.rows(rows)}"
            self._problems.append((-1, f"{place}: {quoted(cell)} {complaint}"))
            self._count += 1

    def warn(self, name: str, message: str) -> None:
        """See `Columns`."""
        super().warn(name, message + " Only products give this column." * (name in self._added))

    def _divisor(self, name: str, unit: float | None) -> float:
        """A column that the file lacks need not share the unit of its amounts."""
        return 1 if name in self._added else super()._divisor(name, unit)

    def _left_out(self, optional: Sequence[str]) -> list[str]:
        """A misspelt column would otherwise lose to the products without a word."""
        return list(dict.fromkeys([*super()._left_out(optional), *sorted(self._added)]))

    def _taken(self, name: str) -> Mask:
        return self._given[name] | self._worked_out[name][0] if name in self._worked_out else self._given[name]

    def _merged(self, name: str, own: Callable[[], Values], theirs: Callable[[Columns], Values]) -> Any:
        if name not in self._given:
            return own()
        with self._reading_file():
            values = own()
        with recording():  # The products' table is no file.
            merged = np.where(self._given[name], theirs(self._cells[name])[self.product], values)
        if name in self._worked_out:
            merged = np.where(*self._worked_out[name], merged)
        if name in self._added or merged.dtype.kind != "i":  # A choice's note lists the file's spellings.
            note(
                self.table,
                name,
                "by product" if name in self._added else None,
                merged if merged.dtype.kind != "i" else "",
            )
        return merged

    @contextlib.contextmanager
    def _reading_file(self) -> Iterator[None]:
        before, self._in_file = self._in_file, True
        try:
            yield
        finally:
            self._in_file = before

    def _empty_cells(self, name: str, default: float | str | None, quiet: Mask | None = None) -> Mask:
        """A column that the file lacks takes its default without a word, as it does without products."""
        is_quiet = name in self._added and name not in _MISSED
        return super()._empty_cells(name, default, np.ones(len(self.product), bool) if is_quiet else quiet)


class _ProductCells(Columns):
    """Only a cell that some row takes can be bad."""

    def __init__(self, table: Table, book: Filled) -> None:
        super().__init__(table)
        self._book = weakref.proxy(book)  # A cycle would keep each partition's cells until the next collection.

    def flag(self, name: str, bad: Mask, complaint: str, other_rows: pl.Series | None = None) -> None:
        if (bad := bad & ~self.blank(name)).any():
            self._book.flag_products(name, bad[self._book.product], complaint)

    def warn(self, name: str, message: str) -> None:
        """Its warnings would be of products that leave the column out."""
