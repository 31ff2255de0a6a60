"""Histories of prices and rates, and the fund's implied volatilities."""

from datetime import date
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from diffprice.errors import InputError
from diffprice.io.market.swaptions import read_periods
from diffprice.io.messages import warn
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.grids import CORNER, header_name
from diffprice.io.tables.reading import read_table
from diffprice.market.day_counts import DAYS_IN_YEAR
from diffprice.market.jumps import JUMP_REMEDY, jumps
from diffprice.market.schedules import add_months
from diffprice.models.black_scholes import HIGHEST_FUND_VOLATILITY

Frequency = Literal["daily", "weekly", "monthly"]
_USUAL_COLUMNS = {"prices": ("adj_close", "close", "price"), "rates": ("rate", "rate_percent", "3m")}
_DATES = ("date", "datum", "observation_date", CORNER)
_OPTIONS = {"prices": "--column", "rates": "--rate-column"}


class Series(NamedTuple):
    """One column of a history, in order of date."""

    column: str
    dates: NDArray[np.datetime64]
    values: NDArray[np.float64]


def read_series(path: Path, column: str | None, content: Literal["prices", "rates"]) -> Series:
    """The dated values of a column. Days with no value are left out, with a warning."""
    columns = Columns(read_table(path, _DATES), gaps=True)
    columns.require([_DATES, *([header_name(column)] if column else [])])
    columns.require([_DATES], _USUAL_COLUMNS[content] if not column else (), quietly=True)
    headers = columns.table.frame.columns
    dated = next(name for name in _DATES if name in columns)
    others = [header for header in headers if header != dated]
    usual = others if len(others) == 1 else [name for name in _USUAL_COLUMNS[content] if name in columns]
    if not column and not usual:
        raise InputError(f"{path}: has the columns {', '.join(others)}. Choose one with {_OPTIONS[content]}.")
    name = header_name(column) if column else usual[0]

    dates = columns.dates(dated)
    values = columns.number(name, np.nan, np.ones(len(dates), bool), 1 if content == "rates" else None)
    if content == "prices":
        columns.flag(name, values <= 0, "is not a positive price. Correct it, or leave it empty.")
    columns.finish()
    columns.unique(dated, pl.Series(dates), "Keep one row for each day.")
    columns.finish()
    if (gaps := np.isnan(values)).any():
        columns.warn(name, f"has no value in {columns.rows(gaps)}. Those days are left out.")
    order = np.flatnonzero(~gaps)[np.argsort(dates[~gaps])]
    if content == "prices" and (sudden := jumps(dates[order].astype(np.int64), values[order])).any():
        columns.warn(name, f"jumps in {columns.rows(np.isin(np.arange(len(values)), order[sudden]))}. {JUMP_REMEDY}")
    return Series(name, dates[order], values[order])


class Sample(NamedTuple):
    """Series on the same days. `times` count whole periods, in years."""

    dates: NDArray[np.datetime64]
    times: NDArray[np.float64]
    values: list[NDArray[np.float64]]


def sample(histories: list[Series], frequency: Frequency, first: date | None, last: date | None) -> Sample:
    """The first day of each period on which every history has a value."""
    days = histories[0].dates
    for history in histories[1:]:
        days = np.intersect1d(days, history.dates)
    days = days[(days >= np.datetime64(first or date.min)) & (days <= np.datetime64(last or date.max))]
    if len(days) < 2:
        raise InputError(f"The chosen period has {len(days)} days with a value in every file. Choose a longer one.")
    numbers = days.astype(np.int64)
    if frequency == "daily":
        places, times = np.arange(len(days)), np.linspace(0, np.ptp(numbers) / 365.25, len(days))
        if np.diff(numbers).max() > 5 * max(np.median(np.diff(numbers)), 3):
            warn("The history", "has a long gap, which counts as one day. Use weekly or monthly returns.")
    else:
        # Day 0 is a Thursday, so adding 3 starts the weeks on Monday.
        periods = days.astype("datetime64[M]").astype(np.int64) if frequency == "monthly" else (numbers + 3) // 7
        periods, places = np.unique(periods, return_index=True)
        times = (periods - periods[0]) / (12 if frequency == "monthly" else 365.25 / 7)
    return Sample(days[places], times, [h.values[np.searchsorted(h.dates, days[places])] for h in histories])


def read_implied_volatilities(path: Path, today: date) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Times to expiry, in order, and their at-the-money-forward volatilities."""
    columns = Columns(read_table(path, ("expiry", "time", "date", "volatility", "volatility_percent")))
    columns.require((("expiry", "time", "date"), ("volatility", "volatility_percent")))
    if "volatility" in columns and "volatility_percent" in columns:
        raise InputError(f"{path}: has both volatility and volatility_percent. Keep one.")
    name, unit = ("volatility", 1) if "volatility" in columns else ("volatility_percent", 100)
    quoted = columns.number(name, unit=unit)
    if not len(quoted):
        raise InputError(f"{path}: has no rows. Add one for each expiry.")
    complaint = "is not plausible. Write 20% as 0.2 under volatility, or as 20 under volatility_percent."
    columns.flag(name, (quoted < 0.01) | (quoted > HIGHEST_FUND_VOLATILITY), complaint)

    key = next(key for key in ("expiry", "time", "date") if key in columns)
    if key == "expiry":
        periods, start = read_periods(columns, key), np.datetime64(today)
        days = (add_months(start, [period.months for period in periods]) - start).astype(int)
        times = (days + [period.days for period in periods]) / DAYS_IN_YEAR
    else:
        times = columns.number(key) if key == "time" else columns.years_from(today, key)
    columns.flag(key, times <= 0, "is an expiry of zero or less, which has no volatility. Remove the row.")
    columns.flag(key, times > 150, "is more than 150 years away. Times are in years.")
    columns.unique(key, pl.Series(times), "Keep one of them.")
    columns.finish()
    return np.sort(times), quoted[np.argsort(times)]
