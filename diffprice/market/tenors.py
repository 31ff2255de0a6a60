"""Periods such as 6M and 10Y."""

import re
from typing import Literal, NamedTuple, cast

from diffprice.errors import InputError

_UNITS = r"D(?:AYS?)?|W(?:KS?|EEKS?)?|M(?:OS?|THS?|ONTHS?)?|Y(?:RS?|EARS?)?"
_IN_YEAR = {"D": 365, "W": 52, "M": 12, "Y": 1}
_LONGEST_YEARS = 150


class ZeroTenorError(InputError):
    """A period of no length."""


class Tenor(NamedTuple):
    """A whole number of days, weeks, months or years."""

    length: int
    unit: Literal["D", "W", "M", "Y"]

    @property
    def in_business_days(self) -> bool:
        """Whether it counts business days, as periods under a week do."""
        return self.unit == "D" and self.length < 7

    @property
    def days(self) -> int:
        """The length in days, or 0 for months and years."""
        return self.length * {"D": 1, "W": 7}.get(self.unit, 0)

    @property
    def months(self) -> int:
        """The length in months, or 0 for days and weeks."""
        return self.length * {"M": 1, "Y": 12}.get(self.unit, 0)

    @property
    def years(self) -> float:
        """The nominal length, for ordering."""
        return self.length / _IN_YEAR[self.unit]

    def __str__(self) -> str:
        return f"{self.length}{self.unit}"


def parse_tenor(text: str) -> Tenor:
    """Read `6M`, `6m`, `1 WK`, `10Yr`, `1Y6M` or `1.5Y`."""
    word, tenor = "".join(text.upper().split()), None
    if match := re.fullmatch(rf"([0-9]{{1,4}})({_UNITS})", word):
        tenor = Tenor(int(match[1]), cast(Literal["D", "W", "M", "Y"], match[2][0]))
    elif match := re.fullmatch(r"([0-9]{1,3})Y([0-9]{1,2})M", word):
        tenor = Tenor(12 * int(match[1]) + int(match[2]), "M")
    elif match := re.fullmatch(r"([0-9]{0,3}\.[0-9]+)Y(?:RS?|EARS?)?", word):
        months = 12 * float(match[1])
        tenor = Tenor(round(months), "M") if abs(months - round(months)) < 0.05 else None
    if tenor is None or tenor.years > _LONGEST_YEARS:
        raise InputError(f"{text!r} is not a tenor. Write it like 2W, 6M or 10Y, up to {_LONGEST_YEARS}Y.")
    if tenor.length == 0:
        raise ZeroTenorError(f"{text!r} is a period of zero, which has no rate or volatility. Remove it.")
    return tenor
