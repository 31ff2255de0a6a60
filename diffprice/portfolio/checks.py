"""What can only be checked once a book meets its assumptions. Checks on numbers are skipped where those are traced."""

import warnings
from typing import Any

import jax
import numpy as np

from diffprice.errors import InputError, InputWarning
from diffprice.guarantees.closed_form import Terms
from diffprice.market.quotes import CurveQuotes, first_unmet_quote
from diffprice.models.assumptions import Assumptions, Basis, Sex, bases
from diffprice.models.mortality import LifeTable
from diffprice.numerics.trees import is_traced
from diffprice.portfolio.book import Book


def checked_bases(book: Book, assumptions: Assumptions) -> dict[Sex, Basis]:
    """The basis of each sex, once the book is known to suit them."""
    if not isinstance(book, Book) or not isinstance(assumptions, Assumptions):
        raise TypeError("Pass a Book from read_policies, then Assumptions from read_assumptions.")
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError('diffprice needs float64. Call jax.config.update("jax_enable_x64", True) again.')
    if book._roster.dates_read_on not in (None, assumptions.valuation_date):
        raise InputError(
            f"The book's dates were read as of {book._roster.dates_read_on}, but the assumptions are for "
            f"{assumptions.valuation_date}. Read the policies again with that valuation date."
        )
    for name in Terms._fields:
        if np.shape(getattr(book, name)) != (len(book),):
            raise InputError(f"The book's {name} has shape {np.shape(getattr(book, name))}, not ({len(book)},).")

    by_sex = bases(assumptions)
    if isinstance(assumptions.curve, CurveQuotes) and (
        label := first_unmet_quote(assumptions.curve, by_sex["F"].curve)
    ):
        raise InputError(f"No discount factor reprices the quote {label}. Check its rate and those before it.")
    for sex, basis in by_sex.items():
        if isinstance(basis.mortality, LifeTable) and not is_traced(book.age):
            _check_ages(book, sex, basis.mortality)
    return by_sex


def _check_ages(book: Book, sex: Sex, table: LifeTable) -> None:
    roster, age = book._roster, np.asarray(book.age)
    name, covered = ("male", roster.is_male) if sex == "M" else ("female", ~roster.is_male)
    if len(young := np.flatnonzero(covered & (age < table.first_age))):
        raise InputError(
            f"The {name} life table starts at age {table.first_age}, above the age of {roster.name(young)}. "
            "Extend the table, or correct the column age."
        )
    if is_traced(table) or np.asarray(table.death_probabilities)[-1] >= 1:
        return
    end = table.first_age + np.size(table.death_probabilities)
    if len(old := np.flatnonzero(covered & (age + roster.anniversaries.term > end))):
        message = (
            f"The {name} life table ends with age {end - 1}, before the maturity of {roster.name(old)}. "
            "Its last death probability is used for the higher ages."
        )
        warnings.warn(message, InputWarning, stacklevel=4)


def require_finite(book: Book, by_policy: Any) -> None:
    """Refuse results that hold a NaN or an infinity."""
    if is_traced(by_policy) or all(np.isfinite(column).all() for column in jax.tree.leaves(by_policy)):
        return
    bad = np.flatnonzero(~np.isfinite(jax.tree.leaves(by_policy)).all(axis=0))
    raise InputError(
        f"The results of {book._roster.name(bad)} are not finite. Look for a NaN or an extreme number in those "
        "policies and in the assumptions."
    )
