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
from diffprice.numerics.trees import as_float64, is_traced
from diffprice.portfolio.book import SPREAD, Book, columns_of

# A duration below 0 stands for none.
_DEFAULTS = {
    "high_water_mark": 0.0,
    "step_up_years": 0.0,
    "maturity_benefit": 1.0,
    "manager_fee": 0.0,
    "duration": -1.0,
}


def twins(book: Book) -> Terms:
    """The closed form's columns."""
    columns, roster = as_float64(columns_of(book)), book._roster
    terms = Terms(**{name: columns[name] for name in Terms._fields if name in columns})
    if not roster.needs_paths.any():
        return terms
    columns, arrays = simulated_columns(book), jnp if is_traced(book) else np
    base, rate, mark = columns["guarantee_base"], columns["rollup_rate"], columns["high_water_mark"]
    by_mark = mark > base * arrays.exp(rate * roster.anniversaries.term)
    # A basket's put has no closed form, and a user's contract need not resemble a put. Their twins only pay fees.
    has_put = roster.has(*BUILT_IN) & (roster.fund != SPREAD)
    return terms._replace(
        guarantee_base=arrays.where(has_put, arrays.where(by_mark, mark, base), 0.0),
        rollup_rate=arrays.where(by_mark, 0.0, rate),
    )


def simulated_columns(book: Book) -> dict[str, Array]:
    """The simulation's columns, with the defaults of those that the book lacks."""
    defaults = {name: np.broadcast_to(default, len(book)) for name, default in _DEFAULTS.items()}
    columns: dict[str, Any] = as_float64(defaults | columns_of(book))
    return columns | {"guarantee_base": columns["guarantee_base"] * np.where(book._roster.has("ratchet"), 0.0, 1.0)}
