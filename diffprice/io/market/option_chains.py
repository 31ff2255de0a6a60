"""CBOE's option chain: a row for each expiry and strike, with the bids and asks of its call and its put."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from diffprice.errors import InputError
from diffprice.io.market.option_quotes import DroppedQuote, Found, ImpliedForward, Quotes, Setting
from diffprice.io.messages import warn
from diffprice.io.tables import spellings
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.grids import Table
from diffprice.market.day_counts import DAYS_IN_YEAR
from diffprice.market.forward_prices import Floats, implied_deviation, implied_forward

NAMES = ("expiration_date", "calls", "puts", "bid", "ask")
TOO_SHORT = ("expired", "expires within a week")
_EXPIRIES = ("expiration_date", "expiry", "expiration", "expiry_date")
_EUROPEAN = re.compile(r"SPX.*|XSP|NDX.?|XND|RUT.?|MRUT|DJX|XEO|MXEA|MXEF|MXUSA|MXWLD|MXACW|NANOS|SPEQ.?|SPESG|")
_SHORTEST_DAYS = 7
_WIDEST_SPREAD = 0.5  # Of the mid price.
_LOWEST_VOLATILITY, _HIGHEST_VOLATILITY = 0.01, 3.0


class _Side(NamedTuple):
    """The calls' or the puts' prices, and the exchange's own volatilities."""

    bids: Floats
    asks: Floats
    volatilities: Floats


def is_chain(table: Table) -> bool:
    """Whether it has prices of calls and puts side by side."""
    return "calls" in table.frame.columns or len(_headers(table, "bid")) > 1


def read_chain(table: Table, setting: Setting) -> Found:
    """One quote for each row: the mid price of the option that is out of the money, as a volatility."""
    if setting.unit or setting.dividend_yield is not None:
        given = "unit" if setting.unit else "dividend yield"
        raise InputError(f"{table.name}: is a chain of prices, which imply their forwards. Leave out the {given}.")
    columns = Columns(table, gaps=True)
    columns.require((_EXPIRIES, "strike"))
    name = next(name for name in _EXPIRIES if name in columns)
    days, times, strikes = columns.dates(name), columns.years_from(setting.today, name), columns.number("strike")
    columns.flag("strike", strikes <= 0, "is not a positive strike. Correct it.")
    calls, puts = _read_sides(columns)
    roots = _read_roots(columns)
    columns.finish()
    labels = np.array([f"{day}x{strike:.10g}" for day, strike in zip(days, strikes, strict=True)])
    columns.unique("strike", pl.Series(roots) + " " + pl.Series(labels), "Keep one row for each expiry and strike.")
    columns.finish()

    is_soon = times < (_SHORTEST_DAYS - 0.5) / DAYS_IN_YEAR
    is_paired = (calls.bids > 0) & (calls.asks >= calls.bids) & (puts.bids > 0) & (puts.asks >= puts.bids)
    differences = (calls.bids + calls.asks - puts.bids - puts.asks) / 2
    spreads = calls.asks - calls.bids + puts.asks - puts.bids
    forwards, factors = np.full((2, len(times)), np.nan)
    is_main, implied = np.zeros(len(times), bool), []
    for day in np.unique(days[~is_soon]):
        series = [(days == day) & (roots == root) for root in np.unique(roots[days == day])]
        own = max(series, key=lambda rows: is_paired[rows].sum())
        is_main, used, time = is_main | own, own & is_paired, times[own][:1]
        if parity := implied_forward(strikes[used], differences[used], spreads[used], *setting.discount_factors(time)):
            forwards[own], factors[own] = parity.forward, parity.discount_factor
            implied.append(ImpliedForward(str(day), float(time[0]), *parity))

    ratios = strikes / forwards
    option = _Side._make(np.where(ratios < 1, put, call) for call, put in zip(calls, puts, strict=True))
    price = (option.bids + option.asks) / 2
    values = np.array([price, option.bids, option.asks]) / (forwards * factors)
    mids, bids, asks = implied_deviation(ratios, values) / np.sqrt(np.where(is_soon, np.nan, times))
    is_plausible = (mids > _LOWEST_VOLATILITY) & (mids < _HIGHEST_VOLATILITY) & (values[0] < np.minimum(ratios, 1))
    faults = {  # A row's reason is the first that applies.
        TOO_SHORT[0]: times <= 0,
        TOO_SHORT[1]: is_soon,
        "second series of its expiry": ~is_main,
        "no forward from put-call parity": np.isnan(forwards),
        "no bid": ~(option.bids > 0),
        "no ask": ~(option.asks > 0),
        "bid above ask": option.bids > option.asks,
        "spread over half the price": option.asks - option.bids > _WIDEST_SPREAD * price * (1 + 1e-9),
        "volatility outside 1% to 300%": ~is_plausible,
    }
    reasons = np.select(list(faults.values()), list(faults), "")
    good = reasons == ""
    _check_date(table, setting, times[good], mids[good], option.volatilities[good])

    spot = implied[0].forward * implied[0].discount_factor if implied else np.nan
    moneyness = ratios / setting.discount_factors(np.clip(times, 0, 200))
    quotes = Quotes(labels, times, strikes / spot, moneyness, mids, bids, asks, np.ones(len(times)))
    dropped = (DroppedQuote(int(table.rows[at]), str(labels[at]), str(reasons[at])) for at in np.flatnonzero(~good))
    return Found(quotes.at(good), tuple(dropped), tuple(implied), has_own_forwards=True)


def _headers(table: Table, word: str) -> list[str]:
    """Those with this name, however a reader or a person told the two apart."""
    pattern = re.compile(rf"(?:(?:call|put)s?_?)?{word}(?:_(?:call|put)s?| #\d|\.\d|_duplicated_\d)?")
    spelt = {name: (name, *table.labels.get(name, ())) for name in table.frame.columns}
    return [name for name, texts in spelt.items() if any(pattern.fullmatch(text.lower()) for text in texts)]


def _read_sides(columns: Columns) -> tuple[_Side, _Side]:
    """Calls and puts. Columns of the same name are in the order of the columns `calls` and `puts`."""
    table = columns.table
    order, everywhere = table.frame.columns, np.ones(len(table.rows), bool)
    are_puts_first = "calls" in order and "puts" in order and order.index("puts") < order.index("calls")
    sides = []
    for word in ("bid", "ask", "iv"):
        names = sorted(_headers(table, word)[:: -1 if are_puts_first else 1], key=lambda name: "put" in name)
        if word == "iv":  # It only serves a check, so no cell of it is refused.
            with columns.glancing():
                sides.append(
                    [columns.number(name, np.nan) for name in names] if len(names) == 2 else [everywhere * np.nan] * 2
                )
            continue
        if len(names) != 2:
            raise InputError(
                f"{table.name}, column {word}: a chain needs two, for calls and for puts, but this has {len(names)}. "
                "Save the whole chain again."
            )
        sides.append([columns.number(name, np.nan, everywhere) for name in names])
        for name, prices in zip(names, sides[-1], strict=True):
            columns.flag(name, prices < 0, "is a negative price. Correct it, or empty the cell.")
    calls, puts = (_Side(*side) for side in zip(*sides, strict=True))
    return calls, puts


def _read_roots(columns: Columns) -> NDArray[np.str_]:
    """The start of each symbol. SPX and SPXW can share a day, on which one settles at the open and one at the close."""
    if "calls" not in columns:
        return np.full(len(columns.table.rows), "")
    roots = columns.text("calls").str.extract(r"^\W*([A-Za-z]+)").fill_null("").str.to_uppercase()
    if unknown := [root for root in roots.unique().sort() if not _EUROPEAN.fullmatch(root)]:
        columns.warn("calls", f"{unknown[0]} is taken as a European option on an index. American prices do not fit.")
    return np.array(roots.to_list())


def _check_date(table: Table, setting: Setting, times: Floats, ours: Floats, theirs: Floats) -> None:
    """Prices of another day give wrong volatilities, which the title or the exchange's own volatilities reveal."""
    remedy = f"Check that the valuation date, {setting.today}, is the day of the prices."
    stamp = re.search(r"([A-Za-z]{3,9} \d\d?,? \d{4}) (?:at|@)", table.title)
    if (day := stamp and spellings.date_readings(stamp[1])[0]) and day != setting.today:
        if not 0 < (day - setting.today).days <= 4:  # The last close is still shown over a long weekend.
            raise InputError(f"{table.name}: was saved on {day}. {remedy}")
        warn(table.name, f"its title: it was saved on {day}. {remedy}")
    known = (theirs > 0.02) & (theirs < 2)
    if known.any() and abs((ratio := np.median(ours[known] / theirs[known])) - 1) > 0.05:
        complaint = f"column iv: the prices imply volatilities of {ratio:.2f} times these. {remedy}"
        if ratio < 0.5 and times.min() > 1:
            raise InputError(f"{table.name}, {complaint}")
        warn(table.name, complaint)
