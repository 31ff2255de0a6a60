"""What can only be checked once a book meets its assumptions. Checks on numbers are skipped where those are traced."""

from typing import Any

import jax
import numpy as np

from diffprice.errors import InputError, warn_of_input
from diffprice.guarantees.contracts import traits
from diffprice.guarantees.dates import LAST_AGE
from diffprice.market.quotes import CurveQuotes, first_unmet_quote
from diffprice.models.assumptions import Assumptions, all_funds, stripped
from diffprice.models.funds import check_correlations
from diffprice.models.mortality import AnyTable, SelectTable
from diffprice.models.term_structure import levels_of
from diffprice.numerics.trees import is_traced
from diffprice.portfolio.book import Book, columns_of
from diffprice.portfolio.lapses import is_stepped, where_lapse
from diffprice.portfolio.product_checks import check_lapses, check_options, with_products_of
from diffprice.portfolio.reach import check_reach, last_expiries
from diffprice.portfolio.twins import seniority_of


def checked(book: Book, assumptions: Assumptions) -> Assumptions:
    """The `stripped` assumptions, once the book is known to suit them."""
    if not isinstance(book, Book) or not isinstance(assumptions, Assumptions):
        raise TypeError("Pass a Book from read_policies, then Assumptions from read_assumptions.")
    if book._roster.dates_read_on not in (None, assumptions.valuation_date):
        raise InputError(
            f"The book's dates were read as of {book._roster.dates_read_on}, but the assumptions are for "
            f"{assumptions.valuation_date}. Read the policies again with that valuation date."
        )
    for name, column in columns_of(book).items():
        if np.shape(column) != (len(book),):
            raise InputError(f"The book's {name} has shape {np.shape(column)}, not ({len(book)},).")

    bare, funds = checked_alone(assumptions), all_funds(assumptions)
    for place, name in enumerate(book._roster.funds):
        if name not in funds:
            holders = np.flatnonzero(np.asarray(book._roster.shares)[:, place])
            raise InputError(
                f"The fund {name!r}, of {book._roster.name(holders)}, is not in the assumptions. Add [funds.{name}] "
                f"there, or use one of {', '.join(funds)}."
            )
    bare = with_products_of(book, assumptions, bare)
    check_lapses(book, assumptions)
    check_options(book)
    check_reach(book, last_expiries(assumptions))
    for sex, law in vars(assumptions.mortality).items():
        if isinstance(law, AnyTable) and not is_traced(book.age):
            _check_ages(book, sex, law)
    return bare


def checked_alone(assumptions: Assumptions) -> Assumptions:
    """The `stripped` assumptions, after the checks that need no book."""
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError('diffprice needs float64. Call jax.config.update("jax_enable_x64", True) again.')
    bare = stripped(assumptions)
    if isinstance(assumptions.curve, CurveQuotes) and (
        label := first_unmet_quote(assumptions.curve, bare.discount_curve())
    ):
        raise InputError(f"No discount factor reprices the quote {label}. Check its rate and those before it.")
    if not is_traced(bare.curve) and not np.isfinite(bare.discount_curve().zero_rates).all():
        raise InputError("The curve is not finite. Check its rates and its extrapolation.")
    check_correlations(all_funds(assumptions))
    return bare


def check_jumps(book: Book, assumptions: Assumptions) -> None:
    """Refuse greeks where flows jump, and the funds' likelihood cannot account for that."""
    roster, steps = book._roster, where_lapse(book._roster, assumptions, is_stepped)
    stepped = {name for name in roster.in_use if steps.any() and steps[roster.has(name)].any()}
    rules = {name: traits(each) for name, each in roster.in_use.items() if name in stepped or each.twin != "exact"}
    jumping = [name for name, rule in rules.items() if name in stepped or rule.jumps]
    if by_rates := [
        name
        for name, rule in rules.items()
        if (rule.jumps and rule.uses_annuity) or (name in stepped and rule.annuity_steers)
    ]:
        raise InputError(
            f"The flows of {by_rates[0]} may jump with the annuity, so its greeks would be wrong. Write the rule with "
            "maximum, minimum and clip in the place of comparisons."
        )
    if jumping and not is_traced(funds := all_funds(assumptions)):
        for name, fund in funds.items():
            # A Heston variance does not count, since it can stay at 0 for a whole step.
            if levels_of(fund.volatility).min() * np.sqrt(1 - np.square(fund.rate_correlation)) < 0.002:
                raise InputError(
                    f"The flows of {jumping[0]} jump at a threshold, and the fund {name} has too little volatility of "
                    "its own to give them greeks. Make the threshold a ramp, or value without greeks."
                )


def _check_ages(book: Book, name: str, table: AnyTable) -> None:
    roster, extras = book._roster, book.extras
    covered = roster.is_male == (name == "male")
    lead = 0.0 if roster.age_lead is None else roster.age_lead
    covered = covered if roster.is_unisex is None else covered | roster.is_unisex
    _check_life(book, name, table, "age", np.asarray(book.age) - lead, covered)
    if roster.has_two_lives is not None and not is_traced(extras):
        covered = roster.has_two_lives & (np.asarray(extras["second male share"]) != float(name == "female"))
        age = np.asarray(extras["second_age"]) - np.asarray(extras.get("second age lead", 0.0))
        _check_life(book, name, table, "second_age", age, covered)


def _check_life(book: Book, name: str, table: AnyTable, column: str, age: np.ndarray, covered: np.ndarray) -> None:
    roster = book._roster
    start, youngest = age, np.full(len(age), table.first_age)
    if isinstance(table, SelectTable) and covered.any():
        if "duration" not in book.extras:
            message = f"The policies have no column duration, so the {name} select table gives its ultimate rates."
            warn_of_input(message, stacklevel=5, about=name)
        if not is_traced(book.extras):
            rows, start = map(np.asarray, table._place(age, seniority_of(book).duration))  # type: ignore[arg-type]
            start, youngest = np.nan_to_num(start, nan=-1), np.array(table.youngest)[rows.astype(int)]
    if len(young := np.flatnonzero(covered & (start.round(9) < youngest))):
        raise InputError(
            f"The {name} life table starts at age {youngest[young[0]]}, above the age of {roster.name(young)}. "
            f"Extend the table, or correct the column {column}."
        )
    if is_traced(table) or np.asarray(table.death_probabilities).flat[-1] >= 1:
        return
    end = table.first_age + np.shape(table.death_probabilities)[-1]
    last = np.where(roster.uses_annuity, LAST_AGE, age + roster.anniversaries.calendar_term)
    if len(old := np.flatnonzero(covered & (last.round(9) > end))):
        message = (
            f"The {name} life table ends with age {end - 1}, before the last payment of {roster.name(old)}. "
            "Its last death probability is used for the higher ages."
        )
        warn_of_input(message, stacklevel=5, about=name)


def require_finite(book: Book, by_policy: Any) -> None:
    """Refuse results that hold a NaN or an infinity."""
    if is_traced(by_policy) or all(
        np.isfinite(column).all() for column in {id(c): c for c in jax.tree.leaves(by_policy)}.values()
    ):
        return
    bad = np.flatnonzero(~np.isfinite(jax.tree.leaves(by_policy)).all(axis=0))
    raise InputError(
        f"The results of {book._roster.name(bad)} are not finite. Look for a NaN or an extreme number in those "
        "policies and in the assumptions."
    )
