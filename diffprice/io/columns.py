"""From a table's cells to checked arrays, collecting every bad cell on the way."""

import dataclasses
from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from diffprice.errors import InputError
from diffprice.io import messages
from diffprice.io.tables import Table
from diffprice.market.day_counts import DAYS_IN_YEAR

Mask = NDArray[np.bool_]


class Columns:
    """Reads one table's columns. Bad cells are noted, not raised, until `finish` reports them together."""

    def __init__(self, table: Table, label: str | None = None) -> None:
        """`label` is a column whose cell names the row in messages."""
        self.table = table
        self._label = label
        self._problems: list[tuple[int, str]] = []
        self._count = 0
        self._bad: dict[str, Mask] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.table.frame.columns

    def require(self, required: Sequence[str | tuple[str, ...]], optional: Sequence[str] = ()) -> None:
        """Refuse a table that lacks a column, or all of a tuple of alternatives. Warn of a misspelt optional one."""
        headers = self.table.frame.columns
        choices = [(names,) if isinstance(names, str) else names for names in required]
        unknown = [header for header in headers if header not in optional and not any(header in c for c in choices)]
        missing = [names for names in choices if not any(name in self for name in names)]
        if len(missing) == len(choices):
            raise InputError(
                f"{self.table.name}: expected the columns {', '.join(' or '.join(names) for names in choices)}, but "
                f"found {', '.join(map(messages.quoted, headers[:6])) or 'none'}. A CSV file needs its headers in the "
                "first row, and commas between its cells."
            )
        problems = []
        for names in missing:
            near = messages.closest(names[0], unknown)
            remedy = f"Rename {messages.quoted(near)} if that is it." if near else "Add it."
            problems.append(f"column {' or '.join(names)}: missing. {remedy}")
        messages.refuse(self.table.name, problems)
        for name in (name for name in optional if name not in self):
            near = messages.closest(name, unknown, 0.8)
            near = near or next(
                (header for header in unknown if header == name.split("_")[0] or name in header.split("_")), None
            )
            if near:
                self.warn(near, f"ignored. If it means {name}, rename it; otherwise {name} takes its default.")

    def text(self, name: str) -> pl.Series:
        """The cells as text, as they are."""
        column = self.table.frame[name]
        if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object, pl.Duration):
            raise InputError(
                f"{self.table.name}, column {name}: holds {column.dtype}. Use plain text, numbers or dates."
            )
        return column.cast(pl.String)

    def blank(self, name: str) -> Mask:
        """Which cells are empty."""
        column = self.table.frame[name]
        if column.dtype.is_numeric():
            return column.is_null().to_numpy()
        return (self.text(name).str.strip_chars() == "").fill_null(True).to_numpy()

    def fill(self, name: str, where: Mask, text: str) -> None:
        """Put a value into the empty cells of these rows."""
        filled = self.text(name).scatter(np.flatnonzero(where & self.blank(name)), text)
        self.table = dataclasses.replace(self.table, frame=self.table.frame.with_columns(filled))

    def number(self, name: str, default: float | None = None, quiet: Mask | None = None) -> NDArray[np.float64]:
        """Finite numbers. Empty cells take the `default`, if there is one, with a warning except in `quiet` rows."""
        if name not in self and default is not None:
            return np.full(len(self.table.rows), default)
        column = self.table.frame[name]
        parsed = (column if column.dtype.is_numeric() else self.text(name)).cast(pl.Float64, strict=False)
        if parsed.has_nulls():
            parsed = self.text(name).str.strip_chars().cast(pl.Float64, strict=False)
        values = parsed.to_numpy()
        if not np.isfinite(values).all():
            blank = self._empty_cells(name, default, quiet)
            self.flag(name, ~np.isfinite(values) & ~blank, "is not a number. Write it like 1234.5.")
            values = np.where(np.isfinite(values), values, np.nan if default is None else default)
        return values

    def choice(
        self, name: str, meanings: Mapping[str, int], remedy: str, default: str | None = None
    ) -> NDArray[np.int8]:
        """The meaning of each cell, whatever its case, or -1 for a bad one."""
        if name not in self and default is not None:
            return np.full(len(self.table.rows), meanings[default], np.int8)
        column = self.text(name).fill_null("")
        spellings = column.unique()
        words = spellings.str.strip_chars().str.to_lowercase()
        known = {**meanings, "": -1 if default is None else meanings[default]}
        codes = words.replace_strict(known, default=-1, return_dtype=pl.Int8).to_numpy()
        values: NDArray[np.int8] = codes[column.cast(pl.Enum(spellings)).to_physical().to_numpy()]
        if (words == "").any():
            self._empty_cells(name, default)
        self.flag(name, values < 0, f"is not understood. {remedy}")
        return values

    def dates(self, name: str) -> NDArray[np.datetime64]:
        """Dates, from date cells or from text in ISO form or with the year last. A time of day is dropped."""
        column = self.table.frame[name]
        if column.dtype not in (pl.Date, pl.Datetime):
            iso = self.text(name).str.extract(r"^\s*(\d{4}-\d\d-\d\d)(?:[ T]\d\d:\d\d(?::[\d.]+)?)?\s*$")
            column = iso.str.to_date("%Y-%m-%d", strict=False)
            if column.has_nulls():
                column = column.fill_null(self._year_last(name))
        if column.has_nulls():
            self._empty_cells(name, None)
            self.flag(name, column.is_null().to_numpy(), "is not a date. Write it as year-month-day, like 2034-08-01.")
        return column.dt.date().to_numpy()

    def _year_last(self, name: str) -> pl.Series:
        """With points the day comes first. With slashes, the column must show which does."""
        text = self.text(name).str.strip_chars()
        dotted, day_first, month_first = (
            text.str.extract(rf"^(\d\d?{mark}\d\d?{mark}\d{{4}})$").str.to_date(form, strict=False)
            for mark, form in ((r"\.", "%d.%m.%Y"), ("/", "%d/%m/%Y"), ("/", "%m/%d/%Y"))
        )
        if day_first.count() == month_first.count():
            unclear = day_first.ne_missing(month_first).to_numpy()
            self.flag(name, unclear, "may have the day or the month first. Write dates like 2034-08-01.")
        return dotted.fill_null(max(day_first, month_first, key=pl.Series.count))

    def years_from(self, today: date, name: str) -> NDArray[np.float64]:
        """The model time of each date: negative before `today`, and NaN in a bad cell."""
        years: NDArray[np.float64] = (self.dates(name) - np.datetime64(today)) / np.timedelta64(DAYS_IN_YEAR, "D")
        return years

    def prefer(self, name: str, values: NDArray[np.float64], other: str, tolerance: float) -> None:
        """Where the `other` column says the same thing as `name`, check that it agrees and say which is used."""
        if other in self:
            apart = np.abs(self.number(other, np.nan, np.ones(len(values), bool)) - values) > tolerance
            self.flag(other, apart, f"disagrees with {name}. Correct it, or remove one of the two columns.")
            self.warn(other, f"not used, because there is a {name} column.")

    def unique(self, name: str, keys: pl.Series, remedy: str) -> None:
        """Flag each row whose key an earlier row has."""
        if keys.hash().n_unique() == len(keys):
            return
        first = (
            pl.DataFrame({"key": keys, "row": self.table.rows}).select(pl.col("row").first().over("key")).to_series()
        )
        self.flag(name, first.to_numpy() != self.table.rows, "repeats row {}. " + remedy, first)

    def flag(self, name: str, bad: Mask, complaint: str, detail: pl.Series | None = None) -> None:
        """Note the bad cells of a column, once each. `complaint` follows the cell; a `{}` in it takes the `detail`."""
        if not bad.any():
            return
        already = self._bad.get(name, np.zeros_like(bad))
        self._bad[name] = already | bad
        places = np.flatnonzero(bad & ~already)
        self._count += len(places)
        for place in places[: messages.MOST_SHOWN].tolist():
            cell = self.table.frame[name].slice(place, 1).cast(pl.String).item()
            subject = messages.quoted(cell) if cell and cell.strip() else "the cell"
            text = complaint if detail is None else complaint.format(detail[place])
            self._problems.append((place, f"{self._row(place, name)}, column {name}: {subject} {text}"))

    def warn(self, name: str, message: str) -> None:
        """Warn about a column."""
        messages.warn(self.table.name, f"column {name if name.isprintable() else repr(name)}: {message}")

    def rows(self, mask: Mask) -> str:
        """The first few of these rows, for a warning."""
        numbers = self.table.rows[mask]
        more = f" and {len(numbers) - 3:,} more" if len(numbers) > 3 else ""
        return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:3]))}{more}"

    def finish(self) -> None:
        """Refuse the table if any cell was bad."""
        in_order = sorted(self._problems, key=lambda problem: problem[0])
        messages.refuse(self.table.name, [text for _, text in in_order], self._count)

    def _row(self, place: int, name: str) -> str:
        label = self.text(self._label)[place] if self._label and self._label != name else None
        return f"row {self.table.rows[place]}" + (f" ({messages.quoted(label)})" if label else "")

    def _empty_cells(self, name: str, default: float | str | None, quiet: Mask | None = None) -> Mask:
        blank = self.blank(name)
        surprising = blank if quiet is None else blank & ~quiet
        if default is None:
            self.flag(name, blank, "is empty. Fill it in.")
        elif surprising.any():
            self.warn(name, f"empty in {self.rows(surprising)}, and taken as {default}.")
        return blank
