"""The rows of a life table that count: one sheet's, one sex's and one year's, with an age in each."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.io.messages import warn
from diffprice.io.mortality.headers import MissingRatesError
from diffprice.io.mortality.rates import HIGHEST_AGE, check_year
from diffprice.io.mortality.sexes import SEXES, sex_of_word, stated_sex
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.grids import Table, squashed
from diffprice.io.tables.sources import file_of, layout_of, with_settings
from diffprice.io.tables.workbooks import SIGNATURES, Workbook

_SEX_COLUMNS = ("sex", "gender", "geschlecht", "sexe")
_BOTH_SEXES = ("total", "both", "both sexes", "all", "persons", "unisex", "u", "t", "insgesamt", "ensemble")
_PERIOD = r"^\s*(\d{4})(?:\s*[/–-]\s*\d+)?\s*$"
_AGE = (
    r"(?i)^\s*(?:<=|≤|>=|≥)?\s*(\d+)\s*(?:jahre?|years?|ans?)?\s*"
    r"(?:\+|(?:and|or|&|und|et) (?:over|older|above|more|under|younger|älter|mehr|plus))?\s*$"
)


def one_sheet(path: Path, content: bytes, sex: str, year: int | None) -> tuple[Path, int]:
    """The path of that sex's and that year's sheet, where the sheets are named so, and the sheet's year or 0."""
    layout = layout_of(path)
    if layout.sheet or not content.startswith(SIGNATURES):
        return path, 0
    sheets = Workbook(file_of(path), content).sheets
    own = [sheet for sheet in sheets if stated_sex(sheet) == sex]
    periods = {int(match[1]): sheet for sheet in sheets if (match := re.match(_PERIOD, sheet))}
    if len(own) == 1 and {*map(stated_sex, sheets)} >= {*SEXES}:
        sheet, chosen = own[0], 0
    elif len(periods) > 1:
        chosen = choose_year(str(path), year, sorted(periods))
        sheet = periods[chosen]
    else:
        return path, 0
    return Path(with_settings(file_of(path), layout._replace(sheet=sheet))), chosen


def choose_year(source: str, year: int | None, known: list[int]) -> int:
    """That year, or else the last."""
    if year is not None:
        check_year(source, year, known)
    elif len(known) > 1:
        warn(source, f"has the years {known[0]} to {known[-1]}, and the last is used. To choose one, give year.")
    return year or known[-1]


def only(table: Table, keep: np.ndarray) -> Table:
    """The table with these rows."""
    return dataclasses.replace(table, frame=table.frame.filter(keep), rows=table.rows[keep])


def one_sex(table: Table, sex: str) -> tuple[Table, str | None]:
    """That sex's rows, if a column gives each row's sex, and the sex that they are for."""
    name = next((name for name in table.frame.columns if squashed(name) in _SEX_COLUMNS), None)
    if name is None:
        return table, None
    columns = Columns(table)
    cells = columns.text(name).fill_null("").str.strip_chars().str.to_lowercase()
    if cells.n_unique() < 2:
        return table, sex_of_word(next(iter(cells), ""))
    meanings = {cell: SEXES.index(own) for cell in cells.unique() if (own := sex_of_word(cell))}
    codes = columns.choice(name, meanings | dict.fromkeys(_BOTH_SEXES, len(SEXES)), "Write female or male.")
    columns.finish()
    if SEXES.index(sex) not in codes:
        raise MissingRatesError(
            f"{table.name}, column {name}: no row is for {sex} lives. Add them, or give another table."
        )
    return only(table, codes == SEXES.index(sex)), sex


def each_year(table: Table) -> dict[int, Table]:
    """The rows by year, which stands in a column, or as a heading such as `2022/24` between the rows, or else is 0."""
    columns, frame = Columns(table), table.frame
    columns.require((), ["year"], quietly=True)
    years, keep = np.zeros(len(frame)), np.ones(len(frame), bool)
    if "year" in columns:
        starts = columns.text("year").str.replace(_PERIOD, "${1}")
        columns.table = dataclasses.replace(columns.table, frame=columns.table.frame.with_columns(starts))
        years = columns.number("year")
        columns.finish()
    elif frame.width > 1:
        labels = frame[:, 0].cast(pl.String).str.extract(_PERIOD).cast(pl.Float64)
        keep = ~(labels.is_not_null() & frame[:, 1].is_null()).to_numpy()
        years = labels.set(pl.Series(keep), None).forward_fill().fill_null(0).to_numpy()
    return {int(year): only(columns.table, keep & (years == year)) for year in np.unique(years[keep])} or {0: table}


def filled(table: Table, name: str) -> Table:
    """Without the first and the last rows in which a column is blank: its table has fewer ages than the file."""
    given = ~Columns(table, gaps=True).blank(name)
    if len(given) and not given.any():
        raise InputError(f"{table.name}, column {name}: is empty. Fill it in, or choose another with column.")
    return only(table, np.maximum.accumulate(given) & np.maximum.accumulate(given[::-1])[::-1])


def read_ages(columns: Columns, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Every whole age of a range, written like `40`, `40 Jahre`, `<= 20` or `110+`, and the order that sorts them."""
    if not len(columns.table.rows):
        raise InputError(f"{columns.table.name}: has no rows. Add one for each age.")
    plain = columns.text(name).str.replace(_AGE, "${1}").str.replace(r"(?i)^\s*(?:<|under )\s*1\s*(?:year)?$", "0")
    columns.table = dataclasses.replace(columns.table, frame=columns.table.frame.with_columns(plain))
    ages = columns.number(name)
    odd = (ages < 0) | (ages > HIGHEST_AGE) | (ages > np.floor(ages))
    columns.flag(name, odd, f"is not a whole age from 0 to {HIGHEST_AGE}. Give one row for each year of age.")
    columns.unique(name, pl.Series(ages), "Keep one row for each age.")
    if np.isfinite(ages).all():
        columns.flag(name, (ages > ages.min()) & ~np.isin(ages - 1, ages), "follows a gap. Add the missing ages.")
    return ages, np.argsort(ages)
