"""Business days."""

import functools
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal, cast

import numpy as np
from dateutil.easter import easter

Roll = Literal["following", "modifiedfollowing", "preceding", "modifiedpreceding"]


@dataclass(frozen=True)
class Calendar:
    """Monday to Friday, less the given holidays.

    >>> TARGET.advance(date(2014, 8, 1), 2)
    datetime.date(2014, 8, 5)
    """

    holidays: tuple[date, ...] = ()

    @functools.cached_property
    def _days(self) -> np.busdaycalendar:
        return np.busdaycalendar(holidays=self.holidays)

    def is_business_day(self, day: date) -> bool:
        """Whether the market is open on `day`."""
        return bool(np.is_busday(day, busdaycal=self._days))

    def adjust(self, day: date, roll: Roll = "modifiedfollowing") -> date:
        """`day` if it is a business day, else the one that `roll` picks. Modified rolls stay in the month."""
        return self._offset(day, 0, roll)

    def advance(self, day: date, business_days: int) -> date:
        """The business day that many after `day`, or before it for a negative number."""
        return self._offset(day, business_days, "preceding" if business_days > 0 else "following")

    def _offset(self, day: date, business_days: int, roll: Roll) -> date:
        return cast(date, np.busday_offset(np.datetime64(day, "D"), business_days, roll, busdaycal=self._days).item())


def _target_holidays(year: int) -> list[date]:
    days = [date(year, 1, 1), date(year, 12, 25)]
    if year >= 2000:
        sunday = easter(year)
        days += [sunday - timedelta(2), sunday + timedelta(1), date(year, 5, 1), date(year, 12, 26)]
    if year in (1998, 1999, 2001):
        days.append(date(year, 12, 31))
    return days


TARGET = Calendar(tuple(day for year in range(1900, 2401) for day in _target_holidays(year)))
"""The euro area's settlement calendar, to the year 2400."""
