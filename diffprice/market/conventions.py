"""From a quote's name to the dates and accruals of its instrument."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from diffprice.errors import InputError
from diffprice.market.calendars import TARGET, US_GOVERNMENT_SECURITIES, Calendar
from diffprice.market.day_counts import DayCount, year_fraction
from diffprice.market.schedules import add_months, schedule
from diffprice.market.tenors import Tenor, parse_tenor

INSTRUMENTS = ("deposit", "fra", "swap")
_ONE_DAY = ("ON", "TN", "SN")  # From today, from tomorrow, and from spot.


class Accruals(NamedTuple):
    """A fixed leg: the start and the end of each period, their year fractions, and the days on which they are paid."""

    dates: list[date]
    fractions: list[float]
    payments: list[date]


@dataclass(frozen=True)
class Conventions:
    """How one market's deposits, FRAs, swaps and swaptions settle and accrue."""

    calendar: Calendar
    spot_days: int
    money_market_day_count: DayCount
    fixed_day_count: DayCount
    fixed_months: int
    payment_lag: int = 0  # Business days from the end of a swap's period to its payment.
    end_of_month: bool = False  # Whether a swap that starts on a month's last business day keeps to such days.

    def accruals(self, today: date, instrument: str, tenor: str) -> Accruals:
        """The fixed leg of an instrument quoted on `today`."""
        if instrument not in INSTRUMENTS:
            raise InputError(f"{instrument!r} is not an instrument. Use {', '.join(INSTRUMENTS)}.")
        trade = self.calendar.adjust(today, "following")
        # From a day on which the market is closed, an overnight swap counts the next open one as the first.
        spot = self.calendar.advance(today if self.payment_lag else trade, self.spot_days)
        if instrument == "fra":
            dates = [self.calendar.adjust(_months_after(spot, months)) for months in _fra_months(tenor)]
        elif tenor in _ONE_DAY or parse_tenor(tenor) == (1, "D"):
            start = {"TN": self.calendar.advance(trade, 1), "SN": spot}.get(tenor, trade)
            dates = [start, self.calendar.advance(start, 1)]
        elif instrument == "swap" and not parse_tenor(tenor).in_business_days:
            return self._swap(spot, parse_tenor(tenor))
        else:
            dates = [spot, self.after(spot, parse_tenor(tenor))]
        return Accruals(dates, [year_fraction(dates[0], dates[1], self.money_market_day_count)], dates[1:])

    def after(self, day: date, tenor: Tenor) -> date:
        """The business day one tenor after `day`."""
        if tenor.in_business_days:
            return self.calendar.advance(day, tenor.length)
        if tenor.days:
            return self.calendar.adjust(day + timedelta(tenor.days), "following")
        return self.calendar.adjust(_months_after(day, tenor.months))

    def _swap(self, start: date, tenor: Tenor) -> Accruals:
        end = _months_after(start, tenor.months) + timedelta(tenor.days)
        dates = schedule(start, end, self.fixed_months, self.calendar)
        if tenor.months and self.end_of_month and start == self._month_end(start):
            dates = [self._month_end(day) for day in dates]
        fractions = [year_fraction(first, last, self.fixed_day_count) for first, last in pairwise(dates)]
        paid = [self.calendar.advance(day, self.payment_lag) for day in dates[1:]] if self.payment_lag else dates[1:]
        return Accruals(dates, fractions, paid)

    def _month_end(self, day: date) -> date:
        return self.calendar.advance(_months_after(day.replace(day=1), 1), -1)


CONVENTIONS = {
    "EUR-6M": Conventions(TARGET, 2, "ACT/360", "30/360", 12),
    "UST": Conventions(Calendar(), 0, "ACT/365F", "30/360", 6),  # Bills, and bonds at par.
    "EUR-ESTR": Conventions(TARGET, 2, "ACT/360", "ACT/360", 12, payment_lag=1, end_of_month=True),
    "USD-SOFR": Conventions(US_GOVERNMENT_SECURITIES, 2, "ACT/360", "ACT/360", 12, payment_lag=2, end_of_month=True),
}
CONVENTIONS |= {"ESTR": CONVENTIONS["EUR-ESTR"], "SOFR": CONVENTIONS["USD-SOFR"]}


def named_conventions(name: str) -> Conventions:
    """The conventions of that name."""
    if name not in CONVENTIONS:
        raise InputError(f"Unknown conventions {name!r}. Use {', '.join(CONVENTIONS)}.")
    return CONVENTIONS[name]


def _months_after(day: date, months: int) -> date:
    return cast(date, add_months(np.datetime64(day), months).item())


def _fra_months(tenor: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,3})[xX](\d{1,3})", tenor)
    if not match or int(match[1]) >= int(match[2]):
        raise InputError(f"{tenor!r} is not an FRA's tenor. Give the months to its start and to its end, like 6x12.")
    return int(match[1]), int(match[2])
