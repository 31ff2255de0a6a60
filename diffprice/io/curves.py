"""Files of curve quotes and of discount factors."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.io.columns import Columns
from diffprice.io.tables import read_table
from diffprice.market.conventions import CONVENTIONS, INSTRUMENTS
from diffprice.market.curves import DiscountCurve
from diffprice.market.quotes import CurveQuotes, bootstrap, first_unmet_quote
from diffprice.market.tenors import parse_tenor

HIGHEST_RATE = 0.5
_LATEST_TIME = 200


def read_quotes(path: Path, today: date, conventions: str) -> CurveQuotes:
    """Quotes in any order, checked to give a curve."""
    columns = Columns(read_table(path))
    columns.require(("instrument", "tenor", ("rate", "rate_percent")))
    if "rate" in columns and "rate_percent" in columns:
        raise InputError(f"{path}: has both rate and rate_percent. Keep one.")
    if not len(columns.table.rows):
        raise InputError(f"{path}: has no quotes. Add at least one row.")

    name, unit = ("rate", 1) if "rate" in columns else ("rate_percent", 100)
    rates = columns.number(name) / unit
    remedy = "Write 1.5% as 0.015 under rate, or as 1.5 under rate_percent."
    columns.flag(name, np.abs(rates) > HIGHEST_RATE, f"means a rate beyond ±{HIGHEST_RATE:.0%}. {remedy}")
    if unit == 100 and 0 < np.abs(rates).max() < 0.0008:
        columns.warn(name, "every rate is below 0.08%. If they are decimals, name the column rate.")

    meanings = {kind: code for code, kind in enumerate(INSTRUMENTS)}
    if CONVENTIONS[conventions].payment_lag:
        meanings["ois"] = meanings["swap"]
    codes = columns.choice("instrument", meanings, "Use deposit, fra or swap.")
    tenors = [(tenor or "").strip().upper().replace("X", "x") for tenor in columns.text("tenor")]
    tenors = [_standard(tenor) for tenor in tenors]
    ends = [f"unknown {place}" for place in range(len(codes))]
    for place in np.flatnonzero(codes >= 0).tolist():
        try:
            ends[place] = str(
                CONVENTIONS[conventions].accruals(today, INSTRUMENTS[codes[place]], tenors[place]).payments[-1]
            )
        except InputError as error:
            columns.flag("tenor", np.arange(len(codes)) == place, str(error).removeprefix(f"{tenors[place]!r} "))
    columns.unique("tenor", pl.Series(ends), "Both end on the same day, so keep one of them.")
    columns.finish()

    rows = [(INSTRUMENTS[code], tenor, rate) for code, tenor, rate in zip(codes, tenors, rates, strict=True)]
    quotes = CurveQuotes.from_rows(rows, today, conventions)
    if label := first_unmet_quote(quotes, bootstrap(quotes)):
        unmet = np.array([f"{kind} {tenor}" == label for kind, tenor, _ in rows])
        columns.flag(name, unmet, f"({label}) is met by no discount factor. Check it and the shorter quotes.")
        columns.finish()
    return quotes


def _standard(tenor: str) -> str:
    try:
        return str(parse_tenor(tenor))
    except InputError:
        return tenor


def read_discount_factors(path: Path, today: date) -> DiscountCurve:
    """Discount factors by time or by date, in any order."""
    columns = Columns(read_table(path))
    columns.require((("time", "date"), "discount_factor"))
    if "date" in columns:
        name, times = "date", columns.years_from(today, "date")
        columns.prefer(name, times, "time", tolerance=0.05)
    else:
        name, times = "time", columns.number("time")
    factors = columns.number("discount_factor")

    columns.flag(name, times < 0, f"is before the valuation date, {today}. Remove the row.")
    columns.flag(name, times > _LATEST_TIME, f"is more than {_LATEST_TIME} years away. Times are in years.")
    columns.unique(name, pl.Series(times), "Keep one of them.")
    columns.flag("discount_factor", factors <= 0, "is not positive. Give today's price of 1 paid at that time.")
    columns.flag("discount_factor", (times == 0) & (factors != 1), "is at time 0, where the factor must be 1.")
    with np.errstate(divide="ignore", invalid="ignore"):
        extreme = (times > 0) & (np.abs(np.log(factors) / times) > HIGHEST_RATE)
    complaint = f"means a zero rate beyond ±{HIGHEST_RATE:.0%}. Give the price of 1, not of 100, and not a rate."
    columns.flag("discount_factor", extreme, complaint)
    columns.finish()

    later = np.flatnonzero(times > 0)
    if not len(later):
        raise InputError(f"{path}: has no discount factor after the valuation date. Add at least one row.")
    order = later[np.argsort(times[later])]
    return DiscountCurve.from_discount_factors(times[order], factors[order])
