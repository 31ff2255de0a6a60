"""From a sex's `table` settings to its law: a period table, a select one, or one for each year of birth."""

import dataclasses
from datetime import date
from pathlib import Path

import numpy as np

from diffprice.errors import InputError
from diffprice.io.mortality.life_tables import AGES, read_ages, read_rates, warn_of_sex
from diffprice.io.mortality.schema import TableSettings, is_bundled
from diffprice.io.mortality.xtbml import is_xml, read_xtbml
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.reading import read_table
from diffprice.io.tables.sources import read_bytes
from diffprice.io.tables.understanding import note_file
from diffprice.models.mortality import GenerationTable, LifeTable, SelectTable, decimal_year

AVOE_2005R = Path(__file__).parents[2] / "example" / "avoe_2005r.csv"
_OLDEST = 131


def build_table(
    settings: TableSettings, sex: str, today: date, folder: Path
) -> LifeTable | SelectTable | GenerationTable:
    """The law that the settings describe."""
    path = folder / settings.table
    if is_bundled(settings.table):
        official = {"base_year": 2001, "trend": f"trend_{sex}", "trend_damping": 100.0}
        path, settings = AVOE_2005R, settings.model_copy(update=official | settings.model_dump(exclude_unset=True))
    rates = read_rates(path, sex, settings.column, settings.year, settings.part, settings.per, settings.trend)
    warn_of_sex(path, sex, rates)
    table = dataclasses.replace(rates.table, multiplier=settings.multiplier)
    if settings.base_year is None:
        return table
    if not isinstance(table, LifeTable):
        raise InputError(f"{path}: is a select table, which cannot be improved. Give its ultimate table with part.")

    ages = table.first_age + np.arange(np.size(table.death_probabilities))
    births = np.arange(today.year - _OLDEST, today.year + 2)
    years = births[:, None] + ages
    if rates.trend is not None:
        elapsed, damping = years - settings.base_year, settings.trend_damping
        factors = np.exp(-rates.trend * (damping * np.arctan(elapsed / damping) if damping else elapsed))
    else:
        factors = _improved(folder / str(settings.scale), sex, ages, years, settings.base_year)
    base = np.asarray(table.death_probabilities)
    improved = np.where(base >= 1, 1.0, np.minimum(base * factors, 1.0))  # A table that closes stays closed.
    return GenerationTable(improved, table.first_age, int(births[0]), decimal_year(today), settings.multiplier)


def _improved(path: Path, sex: str, ages: np.ndarray, years: np.ndarray, base_year: int) -> np.ndarray:
    """The product of 1 - rate from the base year to each of `years`. The scale's edges hold beyond it."""
    scale_ages, scale_years, scale = _read_scale(path, sex)
    if not np.all(np.abs(scale) <= 0.5):
        raise InputError(f"{path}: has a gap, or a value beyond ±0.5. Give yearly improvements as decimals, like 0.01.")
    span = np.arange(min(years.min(), base_year), max(years.max(), base_year) + 1)
    rows, columns = (
        np.clip(at - known[0], 0, len(known) - 1) for at, known in ((ages, scale_ages), (span, scale_years))
    )
    logs = np.cumsum(np.log1p(-scale[np.ix_(rows, columns)]), 1)  # A year's rate leads from the year before to it.
    return np.exp(logs[np.arange(len(ages)), years - span[0]] - logs[:, base_year - span[0]])


def _read_scale(path: Path, sex: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ages, the years and the rates [age, year] of an improvement scale. One by age alone has one year."""
    if is_xml(content := read_bytes(path)):
        file = read_xtbml(path, content)
        part = file.parts[0]
        if (
            "scale" not in file.content_type.lower()
            or len(file.parts) > 1
            or part.axes not in (("age",), ("age", "year"))
            or not part.cells
        ):
            raise InputError(f"{path}: holds {file.content_type!r}, and not one improvement scale. Choose another.")
        places = np.array([(*place, 0)[:2] for place in part.cells])
        ages, years = (np.arange(column.min(), column.max() + 1) for column in places.T)
        scale = np.full((len(ages), len(years)), np.nan)
        scale[tuple((places - places.min(0)).T)] = list(part.cells.values())
        note_file(str(path), f"XTbML {file.name!r}: improvement by {' and '.join(part.axes)}")
        return ages, years, scale

    columns = Columns(read_table(path, [*AGES, "improvement", sex]))
    headers = [
        header for header in columns.table.frame.columns if header.isascii() and header.isdigit() and len(header) == 4
    ]
    columns.require([AGES, *headers] if headers else [AGES, (sex, "improvement")])
    names = sorted(headers) or [sex if sex in columns else "improvement"]
    (ages, order), years = read_ages(columns), np.array(sorted(headers) or ["0"], int)
    scale = np.array([columns.number(name, unit=1) for name in names]).T
    columns.finish()
    if np.any(np.diff(years) != 1):
        raise InputError(f"{path}: its years have a gap. Give a column for each.")
    return ages[order].astype(int), years, scale[order]
