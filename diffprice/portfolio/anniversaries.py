"""Which policies share their anniversaries, and when those fall."""

from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from diffprice.market.day_counts import DAYS_IN_YEAR
from diffprice.market.schedules import add_months

# Terms that differ by whole years share their anniversaries, but the last bits of their fractions differ. Counting
# the fraction in ticks of nine microseconds removes that noise. Whole days and ten decimal places are exact in ticks.
_TICKS_IN_YEAR = DAYS_IN_YEAR * 10**10
_LEAP_YEAR = 2000


@dataclass(frozen=True, eq=False)
class YearlyAnniversaries:
    """Anniversaries that lie whole years before each `term`."""

    term: NDArray[np.float64]

    def cycles(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """For each policy, a key that it shares with all on the same anniversaries, and how many it has left."""
        years = np.ceil(self.term)
        ticks = np.rint((self.term - (years - 1)) * _TICKS_IN_YEAR)
        return np.maximum(ticks, 1).astype(np.int64), years.astype(np.int64)

    def times(self, keys: NDArray[np.int64], years: int) -> NDArray[np.float64]:
        """The times of the next `years` anniversaries, a row for each key."""
        return (keys / _TICKS_IN_YEAR)[:, None] + np.arange(years)

    def extended(self, years: NDArray[np.int64]) -> "YearlyAnniversaries":
        """With each maturity that many years later."""
        return YearlyAnniversaries(self.term + years)

    def select(self, places: NDArray[np.intp]) -> "YearlyAnniversaries":
        """Those of some policies."""
        return YearlyAnniversaries(self.term[places])


@dataclass(frozen=True, eq=False)
class CalendarAnniversaries:
    """Anniversaries on the day and month of each `maturity_date`. In common years, 29 February falls on the 28th."""

    maturity_date: NDArray[np.datetime64]
    valuation_date: date

    @property
    def term(self) -> NDArray[np.float64]:
        """The time to each maturity."""
        return self._time(self.maturity_date)

    def cycles(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """As for `YearlyAnniversaries`. The key is the same day and month in a leap year."""
        # Calendar arithmetic is slow, and a book has far fewer dates than policies.
        today = np.datetime64(self.valuation_date, "D")
        days = (self.maturity_date - today).astype(np.int64)
        dates = today + np.arange(days.max(initial=0) + 1).astype("timedelta64[D]")
        year = dates.astype("datetime64[Y]").astype(np.int64) + 1970
        keys = add_months(dates, 12 * (_LEAP_YEAR - year)).astype(np.int64)
        return keys[days], (year - self._first_year(keys) + 1)[days]

    def times(self, keys: NDArray[np.int64], years: int) -> NDArray[np.float64]:
        """As for `YearlyAnniversaries`."""
        return self._time(self._in_year(keys[:, None], self._first_year(keys)[:, None] + np.arange(years)))

    def extended(self, years: NDArray[np.int64]) -> "CalendarAnniversaries":
        """As for `YearlyAnniversaries`."""
        return CalendarAnniversaries(add_months(self.maturity_date, 12 * years), self.valuation_date)

    def select(self, places: NDArray[np.intp]) -> "CalendarAnniversaries":
        """As for `YearlyAnniversaries`."""
        return CalendarAnniversaries(self.maturity_date[places], self.valuation_date)

    def _first_year(self, keys: NDArray[np.int64]) -> NDArray[np.int64]:
        this_year = np.full_like(keys, self.valuation_date.year)
        return this_year + (self._time(self._in_year(keys, this_year)) <= 0)

    @staticmethod
    def _in_year(keys: NDArray[np.int64], year: NDArray[np.int64]) -> NDArray[np.datetime64]:
        return add_months(keys.astype("datetime64[D]"), 12 * (year - _LEAP_YEAR))

    def _time(self, dates: NDArray[np.datetime64]) -> NDArray[np.float64]:
        return (dates - np.datetime64(self.valuation_date, "D")) / np.timedelta64(DAYS_IN_YEAR, "D")


Anniversaries: TypeAlias = YearlyAnniversaries | CalendarAnniversaries
