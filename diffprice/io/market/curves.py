"""Files of discount factors and of zero rates."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.io.market.swaptions import read_periods
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.reading import read_table
from diffprice.market.curves import DiscountCurve

HIGHEST_RATE = 0.5
PERIODS_IN_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
_LATEST_TIME = 200
_TIMES = ("date", "time", "tenor", "maturity", "term")
_ZERO_RATES = ("zero_rate", "zero_rate_percent", "rate", "rate_percent", "spot_rate")


def read_rates(columns: Columns, names: list[str], unit: str | None) -> list[np.ndarray]:
    """Columns of rates as decimals. Their unit is the one given, or the header's, or else the plausible one."""
    first = names[0]
    if unit is None and not first.endswith(("rate", "percent")):
        largest = np.nanmax(np.abs([columns.number(name, unit=1) for name in names]), initial=0)
        if 0.1 < largest <= 0.3:
            raise InputError(
                f"{columns.table.name}, column {first}: may be percent or decimals. Give unit under [curve]."
            )
        unit = "percent" if largest > 0.3 else "decimal"
    scale = 100 if unit == "percent" or first.endswith("percent") else 1
    rates = [columns.number(name, unit=scale) for name in names]
    remedy = 'Write 1.5% as 0.015, or as 1.5 under rate_percent or with unit = "percent" under [curve].'
    for name, column in zip(names, rates, strict=True):
        columns.flag(name, np.abs(column) > HIGHEST_RATE, f"means a rate beyond ±{HIGHEST_RATE:.0%}. {remedy}")
    if scale == 100 and 0 < np.abs(rates).max(initial=0) < 0.0008:
        columns.warn(first, "every rate is below 0.08%. If they are decimals, name the column rate.")
    return rates


def read_discount_factors(path: Path, today: date) -> DiscountCurve:
    """Discount factors by time, tenor or date, in any order."""
    columns = Columns(read_table(path, (*_TIMES, "discount_factor")))
    columns.require((_TIMES, "discount_factor"))
    times, factors = _times(columns, today), columns.number("discount_factor", unit=1)
    columns.flag("discount_factor", factors <= 0, "is not positive. Give today's price of 1 paid at that time.")
    columns.flag("discount_factor", (times == 0) & (factors != 1), "is at time 0, where the factor must be 1.")
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = -np.log(factors) / times
    complaint = f"means a zero rate beyond ±{HIGHEST_RATE:.0%}. Give the price of 1, not of 100, and not a rate."
    columns.flag("discount_factor", (times > 0) & (np.abs(rates) > HIGHEST_RATE), complaint)
    return _curve(columns, times, rates)


def read_zero_rates(path: Path, today: date, compounding: str, unit: str | None) -> DiscountCurve:
    """Zero rates likewise."""
    columns = Columns(read_table(path, (*_TIMES, *_ZERO_RATES)))
    columns.require((_TIMES, _ZERO_RATES))
    (rates,) = read_rates(columns, [next(name for name in _ZERO_RATES if name in columns)], unit)
    times, periods = _times(columns, today), PERIODS_IN_YEAR.get(compounding)
    columns.finish()
    return _curve(columns, times, periods * np.log1p(rates / periods) if periods else rates)


def _times(columns: Columns, today: date) -> np.ndarray:
    name = next(name for name in _TIMES if name in columns)
    if name == "date":
        times = columns.years_from(today, name)
        columns.prefer(name, times, "time", tolerance=0.05)
    elif columns.text(name).str.contains(r"(?i)\d\s*[dwmy]").any():
        times = np.array([period.years for period in read_periods(columns, name)])
    else:
        times = columns.number(name)
    columns.flag(name, times < 0, f"is before the valuation date, {today}. Remove the row.")
    columns.flag(name, times > _LATEST_TIME, f"is more than {_LATEST_TIME} years away. Times are in years.")
    columns.unique(name, pl.Series(times), "Keep one of them.")
    return times


def _curve(columns: Columns, times: np.ndarray, zero_rates: np.ndarray) -> DiscountCurve:
    columns.finish()
    later = np.flatnonzero(times > 0)
    if not len(later):
        raise InputError(f"{columns.table.name}: has no row after the valuation date. Add at least one.")
    order = later[np.argsort(times[later])]
    return DiscountCurve(times[order], zero_rates[order])
