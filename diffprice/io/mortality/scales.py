"""Scales of yearly improvement in mortality."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from diffprice.errors import InputError
from diffprice.io.mortality import headers, rows
from diffprice.io.mortality.life_tables import warn_of_sex
from diffprice.io.mortality.sexes import stated_sex
from diffprice.io.mortality.xtbml import Xtbml, read_soa_file
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.grids import Table, squashed
from diffprice.io.tables.reading import read_table
from diffprice.io.tables.sources import file_of, layout_of, read_bytes
from diffprice.io.tables.understanding import note_file


class _Scale(NamedTuple):
    """Rates with ages down and years across. A scale by age alone has one year. `sex` is the one that it states."""

    rates: np.ndarray
    first_age: int
    first_year: int
    sex: str | None


def improved(path: Path, sex: str, ages: np.ndarray, years: np.ndarray, base_year: int) -> np.ndarray:
    """The product of 1 - rate from the base year to each of `years`. The scale's edges hold beyond it."""
    if file := read_soa_file(path, content := read_bytes(path)):
        scale = _from_soa_file(path, file)
    else:
        source, _ = rows.one_sheet(path, content, sex, None)
        table, of_rows = rows.one_sex(read_table(source, [*headers.AGES, "improvement", sex]), sex)
        scale = _from_table(table, sex)
        titles = (layout_of(source).sheet or "", f"{table.title} {file_of(path).name}")
        scale = scale._replace(sex=next(filter(None, (scale.sex, of_rows, *map(stated_sex, titles))), None))
    warn_of_sex(path, sex, scale.sex)
    if not np.all(np.abs(scale.rates) <= 0.5):
        raise InputError(f"{path}: has a gap, or a value beyond ±0.5. Give yearly improvements as decimals, like 0.01.")
    span = np.arange(min(years.min(), base_year), max(years.max(), base_year) + 1)
    down = np.clip(ages - scale.first_age, 0, scale.rates.shape[0] - 1)
    across = np.clip(span - scale.first_year, 0, scale.rates.shape[1] - 1)
    logs = np.cumsum(np.log1p(-scale.rates[np.ix_(down, across)]), 1)  # A year's rate leads from the year before to it.
    return np.exp(logs[np.arange(len(ages)), years - span[0]] - logs[:, base_year - span[0]])


def _from_soa_file(path: Path, file: Xtbml) -> _Scale:
    part = file.parts[0]
    if (
        "scale" not in file.content_type.lower()
        or len(file.parts) > 1
        or part.axes not in (("age",), ("age", "year"))
        or not part.cells
    ):
        raise InputError(f"{path}: holds {file.content_type!r}, and not one improvement scale. Choose another.")
    places = np.array([(*place, 0)[:2] for place in part.cells])
    rates = np.full(np.ptp(places, axis=0) + 1, np.nan)
    rates[tuple((places - places.min(0)).T)] = list(part.cells.values())
    note_file(str(path), f"XTbML {file.name!r}: improvement by {' and '.join(part.axes)}")
    first_age, first_year = places.min(0).tolist()
    return _Scale(rates, first_age, first_year, stated_sex(file.name))


def _from_table(table: Table, sex: str) -> _Scale:
    described = {column.name: column for column in headers.describe(table)}
    years = headers.year_columns(table, sex)
    if not years:
        own = [name for name, column in described.items() if column.sex == sex]
        own = [name for name in own if described[name].is_plain] or own
        own = own or [name for name in described if squashed(name) == "improvement"]
        if len(own) != 1:
            raise InputError(f"{table.name}: needs one column {sex} or improvement, or one for each year. Rename it.")
        years = {0: own[0]}
    if np.any(np.diff(list(years)) != 1):
        raise InputError(f"{table.name}: its years have a gap. Give a column for each.")
    first, columns = years[min(years)], Columns(table)
    ages, order = rows.read_ages(columns, headers.age_column(table, first))
    rates = np.array([columns.number(name, unit=1) for name in years.values()]).T
    columns.finish()
    return _Scale(rates[order], int(ages.min()), min(years), described[first].sex)
