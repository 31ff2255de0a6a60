"""Which policies share their anniversaries, and when those fall."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from diffprice.guarantees.dates import whole_days
from diffprice.market.day_counts import DAYS_IN_YEAR
from diffprice.market.schedules import add_months, calendar_years

# Terms that differ by whole years share their anniversaries, but the last bits of their fractions differ. Counting
# the fraction in ticks of nine microseconds removes that noise. Whole days and ten decimal places are exact in ticks.
TICKS_IN_YEAR = DAYS_IN_YEAR * 10**10
_MONTHS = np.arange(12 * 122)  # Past the longest deferral.
_LEAP_YEAR = 2000


@dataclass(frozen=True, eq=False)
class YearlyAnniversaries:
    """Anniversaries that lie whole years of 365 days before each `term`, which was given on the `valuation_date`."""

    term: NDArray[np.float64]
    valuation_date: date
    by_calendar: ClassVar[bool] = False

    @property
    def calendar_term(self) -> NDArray[np.float64]:
        """The term in years that are whole from one anniversary to the next."""
        return self.term

    @property
    def first(self) -> NDArray[np.float64]:
        """The time to the next anniversary in those years: above 0, and up to 1."""
        return self.term - (np.ceil(self.term) - 1)

    def cycles(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """For each policy, a key that it shares with all on the same anniversaries, and how many it has left."""
        ticks = np.rint(self.first * TICKS_IN_YEAR)
        return np.maximum(ticks, 1).astype(np.int64), np.ceil(self.term).astype(np.int64)

    def day_of_year(self, keys: Any) -> Any:
        """From 1 to 366, a number for each key's day, which a policy keeps as the valuation date moves."""
        return (whole_days(keys / TICKS_IN_YEAR) + self.valuation_date.toordinal()) % DAYS_IN_YEAR + 1

    def times(self, keys: NDArray[Any], years: int, per_year: int = 1) -> NDArray[np.float64]:
        """A row for each key, with the times of `per_year` dates up to each of its next `years` anniversaries.

        Those before the first anniversary may be past.
        """
        return (keys / TICKS_IN_YEAR)[:, None] + np.arange(1 - per_year, (years - 1) * per_year + 1) / per_year

    def month_times(self) -> NDArray[np.float64]:
        """The times of today, and of each month from now."""
        return _MONTHS / 12

    def extended(self, years: NDArray[np.int64]) -> "YearlyAnniversaries":
        """With each maturity that many years later."""
        return replace(self, term=self.term + years)

    def select(self, places: NDArray[np.intp]) -> "YearlyAnniversaries":
        """Those of some policies."""
        return replace(self, term=self.term[places])

    def after(self, days: int) -> "YearlyAnniversaries":
        """The same, as seen from so many days later."""
        term = self.term - days / DAYS_IN_YEAR
        is_today = np.round(term - np.round(term), 9) == 0
        return YearlyAnniversaries(np.where(is_today, np.round(term), term), self.valuation_date + timedelta(days))


@dataclass(frozen=True, eq=False)
class CalendarAnniversaries:
    """Anniversaries on the day and month of each `maturity_date`. In common years, 29 February falls on the 28th.

    Its members are those of `YearlyAnniversaries`. A key is the same day and month in a leap year.
    """

    maturity_date: NDArray[np.datetime64]
    valuation_date: date
    by_calendar: ClassVar[bool] = True

    @property
    def term(self) -> NDArray[np.float64]:
        """The time to each maturity."""
        return self._time(self.maturity_date)

    @property
    def calendar_term(self) -> NDArray[np.float64]:
        """See the class."""
        return calendar_years_between(self.valuation_date, self.maturity_date)

    @property
    def first(self) -> NDArray[np.float64]:
        """See the class."""
        return np.minimum(self.calendar_term - (self.cycles()[1] - 1), 1.0)

    def cycles(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """See the class."""
        # Calendar arithmetic is slow, and a book has far fewer dates than policies.
        today = np.datetime64(self.valuation_date, "D")
        days = (self.maturity_date - today).astype(np.int64)
        dates = today + np.arange(days.max(initial=0) + 1).astype("timedelta64[D]")
        year = dates.astype("datetime64[Y]").astype(np.int64) + 1970
        keys = add_months(dates, 12 * (_LEAP_YEAR - year)).astype(np.int64)
        return keys[days], (year - self._first_year(keys) + 1)[days]

    def day_of_year(self, keys: Any) -> Any:
        """See the class."""
        return keys - np.datetime64(f"{_LEAP_YEAR}-01-01").astype(np.int64) + 1

    def times(self, keys: NDArray[Any], years: int, per_year: int = 1) -> NDArray[np.float64]:
        """See the class."""
        months = np.arange(1 - per_year, (years - 1) * per_year + 1) * (12 // per_year)
        return self._time(self._in_year(keys[:, None], self._first_year(keys)[:, None], months))

    def month_times(self) -> NDArray[np.float64]:
        """See the class."""
        return self._time(add_months(np.datetime64(self.valuation_date), _MONTHS))

    def extended(self, years: NDArray[np.int64]) -> "CalendarAnniversaries":
        """See the class."""
        return replace(self, maturity_date=add_months(self.maturity_date, 12 * years))

    def select(self, places: NDArray[np.intp]) -> "CalendarAnniversaries":
        """See the class."""
        return replace(self, maturity_date=self.maturity_date[places])

    def after(self, days: int) -> "CalendarAnniversaries":
        """See the class."""
        return replace(self, valuation_date=self.valuation_date + timedelta(days))

    def _first_year(self, keys: NDArray[np.int64]) -> NDArray[np.int64]:
        this_year = np.full_like(keys, self.valuation_date.year)
        return this_year + (self._time(self._in_year(keys, this_year)) <= 0)

    @staticmethod
    def _in_year(keys: NDArray[np.int64], year: NDArray[np.int64], months: Any = 0) -> NDArray[np.datetime64]:
        return add_months(keys.astype("datetime64[D]"), 12 * (year - _LEAP_YEAR) + months)

    def _time(self, dates: NDArray[np.datetime64]) -> NDArray[np.float64]:
        return (dates - np.datetime64(self.valuation_date, "D")) / np.timedelta64(DAYS_IN_YEAR, "D")


def calendar_years_between(today: date, dates: NDArray[np.datetime64]) -> NDArray[np.float64]:
    """Negative for a date before `today`. Each day is worked out once, since a book has far fewer than policies."""
    days = (dates - np.datetime64(today, "D")).astype(np.int64)
    span = np.arange(days.min(initial=0), days.max(initial=0) + 1)
    years = calendar_years(np.datetime64(today, "D") + span) - calendar_years(np.datetime64(today, "D"))
    return years.round(11)[days - span[0]]


def steps_past(times: NDArray[np.float64], per_year: int) -> NDArray[np.int64]:
    """For each row of `times`, how many of the dates before its first anniversary are today or earlier."""
    return np.sum(whole_days(times[..., : per_year - 1]) < 1, -1)


Anniversaries: TypeAlias = YearlyAnniversaries | CalendarAnniversaries
