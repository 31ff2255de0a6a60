"""Files of death probabilities, and their improvement over the years."""

import dataclasses
import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.io.messages import warn
from diffprice.io.mortality.soa_tables import soa_table
from diffprice.io.mortality.xtbml import is_xml, read_xtbml
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.grids import CORNER, Table, header_name, squashed
from diffprice.io.tables.reading import read_table
from diffprice.io.tables.sources import file_of, read_bytes
from diffprice.models.mortality import LifeTable, SelectTable

AGES = ("age", "x", "alter", "attained_age", CORNER)
_PROBABILITIES = ("q", "qx", "death_probability", "mortality_rate")
_WORDS = {
    "female": ("female", "females", "women", "weiblich", "frauen"),
    "male": ("male", "males", "men", "männlich", "männer"),
}
_HIGHEST_AGE = 200


class Rates(NamedTuple):
    """A table as a file has it. `year` is 0 if the file has none, and `sex` is the one that it states, if any."""

    table: LifeTable | SelectTable
    year: int
    sex: str | None
    trend: np.ndarray | None = None


def read_life_table(
    path: str | os.PathLike[str],
    sex: str,
    *,
    column: str | None = None,
    year: int | None = None,
    part: int | None = None,
    per: float = 1.0,
) -> LifeTable | SelectTable:
    """Read the death probabilities of `female` or `male` lives from any table, or from XTbML.

    Args:
        path: The file.
        sex: It chooses the column, where the file has one for each.
        column: The column, where that is not plain.
        year: The year, where the file has several. By default the last.
        part: The table, from 1, where an XTbML file has several that are not select and ultimate.
        per: 1000 for a table of deaths per thousand.
    """
    rates = read_rates(Path(path), sex, column, year, part, per)
    warn_of_sex(Path(path), sex, rates)
    return rates.table


def warn_of_sex(path: Path, sex: str, rates: Rates) -> None:
    """Warn of a table that says it is for the other sex."""
    if rates.sex not in (None, sex):
        warn(str(path), f"its name or title says {rates.sex}, but it is used for {sex} lives.")


def read_rates(
    path: Path,
    sex: str,
    column: str | None = None,
    year: int | None = None,
    part: int | None = None,
    per: float = 1.0,
    trend: str | None = None,
) -> Rates:
    """As `read_life_table`, with what else the file says. `trend` names a further column."""
    if sex not in _WORDS:
        raise InputError(f"The sex is {sex!r}. Use 'female' or 'male'.")
    if is_xml(content := read_bytes(path)):
        if column or year or trend or per != 1:
            raise InputError(f"{path}: is XTbML, to which column, year, per and trend do not apply. Remove them.")
        file = read_xtbml(path, content)
        return Rates(soa_table(path, file, part), 0, _stated_sex(file.name))
    if part:
        raise InputError(f"{path}: is not XTbML, so it has no parts. Remove that setting.")

    table, year = _one_year(
        read_table(path, [*AGES, "year", *_PROBABILITIES, "q_female", "q_male", column or ""]), year
    )
    own = _column_of(table, sex) if column is None else None
    columns, names = Columns(table), (header_name(column),) if column else (own,) if own else _PROBABILITIES
    if not column and not own and not set(map(squashed, table.frame.columns)) & set(map(squashed, _PROBABILITIES)):
        found = ", ".join(table.frame.columns[:12])
        raise InputError(f"{path}: has no column q_{sex}, q or qx. Name the probabilities with column, from: {found}.")
    columns.require((AGES, names, *([header_name(trend)] if trend else [])))
    name, (ages, order) = next(name for name in names if name in columns), read_ages(columns)
    probabilities, trends = (
        columns.number(name, unit=per),
        columns.number(header_name(trend), unit=1) if trend else None,
    )
    complaint = "is outside 0 to 1. Give a probability, or set per = 1000 for deaths per thousand."
    columns.flag(name, (probabilities < 0) | (probabilities > 1), complaint)
    if trends is not None:
        columns.flag(header_name(str(trend)), np.abs(trends) > 0.2, "is no yearly trend. Write 2% as 0.02.")
    columns.finish()
    stated = sex if own else _stated_sex(f"{table.title} {file_of(path).name} {column or ''}")
    return Rates(
        LifeTable(probabilities[order], int(ages.min())), year, stated, None if trends is None else trends[order]
    )


def read_ages(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Every whole age of a range, written like `40`, `40 Jahre` or `110+`, and the order that sorts them."""
    name = next(name for name in AGES if name in columns)
    if not len(columns.table.rows):
        raise InputError(f"{columns.table.name}: has no rows. Add one for each age.")
    plain = columns.text(name).str.replace(r"(?i)^\s*(\d+)\s*(?:\+|jahre?|years?|ans?)\s*$", "${1}")
    columns.table = dataclasses.replace(columns.table, frame=columns.table.frame.with_columns(plain))
    ages = columns.number(name)
    odd = (ages < 0) | (ages > _HIGHEST_AGE) | (ages > np.floor(ages))
    columns.flag(name, odd, f"is not a whole age from 0 to {_HIGHEST_AGE}. Give one row for each year of age.")
    columns.unique(name, pl.Series(ages), "Keep one row for each age.")
    if np.isfinite(ages).all():
        columns.flag(name, (ages > ages.min()) & ~np.isin(ages - 1, ages), "follows a gap. Add the missing ages.")
    return ages, np.argsort(ages)


def _one_year(table: Table, year: int | None) -> tuple[Table, int]:
    """The rows of one year. Years stand in a column, or as headings such as `2022/24` between the rows."""
    columns, frame = Columns(table), table.frame
    columns.require((), ["year"], quietly=True)
    if "year" in columns:
        years, keep = columns.number("year"), np.ones(len(frame), bool)
        columns.finish()
    elif frame.width > 1:
        labels = frame[:, 0].cast(pl.String).str.extract(r"^\s*(\d{4})(?:[/-]\d+)?\s*$").cast(pl.Float64)
        keep = ~(labels.is_not_null() & frame[:, 1].is_null()).to_numpy()
        years = labels.set(pl.Series(keep), None).forward_fill().fill_null(0).to_numpy()
    else:
        years, keep = np.zeros(len(frame)), np.ones(len(frame), bool)
    known = np.unique(years).astype(int).tolist() or [0]
    if year is not None and year not in known:
        has = f"the years {known[0]} to {known[-1]}" if known[-1] else "no years"
        raise InputError(f"{table.name}: has {has}, and so not {year}. Choose another year.")
    if year is None and len(known) > 1:
        warn(table.name, f"has the years {known[0]} to {known[-1]}, and the last is used. To choose one, give year.")
    keep &= years == (year or known[-1])
    return dataclasses.replace(
        columns.table, frame=columns.table.frame.filter(keep), rows=table.rows[keep]
    ), year or known[-1]


def _column_of(table: Table, sex: str) -> str | None:
    """The one column whose header has a word for that sex, and a word for the probability or nothing else."""

    def suits(header: str) -> bool:
        own = re.sub(r"q\(x\)", "qx", " ".join(table.labels.get(header, [header])).lower())
        words, short = set(re.findall(r"[^\W_]+", own)), set(re.findall(r"[^\W_]+", header))
        exact = short - {"q", "qx"} in ({word} for word in (*_WORDS[sex], sex[0] if short & {"q", "qx"} else ""))
        return exact or (len(table.labels.get(header, ())) > 1 and bool(words & {*_WORDS[sex]} and words & {"q", "qx"}))

    found = [header for header in table.frame.columns if suits(header)]
    return found[0] if len(found) == 1 else None


def _stated_sex(words: str) -> str | None:
    found, text = set(re.findall(r"[^\W_]+", words.lower())), words.lower()
    said = [sex for sex in _WORDS if found & {*_WORDS[sex]} or re.search(rf"(?<![a-z]){sex[0]}lt(?:per|coh)", text)]
    return said[0] if len(said) == 1 else None
