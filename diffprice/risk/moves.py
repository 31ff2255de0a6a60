"""A book or a curve after a move of the market."""

import dataclasses
from collections.abc import Mapping

import jax
import numpy as np
from numpy.typing import ArrayLike

from diffprice.errors import InputError
from diffprice.market.curves import DiscountCurve
from diffprice.models.assumptions import Assumptions, all_funds
from diffprice.numerics.programs import Program
from diffprice.numerics.trees import as_float64
from diffprice.portfolio.book import Book

_zero_rates = Program("zero rates", DiscountCurve.zero_rate)


def refined(curve: DiscountCurve, times: ArrayLike) -> DiscountCurve:
    """The same curve, with further pillars at `times`."""
    pillars = np.unique(np.round(np.append(np.asarray(curve.times), times), 12))
    return DiscountCurve(pillars, np.asarray(_zero_rates(as_float64(curve), pillars)))


def check_returns(assumptions: Assumptions, returns: Mapping[str, float]) -> None:
    """Refuse a return on an unknown fund, or one that no fund can have."""
    for name, change in returns.items():
        if name not in all_funds(assumptions):
            raise InputError(f"There is no fund {name!r}. The funds are {', '.join(all_funds(assumptions))}.")
        if not -1 < change <= 3:
            raise InputError(f"The return of {name} is {change:g}. Give a decimal above -1 and up to 3: 0.05 is 5%.")


def account_returns(book: Book, returns: Mapping[str, float]) -> np.ndarray:
    """Each account's return, when each fund has its own. A fund that is not named stands still."""
    by_fund, shares = np.array([returns.get(name, 0.0) for name in book._roster.funds]), book._roster.shares
    return np.full(len(book), by_fund[0]) if shares is None else shares @ by_fund


def with_returns(book: Book, returns: Mapping[str, float]) -> Book:
    """The book after its funds have moved."""
    roster, growth = book._roster, 1 + account_returns(book, returns)
    factors = np.array([1 + returns.get(name, 0.0) for name in roster.funds])
    if roster.shares is not None and np.ptp(factors) > 0:
        roster = dataclasses.replace(roster, shares=roster.shares * factors / growth[:, None])
    return dataclasses.replace(
        book, account_value=jax.device_put(np.asarray(book.account_value) * growth), _roster=roster
    )
