"""Files of curve quotes: by instrument, as bids and asks, or as the US Treasury's par yields."""

import dataclasses
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.io.market.curve_checks import Rates
from diffprice.io.market.curves import HIGHEST_RATE, cell_at, read_rates, warn_of_decimals
from diffprice.io.market.swaptions import UNITS, Unit, unit_of_block
from diffprice.io.messages import refuse
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.reading import read_table
from diffprice.io.tables.understanding import note
from diffprice.market.conventions import CONVENTIONS, INSTRUMENTS
from diffprice.market.quotes import CurveQuotes
from diffprice.market.tenors import parse_tenor

_TENORS, _RATES = ("tenor", "term", "maturity"), ("rate", "rate_percent", "quote", "mid", "bid")


def read_quotes(path: Path, today: date, conventions: str, unit: Unit | None = None) -> Rates:
    """Quotes in any order. Bids and asks give their mid."""
    columns = Columns(read_table(path, ("instrument", *_TENORS, *_RATES, "ask")))
    overnight = CONVENTIONS[conventions].payment_lag > 0  # Such a curve is made of swaps alone.
    columns.require((_TENORS, _RATES, *["instrument"] * (not overnight)), ("instrument", "ask"), quietly=True)
    if "rate" in columns and "rate_percent" in columns:
        raise InputError(f"{path}: has both rate and rate_percent. Keep one.")
    if not len(columns.table.rows):
        raise InputError(f"{path}: has no quotes. Add at least one row.")
    key, name = (next(name for name in names if name in columns) for names in (_TENORS, _RATES))
    rates = _mids(columns, unit) if name == "bid" else read_rates(columns, [name], unit)[0]

    meanings = {kind: code for code, kind in enumerate(INSTRUMENTS)} | {
        "depo": 0,
        "cash": 0,
        "ois" if overnight else "irs": 2,
    }
    codes = columns.choice(
        "instrument", meanings, "Use deposit, fra or swap.", None if "instrument" in columns else "swap"
    )
    tenors = [_standard(tenor or "") for tenor in columns.text(key)]
    note(columns.table, key, "tenor", ", ".join(tenors))
    ends = [f"unknown {place}" for place in range(len(codes))]
    for place in np.flatnonzero(codes >= 0).tolist():
        try:
            leg = CONVENTIONS[conventions].accruals(today, INSTRUMENTS[codes[place]], tenors[place])
            ends[place] = str(leg.payments[-1])
        except InputError as error:
            columns.flag(key, np.arange(len(codes)) == place, str(error).removeprefix(f"{tenors[place]!r} "))
    columns.unique(key, pl.Series(ends), "Both end on the same day, so keep one of them.")
    columns.finish()

    rows = [(INSTRUMENTS[code], tenor, rate) for code, tenor, rate in zip(codes, tenors, rates, strict=True)]
    quotes, cells = CurveQuotes.from_rows(rows, today, conventions), {}
    for place, (kind, tenor, _) in enumerate(rows):
        cells[f"{kind} {tenor}"] = cell_at(columns, place, name, f"{kind} {tenor}")
    return Rates(quotes, columns.table.name, [cells[label] for label in quotes.labels])


def _mids(columns: Columns, unit: Unit | None) -> np.ndarray:
    columns.require(["ask"])
    bid, ask = read_rates(columns, ["bid", "ask"], unit)
    if (crossed := bid > ask).any():
        columns.warn("bid", f"above the ask in {columns.rows(crossed)}, so the quote is crossed. Its mid is used.")
    if (wide := ask - bid > max(5 * np.median(np.abs(ask - bid)), 2e-4)).any():
        columns.warn("ask", f"the spread is an outlier in {columns.rows(wide)}. Check both sides. The mid is used.")
    return (bid + ask) / 2


def _standard(tenor: str) -> str:
    try:
        return str(parse_tenor(tenor))
    except InputError:
        return (
            "".join(tenor.upper().split())
            .replace("X", "x")
            .replace("M", "", 2 * ("X" in tenor.upper()))
            .replace("/N", "N")
        )


def read_par_yields(path: Path, today: date, day: date) -> Rates:
    """One `day` of a table with a row for each date, and a column of par yields in percent for each maturity."""
    columns = Columns(read_table(path, ["date"]), gaps=True)
    if not columns.table.layout.dates and columns.date_order is None:  # The Treasury writes the month first.
        columns.date_order = "month-first"
    columns.require(["date"])
    days = columns.dates("date")
    columns.finish()
    columns.unique("date", pl.Series(days), "Keep one row for each day.")
    columns.finish()
    if not (chosen := days == np.datetime64(day)).any():
        before = days[days < np.datetime64(day)]
        hint = (
            f"The last day before it is {before.max()}: give that as date under [curve]." if len(before) else "Add one."
        )
        raise InputError(f"{path}, column date: has no row for {day}. {hint}")

    rows, problems, cells, place = [], [], {}, int(chosen.argmax())
    headers = [header for header in columns.table.frame.columns if header[0].isdigit()]
    stated = unit_of_block(columns, headers)
    for header in headers:
        rate = columns.number(header, np.nan, np.ones(len(days), bool), UNITS[stated or "percent"], as_written=True)
        columns.flag(header, chosen & (np.abs(rate) > HIGHEST_RATE), "is no yield. Give it in percent.")
        try:
            tenor = parse_tenor("6W" if header.startswith("1.5_m") else header.replace("_", ""))
        except InputError as error:
            problems.append(f"column {header}: {error}")
            continue
        if not np.isnan(rate[place]):
            rows.append(("deposit" if tenor.years < 1 else "swap", str(tenor), rate[place]))
            cells[f"par yield {tenor}"] = cell_at(columns, place, header, f"par yield {tenor}")
    refuse(str(path), problems)
    columns.finish()
    if not rows:
        raise InputError(f"{path}: has no yields on {day}. It needs columns like 3 Mo and 10 Yr.")
    try:
        quotes = CurveQuotes.from_rows(rows, today, "UST")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if stated in (None, "percent"):
        warn_of_decimals(columns, np.asarray(quotes.rates), "multiply them by 100")
    labels = tuple(f"par yield {label.split()[1]}" for label in quotes.labels)
    return Rates(dataclasses.replace(quotes, labels=labels), columns.table.name, [cells[label] for label in labels])
