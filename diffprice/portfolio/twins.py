"""The policy that the closed form values in the place of each one.

For an `exact` contract in one fund, that is the policy itself. For another it is a twin with the same
account, fees and decrements, and a guarantee that is fixed in advance. The simulation adds the difference.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffprice.guarantees.closed_form import Terms
from diffprice.guarantees.columns import BASIC, NO_LIMIT, idle_value
from diffprice.guarantees.contracts import BASE_FEE, DEFERRAL_END, GROWTH_END, LAST_POLICY_YEAR, declared
from diffprice.guarantees.dates import (
    NEVER,
    Seniority,
    deferral_end,
    seniority,
    time_in_calendar_years,
    years_to_last_age,
)
from diffprice.numerics.trees import as_float64, is_traced
from diffprice.portfolio.book import SPREAD, Book, Roster, columns_of

# The name of a column that we derive has a space, which no file's can have. A duration below 0 stands for none.
_DEFAULTS = {
    "maturity_benefit": 1.0,
    "manager_fee": 0.0,
    "exact duration": -1.0,
    "policy year": 1.0,
    "age lead": 0.0,
    "annuity years": 0.0,
    "product": 0.0,
    "own steps": 1.0,
    "expense_inflation": 0.0,
    "second age lead": 0.0,
    "first alive": 1.0,
    "second alive": 1.0,
}
_AS_GIVEN = (*BASIC, "rollup_rate", "maturity_benefit", "manager_fee", "expense")


def twins(book: Book) -> Terms:
    """The closed form's columns."""
    columns, roster = as_float64(columns_of(book)), book._roster
    given: dict[str, Any] = {name: columns[name] for name in _AS_GIVEN if name in columns}
    given |= seniority_of(book)._asdict() | {"age_lead": roster.age_lead}
    if roster.is_unisex is not None:
        given["male_share"] = columns["male_share"]
    if roster.product is not None:
        given["product"] = _kept(roster, "product", lambda: np.asarray(roster.product, float))
    if "expense" in columns:
        given["expense_inflation"] = columns.get("expense_inflation", np.zeros(len(book)))
    arrays = jnp if is_traced(columns) else np
    if "growth_end_age" in columns and (takers := roster.takes("growth_end_age")).any():
        given["growth_end"] = arrays.where(takers, _growth_ends(roster, columns), NEVER)
    if "base_cap" in columns and (takers := roster.takes("base_cap")).any():
        given["base_cap"] = arrays.where(takers, columns["base_cap"], NO_LIMIT)
    terms = Terms(**given)
    if not roster.needs_paths.any():
        return terms
    base, rate = _twin_guarantee(roster, columns)
    return terms._replace(guarantee_base=base, rollup_rate=rate)


def simulated_columns(book: Book) -> dict[str, Array]:
    """The simulation's columns, with the defaults of those that the book lacks."""
    roster, given, (year, duration) = book._roster, as_float64(columns_of(book)), seniority_of(book)
    read = [column for contract in roster.in_use.values() for column in declared(contract).values()]
    defaults = {column.name: idle_value(column) for column in read if not column.used} | _DEFAULTS
    columns: dict[str, Any] = {name: np.broadcast_to(default, len(book)) for name, default in defaults.items()} | given
    derived = {"policy year": year, "exact duration": duration, "age lead": roster.age_lead, "product": roster.product}
    derived |= {"own steps": roster.steps_a_year, "premiums a year": roster.premiums_a_year}
    columns |= {name: column * 1.0 for name, column in derived.items() if column is not None}
    columns |= _of_options(roster, columns)
    columns["male share"] = 1.0 * roster.is_male
    if roster.is_unisex is not None:
        columns["male share"] = columns["male share"] + columns["male_share"] * (1.0 * roster.is_unisex)
    if DEFERRAL_END not in columns and any(contract.deferral for contract in roster.in_use.values()):
        columns[DEFERRAL_END] = _deferral_ends(roster, columns)
    if roster.uses_annuity.any():
        term = _kept(roster, "calendar term", lambda: roster.anniversaries.calendar_term)
        columns["annuity years"] = years_to_last_age(_younger_age(roster, given) + term)
    columns["twin base"], columns["twin rate"] = _twin_guarantee(roster, given)
    columns["guarantee_base"] = _base(roster, given)
    return columns


def _of_options(roster: Roster, columns: dict[str, Any]) -> dict[str, Any]:
    """What a rule gets beside its optional columns. A fee on the base is not taken from the account as well."""
    derived = {}
    if "growth_end_age" in columns:
        derived[GROWTH_END] = _growth_ends(roster, columns)
    if "fee_basis" in columns:
        on_base = columns["fee_basis"] * (1.0 * roster.takes("fee_basis"))
        derived |= {BASE_FEE: columns["fee"] * on_base, "fee": columns["fee"] * (1 - on_base)}
    if "renewal_years" in columns:
        derived[LAST_POLICY_YEAR] = columns["policy year"] + (roster.anniversaries.cycles()[1] - 1.0)
    return derived


def _younger_age(roster: Roster, columns: dict[str, Any]) -> Any:
    """By the calendar, that of the only life or of the younger of two."""
    age = columns["age"] if roster.age_lead is None else columns["age"] - roster.age_lead
    if roster.has_two_lives is None:
        return age
    second = columns["second_age"] - columns.get("second age lead", 0.0)
    return (jnp if is_traced(columns) else np).where(roster.has_two_lives & (second < age), second, age)


def _growth_ends(roster: Roster, columns: dict[str, Any]) -> Any:
    """The time at which each policy reaches its `growth_end_age`, by the rule's clock. It may be past."""
    if GROWTH_END in columns:  # A book that was rolled forward brings its own.
        return columns[GROWTH_END]
    years = columns["growth_end_age"] - _younger_age(roster, columns)
    if roster.age_lead is None and not roster.anniversaries.by_calendar:
        return years
    return time_in_calendar_years(roster.anniversaries.valuation_date, years)


def _base(roster: Roster, columns: dict[str, Any]) -> Any:
    """The `guarantee_base` that each policy's rule sees."""
    return columns["guarantee_base"] if roster.uses_base.all() else columns["guarantee_base"] * (1.0 * roster.uses_base)


def _twin_guarantee(roster: Roster, columns: dict[str, Any]) -> tuple[Any, Any]:
    """Its base and its roll-up rate."""
    arrays, base, rate = jnp if is_traced(columns) else np, _base(roster, columns), columns["rollup_rate"]
    if "high_water_mark" in columns and roster.has_twin.any():
        mark, term = columns["high_water_mark"], _kept(roster, "term", lambda: roster.anniversaries.term)
        by_mark = mark > base * arrays.exp(rate * term)
        base, rate = arrays.where(by_mark, mark, base), arrays.where(by_mark, 0.0, rate)
    # A basket's put has no closed form, so its twin only pays fees too.
    only_fees = roster.where(lambda contract: contract.twin == "fees") | (roster.fund == SPREAD)
    return arrays.where(only_fees, 0.0, base) if only_fees.any() else base, rate


def _deferral_ends(roster: Roster, columns: dict[str, Any]) -> Any:
    """By each contract's own column, and 0 where it has none."""
    dates, deferrals = roster.anniversaries, {name: each.deferral for name, each in roster.in_use.items()}
    years: Any = sum(columns[column] * (1.0 * roster.has(name)) for name, column in deferrals.items() if column)
    months = _kept(roster, "month times", dates.month_times)
    if is_traced(years):
        return deferral_end(years, months, dates.by_calendar)
    ends, waiting = np.zeros(len(years)), np.flatnonzero(years)
    ends[waiting] = deferral_end(years[waiting], months, dates.by_calendar)
    return ends


def _kept(roster: Roster, name: str, work_out: Callable[[], np.ndarray]) -> np.ndarray:
    """Calendar arithmetic, done once for a roster."""
    if name not in roster.memory:
        roster.memory[name] = work_out()
    return roster.memory[name]


def seniority_of(book: Book) -> Seniority:
    """Each field is None where the book has no `duration`. A book that was rolled forward brings its own."""
    extras, roster = as_float64(book.extras), book._roster
    if "policy year" in extras or "duration" not in extras:
        return Seniority(extras.get("policy year"), extras.get("exact duration"))
    by_calendar = roster.age_lead is not None and roster.anniversaries.by_calendar
    first = _kept(roster, "first anniversary", lambda: roster.anniversaries.first)
    return seniority(extras["duration"], first, as_float64(book.age), by_calendar)
