"""From a policy's numbers of years to whole policy years and days.

A file gives such numbers rounded, or as days over 365. Each function here says what it allows for, and nothing else in
the library decides a date. They work on NumPy's arrays and on traced ones.
"""

from datetime import date
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from diffprice.market.day_counts import DAYS_IN_YEAR
from diffprice.market.schedules import calendar_years
from diffprice.numerics.trees import is_traced

LAST_AGE = 120
"""Lifelong payments end at this age."""
_DAY = 1 / DAYS_IN_YEAR
HALF_A_DAY = _DAY / 2
NEVER = 1000.0
"""A time that no policy reaches."""


class Seniority(NamedTuple):
    """How far a policy has come."""

    policy_year: Any  # The one that its next anniversary ends or falls in, from 1.
    duration: Any  # Years since issue, for a select table.


def seniority(duration: Any, first: Any, age: Any, by_calendar: bool = False) -> Seniority:
    """From the column `duration`, and the calendar years to the `first` anniversary.

    A whole duration counts the years completed. A fraction is taken to lead up to that anniversary if its own rounding
    and its leap days can explain the gap. The anniversary then gives the exact duration too. That is left out where it
    would spoil the age at issue: beside an age that is whole, or rounded in the same way and not `by_calendar`.
    """
    arrays, given = (jnp, jax.lax.stop_gradient(duration)) if is_traced(duration, first, age) else (np, duration)
    is_whole, then = _counts(given, 1), given + first
    nearest = arrays.maximum(arrays.round(then), 1.0)
    rounding = arrays.where(_counts(given, 10), 1 / 20, arrays.where(_counts(given, 12), 1 / 24, 1 / 200))
    agrees = ~is_whole & (abs(then - nearest) <= rounding + _DAY * (given / 4 + 1))
    year = arrays.where(is_whole, arrays.round(given) + 1, arrays.where(agrees, nearest, arrays.ceil(then)))
    is_exact = (is_whole | agrees) if by_calendar else is_whole & ~_counts(age, 1)
    return Seniority(year, arrays.maximum(duration + arrays.where(is_exact, year - then, 0.0), 0.0))


def deferral_end(years: Any, month_times: np.ndarray, by_calendar: bool) -> Any:
    """A time on the last day of a deferral of so many `years`, after any payment of that day.

    `month_times` are those of today and of the same day in each later month. Whole years and whole months follow the
    calendar. Another fraction may have been rounded to two decimals, or have been counted without a leap day.
    """
    arrays, years = (jnp, jax.lax.stop_gradient(years)) if is_traced(years) else (np, years)
    whole, months = arrays.floor(arrays.round(years, 9)), arrays.floor(arrays.round(12 * years, 2))
    start, end, by_months = (
        arrays.take(month_times, place.astype(int), mode="clip") for place in (12 * whole, 12 * whole + 12, months)
    )
    doubt = arrays.where(_counts(years, 100) & ~_counts(years, 20), 1 / 200, 0.0) + _DAY * by_calendar
    by_fraction = start + arrays.where(_counts(years, 1), 0.0, (years - whole) * (end - start) + doubt)
    return arrays.where(years > 0, arrays.maximum(by_months, by_fraction) + _DAY / 2, 0.0)


def premium_end(years: np.ndarray, month_times: np.ndarray, by_calendar: bool) -> np.ndarray:
    """A time before any premium on the day so many `years` from now, with the allowances of `deferral_end`."""
    is_exact = _counts(years, 12 if by_calendar else 20)
    doubt = np.where(_counts(years, 100), 1 / 200, 0.0) + _DAY * by_calendar
    return np.interp(12 * years, np.arange(len(month_times)), month_times) - np.where(is_exact, 0.0, doubt) - HALF_A_DAY


def time_in_calendar_years(today: date, years: Any) -> Any:
    """The time at which so many calendar years have passed. It may be before today."""
    days = np.arange(151 * 366)
    passed = calendar_years(np.datetime64(today, "D") + days) - calendar_years(np.datetime64(today, "D"))
    return years + (jnp if is_traced(years) else np).interp(years, passed, days / DAYS_IN_YEAR - passed)


def years_to_last_age(age: Any) -> Any:
    """How many whole years after this age a lifelong payment can still fall. It may be negative."""
    arrays = jnp if is_traced(age) else np
    return arrays.floor(arrays.round(LAST_AGE - age, 9))


def whole_days(times: np.ndarray) -> np.ndarray:
    """The day on which each time falls, with today as 0. Half a day rounds up, whatever its last bits."""
    return np.floor(np.round(times * DAYS_IN_YEAR, 6) + 0.5).astype(np.int64)


def _counts(years: Any, parts: int) -> Any:
    """Whether this is a whole number of such parts of a year, but for the last bits. Twelfths have no exact decimal."""
    return abs(years - (years * parts).round() / parts) < (1e-4 if parts == 12 else 1e-9)
