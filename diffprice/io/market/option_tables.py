"""Implied volatilities in a long table, with a row for each option."""

import numpy as np
import polars as pl

from diffprice.io.market import option_cells as cells
from diffprice.io.market.option_quotes import DroppedQuote, Found, Quotes, Setting
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.grids import Table

VOLATILITIES = ("volatility", "implied_volatility", "implied_vol", "vol", "iv")
_NAMES = (*cells.EXPIRIES, *cells.STRIKES, *VOLATILITIES, *cells.CARRY, "weight")


def read_long_table(table: Table, setting: Setting) -> Found:
    """Its quotes. A row with no volatility is dropped."""
    columns = Columns(table, gaps=True)
    columns.require((), _NAMES, quietly=True)
    expiries, strikes, quoted = (
        [name for name in names if name in columns] for names in (cells.EXPIRIES, cells.STRIKES, VOLATILITIES)
    )
    usual = (("expiry", "time"), ("strike", "moneyness"), ("volatility",))
    wanted = [found[0] if found else names for found, names in zip((expiries, strikes, quoted), usual, strict=True)]
    columns.require(wanted, _NAMES, quietly=True)
    cells.warn_of_unread(columns, [*strikes, "weight"])
    if not any(name in columns for name in cells.CARRY):
        cells.warn_of_title(table.name, table.title, setting.spot)

    expiry, strike = cells.read_expiries(columns, expiries[0], setting.today), cells.read_strikes(columns, strikes[0])
    for other in expiries[1:]:
        apart = np.abs(cells.read_expiries(columns, other, setting.today).values - expiry.values)
        remedy = "Check the valuation date, or remove one of the two columns."
        columns.flag(other, apart > 0.02 + 0.02 * expiry.values, f"disagrees with {expiries[0]}. {remedy}")
    for other in (*strikes[1:], *quoted[1:]):
        columns.warn(other, f"not used, because there is a {(strikes if other in strikes else quoted)[0]} column.")
    volatilities = cells.read_volatilities(columns, quoted[:1], setting.unit)[:, 0]
    weights = columns.number("weight", 1.0)
    columns.flag("weight", weights < 0, "is negative. Give a weight of 0 or more.")
    carry = cells.read_carry(columns, expiry.values, setting)
    columns.finish()
    labels = np.array([f"{first}x{second}" for first, second in zip(expiry.words, strike.words, strict=True)])
    keys = [f"{time:.6g} {word}" for time, word in zip(expiry.values, strike.words, strict=True)]
    for key in (keys, labels):
        columns.unique(strikes[0], pl.Series(key), "Keep one quote for each expiry and strike.")
    columns.finish()

    relative = cells.is_relative(columns, strikes[0])
    both = cells.moneyness_of(table.name, expiry.values, strike.values, relative, carry, setting)
    quotes = Quotes(labels, expiry.values, *both, volatilities, *cells.rounded(volatilities), weights)
    empty = np.isnan(volatilities)
    dropped = (DroppedQuote(int(table.rows[at]), str(labels[at]), "no volatility") for at in np.flatnonzero(empty))
    return Found(quotes.at(~empty), tuple(dropped), has_own_forwards=cells.has_own_forwards(columns))
