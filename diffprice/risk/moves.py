"""A book or a curve after a move of the market, or of time."""

import dataclasses
from collections.abc import Mapping
from datetime import date
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from diffprice.errors import InputError
from diffprice.guarantees.closed_form import continuous_rates
from diffprice.market.curves import DiscountCurve
from diffprice.market.day_counts import year_fraction
from diffprice.models.assumptions import Assumptions, all_funds
from diffprice.numerics.programs import Program
from diffprice.numerics.trees import as_float64, as_numpy
from diffprice.portfolio.anniversaries import CalendarAnniversaries, YearlyAnniversaries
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


def rolled(book: Book, assumptions: Assumptions, day: date) -> Book:
    """The policies that have not matured by a later day, as they are then if their funds stand still.

    They age, pay fees and roll up. Nobody leaves, and no step-up or withdrawal is made on the way.
    """
    years = year_fraction(assumptions.valuation_date, day)
    if years == 0:
        return book
    book = as_numpy(book.select(book.term > years + 1e-9))
    roster, extras = book._roster, dict[str, Any](book.extras)
    rates = continuous_rates(assumptions.policy_rates, book.rollup_rate, book.fee, extras.get("manager_fee"))
    rollup_rate, fee, manager_fee = (0.0 if rate is None else np.asarray(rate) for rate in rates)
    growing = np.where(roster.has_twin, years, np.minimum(extras.get("withdrawal_start", 0.0), years))
    if "withdrawal_start" in extras:
        extras["withdrawal_start"] = np.maximum(extras["withdrawal_start"] - years, 0.0)
    if "duration" in extras:
        extras["duration"] = extras["duration"] + years
    dates = roster.anniversaries
    later = CalendarAnniversaries(dates.maturity_date, day) if isinstance(dates, CalendarAnniversaries) else None
    moved = dataclasses.replace(
        book,
        age=book.age + years,
        account_value=book.account_value * np.exp(-(fee + manager_fee) * years),
        guarantee_base=book.guarantee_base * np.exp(rollup_rate * growing),
        extras=extras,
        _roster=dataclasses.replace(
            roster, anniversaries=later or YearlyAnniversaries(np.round(dates.term - years, 13)), dates_read_on=day
        ),
    )
    return jax.device_put(moved)
