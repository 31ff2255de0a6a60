"""Implied volatilities in a grid of expiries by strikes, either way round."""

import dataclasses
import re

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.io.market import option_cells as cells
from diffprice.io.market.option_quotes import Found, Quotes, Setting
from diffprice.io.messages import quoted
from diffprice.io.tables import units
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.grids import Table, make_table

_EXPIRY = re.compile(r"expir|matur|tenor|time|term|year|month|day|date")
_STRIKE = re.compile(r"strike|moneyness")
_OTHER_AXIS = re.compile(r"delta|forward|fwd|atmf|\blog|k ?/ ?f\b")
_CORNER = r"Name the top left cell like expiry\strike, expiry\moneyness or strike\expiry: the side, then the top."


class _Header(Columns):
    """The cells along the top, read like a column."""

    def _row(self, place: int, name: str) -> str:
        return "the header"

    def _named(self, name: str) -> str:
        return f"of {'strikes' if name in cells.STRIKES else 'expiries'}"


def numbered_headers(table: Table) -> list[str]:
    """Those that may be expiries or strikes."""
    return [
        name
        for name in table.frame.columns
        if re.match(r"\W*\d|[a-z]{3,9}[-_]\d\d?\D+\d{4}|[a-z]{3}_[a-z]{3}_\d", name)
    ]


def read_grid(table: Table, setting: Setting) -> Found:
    """Its filled cells."""
    body = Columns(table, gaps=True)
    body.require((), cells.CARRY, quietly=True)
    headers = numbered_headers(body.table)
    others = [name for name in body.table.frame.columns if name not in (*headers, *cells.CARRY)]
    if not others:
        raise InputError(f"{table.name}: the grid has no column of expiries or of strikes. {_CORNER}")
    side = next((name for name in others if _EXPIRY.search(name) or _STRIKE.search(name)), others[0])
    for name in others:
        if name != side:
            body.warn(name, f"ignored. If it matters, name it like 100% or 6M, or as one of {', '.join(cells.CARRY)}.")
    top = pl.Series([name.partition(" #")[0].replace("_", " ") for name in headers])
    said = " ".join([side, *body.table.labels.get(headers[0], ())]).lower().replace("_", " ")
    if other := _OTHER_AXIS.search(said):
        raise InputError(f"{table.name}: the header mentions {quoted(other[0])}. Give strikes, or strikes over spot.")
    cells.warn_of_title(table.name, table.title, setting.spot)
    expiries_down = _are_expiries_down(table.name, side, body.text(side), top, setting)

    # Each axis gets the name and the unit that a long table would give its column.
    unit = units.at_the_end(side)[1] or next((text for text, _ in body.table.units.get(side, ())), "")
    is_percent, is_time = units.divisor(unit, "rate") == 100, units.divisor(unit, "time")
    if is_percent and not _STRIKE.search(side):
        setting, is_percent = setting._replace(unit=setting.unit or "percent"), False
    named = (f"{word}s" for word in ("day", "month", "year") if re.search(rf"\b{word}s?\b", said))
    time = next(named, "time" if "time" in said else "expiry")
    strikes = top if expiries_down else body.text(side)
    names = [time, "moneyness" if is_percent else _strike_name(table, said, strikes, setting)]
    stated = {names[0]: (units.Stated(unit),) * bool(is_time), names[1]: (units.Stated(unit),) * is_percent}
    down, across = names if expiries_down else names[::-1]
    renamed = body.table.renamed({side: down})
    body = Columns(dataclasses.replace(renamed, units=renamed.units | stated), gaps=True)
    details = {"layout": table.layout._replace(decimal=body.decimal_mark), "counts_from_1904": table.counts_from_1904}
    header = _Header(make_table(table.name, [across], [top], None, None, [stated[across]], **details))
    by_expiry, by_strike = (body, header) if expiries_down else (header, body)

    expiry, strike = cells.read_expiries(by_expiry, names[0], setting.today), cells.read_strikes(by_strike, names[1])
    if not expiries_down and (carried := [name for name in cells.CARRY if name in body]):
        raise InputError(f"{table.name}, column {carried[0]}: needs a row for each expiry. Transpose the grid.")
    carry = cells.read_carry(by_expiry, expiry.values, setting)
    volatilities = cells.read_volatilities(body, headers, setting.unit)
    header.finish()
    body.finish()
    by_expiry.unique(names[0], pl.Series([f"{time:.6g}" for time in expiry.values]), "Keep one of them.")
    by_strike.unique(names[1], pl.Series(strike.words), "Keep one of them.")
    header.finish()
    body.finish()

    volatilities = volatilities if expiries_down else volatilities.T
    rows, places = np.nonzero(~np.isnan(volatilities))
    if not len(rows):
        raise InputError(f"{table.name}: the grid has no volatilities. Fill it in.")
    times, filled = expiry.values[rows], volatilities[rows, places]
    carry = cells.Carry._make(None if part is None else part[rows] for part in carry)
    relative = cells.is_relative(by_strike, names[1])
    both = cells.moneyness_of(table.name, times, strike.values[places], relative, carry, setting)
    labels = np.array([f"{expiry.words[row]}x{strike.words[place]}" for row, place in zip(rows, places, strict=True)])
    return Found(
        Quotes(labels, times, *both, filled, *cells.rounded(filled), np.ones(len(rows))),
        has_own_forwards=cells.has_own_forwards(by_expiry),
    )


def _are_expiries_down(source: str, corner: str, side: pl.Series, top: pl.Series, setting: Setting) -> bool:
    """By tenors, dates and percent signs, or else by what the corner names first."""

    def evidence(axis: pl.Series) -> int:
        # A strike such as 4500 could be a spreadsheet's number for a date.
        spelt = axis.filter(~axis.str.contains(r"^\s*[\d.,]{1,7}\s*$"))
        is_expiry = 2 * len(spelt) > len(axis) and cells.expiry_form(spelt, setting.today) != "numbers"
        return is_expiry - bool(axis.str.contains("%").any())

    if lead := evidence(side) - evidence(top):
        return lead > 0
    expiry, strike = _EXPIRY.search(corner), _STRIKE.search(corner)
    if not (expiry or strike):
        raise InputError(f"{source}: the grid does not say which way its expiries run. {_CORNER}")
    return not strike or bool(expiry and expiry.start() < strike.start())


def _strike_name(table: Table, said: str, axis: pl.Series, setting: Setting) -> str:
    """Whether the axis holds `strike`s or `moneyness`. Bare numbers must leave no doubt."""
    if "moneyness" in said or "over spot" in said or axis.str.contains("%").any():
        return "moneyness"
    if "strike" in said:
        return "strike"
    numbers = Columns(make_table(table.name, ["strike"], [axis], layout=table.layout))
    with numbers.glancing():
        highest = np.nanmax(numbers.number("strike"), initial=0)
    if 0 < highest <= 3 and not (setting.spot and setting.spot < 10):
        return "moneyness"
    if highest > 400 or not highest:  # Cells that are no numbers are refused when they are read.
        return "strike"
    raise InputError(
        f"{table.name}: the grid's strikes, up to {highest:g}, may be amounts or shares of the spot. Write them like "
        r"90%, or name the top left cell like expiry\strike."
    )
