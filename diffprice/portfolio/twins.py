"""The policy that the closed form values in the place of each one.

For a `premium` or `rollup` policy in one fund, that is the policy itself. For another it is a twin with the same
account, fees and decrements, and a guarantee that is fixed in advance. The simulation adds the difference.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffprice.guarantees.closed_form import Terms
from diffprice.guarantees.contracts import BUILT_IN
from diffprice.guarantees.dates import Seniority, deferral_end, seniority, years_to_last_age
from diffprice.numerics.trees import as_float64, is_traced
from diffprice.portfolio.book import SPREAD, Book, Roster, columns_of

# The name of a column that we derive has a space, which no file's can have. A duration below 0 stands for none.
_DEFAULTS = {
    "high_water_mark": 0.0,
    "step_up_years": 0.0,
    "maturity_benefit": 1.0,
    "manager_fee": 0.0,
    "exact duration": -1.0,
    "policy year": 1.0,
    "age lead": 0.0,
}


def twins(book: Book) -> Terms:
    """The closed form's columns."""
    columns, roster = as_float64(columns_of(book)), book._roster
    given: dict[str, Any] = {name: columns[name] for name in Terms._fields if name in columns}
    given |= seniority_of(book)._asdict() | {"age_lead": roster.age_lead}
    terms = Terms(**given)
    if not roster.needs_paths.any():
        return terms
    columns = simulated_columns(book)
    return terms._replace(guarantee_base=columns["twin base"], rollup_rate=columns["twin rate"])


def _twin_columns(roster: Roster, columns: dict[str, Any]) -> dict[str, Any]:
    arrays = jnp if is_traced(columns) else np
    base, rate, mark = columns["guarantee_base"], columns["rollup_rate"], columns["high_water_mark"]
    by_mark = mark > base * arrays.exp(rate * roster.anniversaries.term)
    # A basket's put has no closed form, and a user's contract need not resemble a put. Their twins only pay fees.
    has_put = roster.has(*BUILT_IN) & (roster.fund != SPREAD)
    return {
        "twin base": arrays.where(has_put, arrays.where(by_mark, mark, base), 0.0),
        "twin rate": arrays.where(by_mark, 0.0, rate),
    }


def simulated_columns(book: Book) -> dict[str, Array]:
    """The simulation's columns, with the defaults of those that the book lacks."""
    defaults = {name: np.broadcast_to(default, len(book)) for name, default in _DEFAULTS.items()}
    columns: dict[str, Any] = defaults | as_float64(columns_of(book))
    roster, dates, (year, duration) = book._roster, book._roster.anniversaries, seniority_of(book)
    derived = {"policy year": year, "exact duration": duration, "age lead": roster.age_lead}
    columns |= {name: column for name, column in derived.items() if column is not None}
    if "withdrawal_start" in columns and "deferral end" not in columns:
        columns["deferral end"] = deferral_end(columns["withdrawal_start"], dates.month_times(), dates.by_calendar)
    columns["annuity years"] = years_to_last_age(columns["age"] - columns["age lead"] + dates.calendar_term)
    columns["guarantee_base"] = columns["guarantee_base"] * np.where(roster.has("ratchet"), 0.0, 1.0)
    return columns | _twin_columns(roster, columns) | {"is male": 1.0 * roster.is_male}


def seniority_of(book: Book) -> Seniority:
    """Each field is None where the book has no `duration`. A book that was rolled forward brings its own."""
    extras, roster = as_float64(book.extras), book._roster
    if "policy year" in extras or "duration" not in extras:
        return Seniority(extras.get("policy year"), extras.get("exact duration"))
    by_calendar = roster.age_lead is not None and roster.anniversaries.by_calendar
    return seniority(extras["duration"], roster.anniversaries.first, as_float64(book.age), by_calendar)
