"""What a file of mortality holds, and the death probabilities behind its numbers."""

import re
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from diffprice.errors import InputError
from diffprice.models.mortality import AgeBasis, LifeTable, SelectTable

HIGHEST_AGE = 200
VERY_OLD = 90
"""From this age on, rates of 0 at the end of a table only fill its rows."""
Years: TypeAlias = Literal["birth", "calendar"]

_NEARLY_NOBODY = 1e-3
_OF_BIRTH = re.compile(r"(?i)years? of birth|birth[ _]?year|geburtsjahr|jahrgang|année de naissance")


class YearlyRates(NamedTuple):
    """Death probabilities with `years` down and ages across, NaN where there is none. `meaning` may be unknown."""

    probabilities: np.ndarray
    first_age: int
    years: np.ndarray
    meaning: Years | None

    def of_year(self, path: Path, year: int) -> LifeTable:
        """One year's table."""
        check_year(str(path), year, self.years.tolist())
        rates = self.probabilities[self.years.tolist().index(year)]
        known = np.flatnonzero(np.isfinite(rates))
        return LifeTable(rates[known], self.first_age + int(known[0]))


class Rates(NamedTuple):
    """A table as a file has it. `year` is 0 if it is not one year's. `sex` and `age_basis` are those that it states."""

    table: LifeTable | SelectTable | YearlyRates
    year: int
    sex: str | None
    trend: np.ndarray | None = None
    age_basis: AgeBasis | None = None


def check_year(source: str, year: int, known: list[int]) -> None:
    """Refuse a year that a file lacks."""
    if year not in known:
        has = f"the years {min(known)} to {max(known)}" if any(known) else "no years"
        raise InputError(f"{source}: has {has}, and so not {year}. Choose another year.")


def are_survivors(numbers: np.ndarray) -> bool:
    """Whether they fall from 1,000 or more, or from exactly 1, as no probabilities of death do."""
    living = np.trim_zeros(numbers, "f")
    starts = len(living) > 1 and (living[0] >= 1000 or (living[0] == 1 and living[-1] < 1))
    return bool(starts and living[-1] >= 0 and np.all(np.diff(living) <= 0))


def from_survivors(first_age: int, survivors: np.ndarray) -> LifeTable:
    """The table closes if its survivors die out. Otherwise their last age has no rate."""
    living = survivors[survivors > 0]
    rates = 1 - np.append(living[1:], 0) / living
    closes = survivors[-1] < _NEARLY_NOBODY * living[0]
    return LifeTable(rates if closes else rates[:-1], first_age + int(np.argmax(survivors > 0)))


def from_probabilities(first_age: int, rates: np.ndarray) -> LifeTable:
    """The table without the zeros that fill its last rows, which would let the oldest live for ever."""
    given = np.trim_zeros(rates, "b")
    return LifeTable(
        given if len(given) and (given[-1] == 1 or first_age + len(given) >= VERY_OLD) else rates, first_age
    )


def by_year(tables: dict[int, LifeTable], title: str) -> YearlyRates:
    """Several years as one. They are years of birth if the `title` says so, or all start in one calendar year."""
    years = sorted(tables)
    starts = np.array([tables[year].first_age for year in years])
    ends = starts + [np.size(tables[year].death_probabilities) for year in years]
    grid = np.full((len(years), ends.max() - starts.min()), np.nan)
    for row, year, start, end in zip(grid, years, starts - starts.min(), ends - starts.min(), strict=True):
        row[start:end] = tables[year].death_probabilities
    late = (starts + years)[starts > starts.min()]
    of_birth = _OF_BIRTH.search(title) or (len(late) > 1 and np.ptp(late) == 0)
    return YearlyRates(grid, int(starts.min()), np.array(years), "birth" if of_birth else None)
