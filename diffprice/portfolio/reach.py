"""Whether the options that a fund is fitted to reach as far as the book does."""

from collections.abc import Mapping

import numpy as np

from diffprice.errors import warn_of_input
from diffprice.guarantees.dates import LAST_AGE
from diffprice.models.assumptions import Assumptions
from diffprice.numerics.trees import is_traced
from diffprice.portfolio.book import Book

_LEAST_SHARE = 0.1


def last_expiries(assumptions: Assumptions) -> dict[str, float]:
    """By fund, that of the quotes with a weight, as far as they are not traced."""
    surfaces = {name: own.surface for name, own in assumptions.fund_calibrations.items()}
    return {
        name: float(np.max(np.asarray(own.times), where=np.asarray(own.weights) != 0, initial=0.0))
        for name, own in surfaces.items()
        if not is_traced(own.times, own.weights)
    }


def check_reach(book: Book, expiries: Mapping[str, float]) -> None:
    """Warn where a tenth of a fund's accounts, by value, run over twice as long as its options."""
    roster = book._roster
    for name, last in expiries.items() if not is_traced(book) else ():
        if name not in roster.funds:
            continue
        held = np.asarray(book.account_value) * np.asarray(book.count)
        held = held if roster.shares is None else held * roster.shares[:, roster.funds.index(name)]
        ends = np.minimum(np.asarray(book.term), LAST_AGE - np.asarray(book.age))
        beyond = held[ends > 2 * last].sum()
        if beyond > _LEAST_SHARE * held.sum():
            message = (
                f"The options on the fund {name} end after {last:.3g} years, long before the book does: "
                f"{beyond / held.sum():.0%} of the accounts run over twice as long, up to {ends[held > 0].max():.0f} "
                "years. Their volatility is the model's extrapolation. Add longer quotes, or your own view of them."
            )
            warn_of_input(message, stacklevel=6, about=name)
