"""From a quote's name to the dates and accruals of its instrument."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from diffprice.errors import InputError
from diffprice.market.calendars import TARGET, Calendar
from diffprice.market.day_counts import DayCount, year_fraction
from diffprice.market.schedules import add_months, schedule

INSTRUMENTS = ("deposit", "fra", "swap")
_LONGEST_MONTHS = 150 * 12


class Accruals(NamedTuple):
    """A fixed leg: the start and each payment date, and the year fractions between them."""

    dates: list[date]
    fractions: list[float]


@dataclass(frozen=True)
class Conventions:
    """How one market's deposits, FRAs and swaps settle and accrue."""

    calendar: Calendar
    spot_days: int
    money_market_day_count: DayCount
    fixed_day_count: DayCount
    fixed_months: int

    def accruals(self, today: date, instrument: str, tenor: str) -> Accruals:
        """The fixed leg of an instrument quoted on `today`."""
        if instrument not in INSTRUMENTS:
            raise InputError(f"{instrument!r} is not an instrument. Use {', '.join(INSTRUMENTS)}.")
        trade = self.calendar.adjust(today, "following")
        spot = self.calendar.advance(trade, self.spot_days)
        if instrument == "swap":
            dates = schedule(spot, _months_after(spot, _months(tenor)), self.fixed_months, self.calendar)
        elif instrument == "fra":
            dates = [self.calendar.adjust(_months_after(spot, months)) for months in _fra_months(tenor)]
        else:
            dates = self._deposit_dates(trade, spot, tenor)
        day_count = self.fixed_day_count if instrument == "swap" else self.money_market_day_count
        return Accruals(dates, [year_fraction(start, end, day_count) for start, end in pairwise(dates)])

    def _deposit_dates(self, trade: date, spot: date, tenor: str) -> list[date]:
        if tenor in ("1D", "ON"):
            return [trade, self.calendar.advance(trade, 1)]
        if match := re.fullmatch(r"([1-9]\d?)D", tenor):
            return [spot, self.calendar.advance(spot, int(match[1]))]
        if match := re.fullmatch(r"([1-9]\d?)W", tenor):
            return [spot, self.calendar.adjust(spot + timedelta(weeks=int(match[1])), "following")]
        return [spot, self.calendar.adjust(_months_after(spot, _months(tenor)))]


CONVENTIONS = {"EUR-6M": Conventions(TARGET, 2, "ACT/360", "30/360", 12)}


def _months_after(day: date, months: int) -> date:
    return cast(date, add_months(np.datetime64(day), months).item())


def _months(tenor: str) -> int:
    match = re.fullmatch(r"(\d{1,4})([MY])", tenor)
    months = int(match[1]) * (12 if match[2] == "Y" else 1) if match else 0
    if not 0 < months <= _LONGEST_MONTHS:
        raise InputError(f"{tenor!r} is not a tenor. Write it like 6M or 10Y, up to 150Y; deposits also take 1D or 2W.")
    return months


def _fra_months(tenor: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,3})[xX](\d{1,3})", tenor)
    if not match or int(match[1]) >= int(match[2]):
        raise InputError(f"{tenor!r} is not an FRA's tenor. Give the months to its start and to its end, like 6x12.")
    return int(match[1]), int(match[2])
