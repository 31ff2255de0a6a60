"""The cells that long tables and grids of options share: expiries, strikes, volatilities and forwards."""

import contextlib
import re
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.io.market.option_quotes import Setting
from diffprice.io.messages import quoted, warn
from diffprice.io.tables import spellings
from diffprice.io.tables.columns import Columns
from diffprice.market.day_counts import DAYS_IN_YEAR
from diffprice.market.forward_prices import Floats
from diffprice.market.schedules import add_months
from diffprice.market.tenors import parse_tenor

_DATES = ("expiry", "expiry_date", "expiration", "expiration_date", "maturity", "maturity_date", "tenor")
EXPIRIES = ("time", "years", "days", "months", *_DATES)
STRIKES = ("moneyness", "strike_over_spot", "strike")
CARRY = ("spot", "forward", "dividend_yield", "zero_rate")
UNITS = {"percent": 100.0, "decimal": 1.0}

_IN_YEAR = {"years": 1, "days": DAYS_IN_YEAR, "months": 12}
_LONGEST = 100
_LOWEST_VOLATILITY, _HIGHEST_VOLATILITY = 0.005, 3.0
_USUAL_RATE, _HIGHEST_RATE = 0.08, 0.25
_ROUNDING = 0.00005  # Half of the last digit of a volatility such as 21.35%.
_SUSPECTS = re.compile(r"div|forward|fwd|yield|rate|spot|underlying|weight|discount|^[qr]$")


class Axis(NamedTuple):
    """Numbers, and the `words` for them in labels."""

    values: Floats
    words: list[str]


def years_of(text: str, today: date) -> float:
    """The time until a tenor ends, counted on the calendar. NaN if the text is none."""
    with contextlib.suppress(InputError):
        tenor, start = parse_tenor(text), np.datetime64(today)
        return float(((add_months(start, tenor.months) - start).astype(int) + tenor.days) / DAYS_IN_YEAR)
    match = re.fullmatch(r"\s*([0-9]*\.[0-9]+)\s*y\s*", text, re.IGNORECASE)
    return float(match[1]) if match else np.nan


def expiry_form(cells: pl.Series, today: date) -> str:
    """Whether most of these are `tenors`, `dates` or `numbers`."""
    texts = cells.drop_nulls().unique().to_list()
    tenors = sum(np.isfinite(years_of(text, today)) for text in texts)
    dates = sum(any(spellings.date_readings(text)) for text in texts)
    return "tenors" if 2 * tenors >= len(texts) > 0 else "dates" if 2 * dates >= len(texts) > 0 else "numbers"


def read_expiries(columns: Columns, name: str, today: date) -> Axis:
    """Tenors, dates, or numbers of years unless the header names another unit."""
    has_unit = name in _IN_YEAR or columns.stated_unit(name, "time") is not None
    form = expiry_form(columns.text(name), today)
    if form == "tenors":
        cells = columns.text(name).fill_null("").to_list()
        years = {cell: years_of(cell, today) for cell in set(cells)}
        times, words = np.array([years[cell] for cell in cells]), ["".join(cell.upper().split()) for cell in cells]
        words = [re.sub(r"(?<=[DWMY])[A-Z]+$", "", word) for word in words]
        columns.flag(name, np.isnan(times), "is not a tenor like the other expiries. Write it like 6M or 10Y.")
    elif form == "dates" and not (has_unit and columns.text(name).str.contains(r"^[\d.,\s]{1,7}$").all()):
        times, words = columns.years_from(today, name), list(map(str, columns.dates(name)))
    else:
        size = _IN_YEAR.get(name) or columns.stated_unit(name, "time") or 1
        is_word = columns.text(name).str.contains(r"[a-df-zA-DF-Z]").fill_null(False).to_numpy()
        columns.flag(name, is_word, "is not an expiry. Write them all like 2034-08-01, like 6M, or like 0.5.")
        numbers = columns.number(name, as_written=True)
        suffix = {DAYS_IN_YEAR: "D", DAYS_IN_YEAR / 7: "W", 12: "M", 1: "Y"}[size]
        times, words = numbers / size, [f"{number:.6g}{suffix}" for number in numbers]
        remedy = "Write expiries like 30D, 6M or 10Y, or name the column days, months or years."
        columns.flag(name, times > _LONGEST, f"is over {_LONGEST} years. {remedy}")
        if not has_unit and (times % 1 == 0).all() and times.max() > (10 if name == "time" else 0):
            columns.flag(name, (times > 50) & (name != "time"), f"may be days, months or years. {remedy}")
            if times.max() <= (_LONGEST if name == "time" else 50):
                columns.warn(name, f"whole numbers with no unit are taken as years. {remedy}")
    columns.flag(name, times <= 0, f"is not after the valuation date, {today}. Check that date, or remove the quote.")
    columns.flag(name, times > _LONGEST + 0.1, f"is over {_LONGEST} years away. Correct it.")
    return Axis(times, words)


def is_relative(columns: Columns, name: str) -> bool:
    """Whether a column of strikes says that it holds strikes over the spot."""
    stated = any("%" in text or "cent" in text.lower() for text, _ in columns.table.units.get(name, ()))
    return name != "strike" or stated or bool(columns.text(name).str.contains("%").any())


def read_strikes(columns: Columns, name: str) -> Axis:
    """Amounts, or shares of the spot."""
    if not is_relative(columns, name):
        values = columns.number(name)
        columns.flag(name, values <= 0, "is not a positive strike. Correct it.")
        return Axis(values, [f"{value:.10g}" for value in values])
    values = columns.number(name, unit=1)
    remedy = "Write it like 0.9 or 90%, or put (%) after the column's name."
    columns.flag(name, (values < 0.01) | (values > 10), f"is not a strike over the spot, from 0.01 to 10. {remedy}")
    return Axis(values, [f"{100 * value:.6g}%" for value in values])


def read_volatilities(columns: Columns, names: list[str], unit: str | None) -> Floats:
    """A column of decimals for each name, with NaN in an empty cell. Percent must be stated."""
    everywhere, found = np.ones(len(columns.table.rows), bool), []
    stated = {size for name in names if (size := columns.stated_unit(name))}
    for name in names:
        found.append(columns.number(name, np.nan, everywhere, UNITS[unit] if unit else 1))
    if unit == "decimal" and stated - {1}:
        raise InputError(f"{columns.table.name}: states another unit than decimal. Correct the file or the unit.")
    cells = np.array(found).T
    typical = np.median(cells[cells > 0]) if (cells > 0).any() else 0.2
    where = f"{columns.table.name}{f', column {names[0]}' * (len(names) == 1)}: a typical volatility reads as"
    if typical > (_HIGHEST_VOLATILITY if unit or stated else 1):
        raise InputError(
            f"{where} {typical:.0%}. If the numbers are in percent, put (%) in the header, end the cells in %, or give "
            "the unit: --unit percent, or unit= in Python."
        )
    if typical < 2 * _LOWEST_VOLATILITY:
        raise InputError(f"{where} {typical:.2%}. If the numbers are decimals, do not give their unit as percent.")
    for name, column in zip(names, cells.T, strict=True):
        outside = (column < _LOWEST_VOLATILITY) | (column > _HIGHEST_VOLATILITY)
        columns.flag(name, outside, "is not a volatility from 0.5% to 300%. Check its unit, or empty the cell.")
    return cells


def rounded(volatilities: Floats) -> tuple[Floats, Floats]:
    """A bid and an ask, so that rounding alone is no arbitrage."""
    return volatilities - _ROUNDING, volatilities + _ROUNDING


class Carry(NamedTuple):
    """For each row, the spot, and the forward or else the forward over the spot. None where the file is silent."""

    spots: Floats | None
    forwards: Floats | None
    growth: Floats | None


def read_carry(columns: Columns, times: Floats, setting: Setting) -> Carry:
    """The columns of `CARRY`, for rows with these times to expiry."""
    amounts = {name: columns.number(name) for name in ("spot", "forward") if name in columns}
    for name, values in amounts.items():
        columns.flag(name, values <= 0, "is not a positive level. Correct it.")
        _, firsts, groups = np.unique(times * (name == "forward"), return_index=True, return_inverse=True)
        rows = pl.Series(columns.table.rows[firsts[groups]])
        apart = np.abs(values - values[firsts[groups]]) > 0.02 * values
        columns.flag(name, apart, "is over 2% from that in row {}. Give the quotes of one moment.", rows)
    spots = amounts.get("spot", None if setting.spot is None else np.full(len(times), setting.spot))
    if "spot" in amounts and setting.spot and (np.abs(amounts["spot"] / setting.spot - 1) > 0.01).any():
        columns.warn("spot", f"is used, although the spot was given as {setting.spot:g}.")
    given = [name for name in ("dividend_yield", "zero_rate") if name in columns]
    if setting.dividend_yield is not None and (rival := {"forward", "dividend_yield"} & {*amounts, *given}):
        raise InputError(f"{columns.table.name}, column {min(rival)}: a dividend yield is given too. Keep one.")
    if "forward" in amounts:
        for name in given:
            columns.warn(name, "not used, because there is a forward column.")
        return Carry(spots, amounts["forward"], None)
    if not given and not setting.dividend_yield:
        return Carry(spots, None, None)
    rates = {name: columns.number(name, unit=1) for name in given}
    for name, values in rates.items():
        columns.flag(name, np.abs(values) > _HIGHEST_RATE, "is over 25% in size. Write it like 0.02 or 2%.")
    bounded = {name: np.clip(values, -1, 1) for name, values in rates.items()}  # Bad cells must not overflow.
    times = np.clip(times, 0, 2 * _LONGEST)
    interest = np.exp(bounded["zero_rate"] * times) if "zero_rate" in rates else 1 / setting.discount_factors(times)
    return Carry(spots, None, interest * np.exp(-bounded.get("dividend_yield", setting.dividend_yield or 0) * times))


def has_own_forwards(columns: Columns) -> bool:
    """Whether `read_carry` finds forwards that do not depend on the curve."""
    return "forward" in columns or "zero_rate" in columns


def moneyness_of(
    source: str, times: Floats, strikes: Floats, relative: bool, carry: Carry, setting: Setting
) -> tuple[Floats, Floats]:
    """Strike over spot as written, and for a fund that reinvests, with the same ratio of strike to forward."""
    spots, factors = carry.spots, setting.discount_factors(times)
    if spots is None and carry.forwards is not None and not relative:
        spots = np.full(len(times), (carry.forwards * factors)[np.argmin(times)])
    if spots is None and (carry.forwards is not None or not relative):
        raise InputError(
            f"{source}: its {'forwards' if relative else 'strikes'} need the spot. Give the fund a level in the "
            "assumptions, add a spot column, or give the spot: --spot, or spot= in Python."
        )
    written = strikes if relative or spots is None else strikes / spots
    growth = carry.growth if carry.forwards is None or spots is None else carry.forwards / spots
    moneyness = written if growth is None else written / (growth * factors)
    span = f"its strikes are {written.min():.0%} to {written.max():.0%} of the spot"
    remedy = "Check the spot, and that moneyness is strike over spot."
    if not 1 / 3 < np.median(written) < 3 or written.min() < 0.001 or written.max() > 20:
        raise InputError(f"{source}: {span}. {remedy}")
    if written.min() > 1.05 or written.max() < 0.95:
        warn(source, f"{span}, so none is at the money. {remedy}")
    shifts = np.log(moneyness / written)
    if (np.abs(shifts) > 0.1 + _HIGHEST_RATE * times).any():
        raise InputError(f"{source}: its forwards are too far from the spot for any dividend. Check both.")
    if (excess := np.abs(shifts) - 0.02 - _USUAL_RATE * times).max() > 0:
        yearly = (shifts / times)[np.argmax(excess)]
        warn(source, f"its forwards mean dividends of {yearly:.1%} a year on the curve. Check the spot and the units.")
    return written, moneyness


def warn_of_title(source: str, title: str, spot: float | None) -> None:
    """Warn of words above the header that would change what the strikes mean."""
    if other := re.search(r"delta|forward|fwd|atmf|dividend", title.lower()):
        warn(source, f"its title mentions {quoted(other[0])}, but is not read. Strikes are taken over the spot.")
    stated = re.search(r"(?:spot|underlying)\D{0,12}(\d[\d.,]*\d)", title.lower())
    if stated and spot:
        readings = (spellings.parse_numbers(pl.Series([stated[1]]), mark)[0][0] for mark in ("point", "comma"))
        if not any(value and abs(value / spot - 1) < 0.001 for value in readings):
            warn(source, f"its title has a spot of {stated[1]}, but {spot:g} is used. Give the spot of the quotes.")


def warn_of_unread(columns: Columns, read: list[str]) -> None:
    """Warn of a column that is ignored, although its name suggests that it matters."""
    for name in columns.table.frame.columns:
        if name not in (*read, *CARRY) and _SUSPECTS.search(name):
            columns.warn(name, f"ignored. If it is one of {', '.join(CARRY)} and weight, rename it.")
