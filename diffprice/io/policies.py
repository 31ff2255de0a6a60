"""The policy file."""

import os
from datetime import date, datetime
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from numpy.typing import NDArray

from diffprice.guarantees.closed_form import LONGEST_TERM
from diffprice.io.columns import Columns
from diffprice.io.tables import read_table
from diffprice.portfolio.anniversaries import Anniversaries, CalendarAnniversaries, YearlyAnniversaries
from diffprice.portfolio.book import Book, Roster

if TYPE_CHECKING:
    import polars as pl

_REQUIRED = (
    "policy_id",
    "sex",
    ("age", "birth_date"),
    ("term", "maturity_date"),
    "account_value",
    "guarantee",
    "guarantee_base",
)
_OPTIONAL = ("rollup_rate", "fee", "lapse_rate", "death_benefit", "count")
_SEXES = {"f": 0, "female": 0, "m": 1, "male": 1}
_ANSWERS = {"no": 0, "n": 0, "false": 0, "0": 0, "yes": 1, "y": 1, "true": 1, "1": 1}
_GUARANTEES = {"premium": 0, "rollup": 1, "ratchet": 2, "max": 3}

_HIGHEST_AGE = 130
_LARGEST_AMOUNT = 1e18
_HIGHEST_RATE = 0.25


def read_policies(source: "str | os.PathLike[str] | pl.DataFrame | Any", valuation_date: date) -> Book:
    """Read and check a CSV file, a Parquet file, a polars frame or a pandas frame.

    Raises:
        InputError: With the row, the column and the remedy of each of the first several bad cells.
    """
    if not isinstance(valuation_date, date):
        raise TypeError("valuation_date must be a datetime.date, such as assumptions.valuation_date.")
    today = valuation_date.date() if isinstance(valuation_date, datetime) else valuation_date
    columns = Columns(read_table(source), label="policy_id")
    columns.require(_REQUIRED, _OPTIONAL)

    policy_id = columns.text("policy_id")
    columns.flag("policy_id", columns.blank("policy_id"), "is empty. Give each policy an id.")
    columns.unique("policy_id", policy_id.str.strip_chars(), "Give each policy its own id.")
    is_male = columns.choice("sex", _SEXES, "Use F or M.") == 1
    numbers = {
        "age": _age(columns, today),
        "account_value": _amount(columns, "account_value"),
        "guarantee_base": _amount(columns, "guarantee_base"),
        "rollup_rate": _rollup_rate(columns),
        "fee": _rate(columns, "fee", 0, _HIGHEST_RATE),
        "lapse_rate": _rate(columns, "lapse_rate", 0, 1),
        "death_benefit": columns.choice("death_benefit", _ANSWERS, "Use yes or no.", "yes").astype(float),
        "count": _amount(columns, "count", 1.0),
    }
    anniversaries = _anniversaries(columns, today)
    columns.finish()

    dated = "birth_date" in columns or "maturity_date" in columns
    return Book(**jax.device_put(numbers), _roster=Roster(policy_id, is_male, anniversaries, today if dated else None))


def _age(columns: Columns, today: date) -> NDArray[np.float64]:
    if "birth_date" in columns:
        name, age = "birth_date", -columns.years_from(today, "birth_date")
        columns.prefer(name, age, "age", tolerance=1.1)
        columns.flag(name, age < 0, f"is after the valuation date, {today}. Correct the year.")
    else:
        name, age = "age", columns.number("age")
        columns.flag(name, age < 0, "is negative. Give the age in years on the valuation date.")
    columns.flag(name, age > _HIGHEST_AGE, f"means an age above {_HIGHEST_AGE} years. Correct it.")
    return age


def _anniversaries(columns: Columns, today: date) -> Anniversaries:
    anniversaries: Anniversaries
    if "maturity_date" in columns:
        name, anniversaries = "maturity_date", CalendarAnniversaries(columns.dates("maturity_date"), today)
        columns.prefer(name, anniversaries.term, "term", tolerance=1.1)
    else:
        name, anniversaries = "term", YearlyAnniversaries(columns.number("term").copy())
    term = anniversaries.term
    columns.flag(name, term <= 0, f"means that the policy has matured by {today}. Remove it from the book.")
    columns.flag(name, term > LONGEST_TERM, f"leaves more than {LONGEST_TERM} years to run. Correct it.")
    return anniversaries


def _amount(columns: Columns, name: str, default: float | None = None) -> NDArray[np.float64]:
    amount = columns.number(name, default)
    columns.flag(name, amount < 0, "is negative. Give 0 or more.")
    columns.flag(name, amount > _LARGEST_AMOUNT, f"is above {_LARGEST_AMOUNT:g}. Use a larger unit.")
    return amount


def _rate(
    columns: Columns, name: str, lowest: float, highest: float, quiet: NDArray[np.bool_] | None = None
) -> NDArray[np.float64]:
    rate = columns.number(name, 0.0, quiet)
    complaint = f"is outside {lowest:g} to {highest:g}. Rates are decimals: write 1.5% as 0.015."
    columns.flag(name, (rate < lowest) | (rate > highest), complaint)
    return rate


def _rollup_rate(columns: Columns) -> NDArray[np.float64]:
    guarantee = columns.choice("guarantee", _GUARANTEES, "Use premium or rollup.")
    complaint = "has no closed form, and cannot be valued. Keep only premium and rollup policies."
    columns.flag("guarantee", guarantee > _GUARANTEES["rollup"], complaint)
    rolls_up = guarantee == _GUARANTEES["rollup"]
    if "rollup_rate" not in columns and rolls_up.any():
        columns.warn("rollup_rate", f"missing, so the rollup guarantee in {columns.rows(rolls_up)} grows at 0.")
    rate = _rate(columns, "rollup_rate", -_HIGHEST_RATE, _HIGHEST_RATE, quiet=~rolls_up)
    if (unused := (guarantee == _GUARANTEES["premium"]) & (rate != 0)).any():
        columns.warn("rollup_rate", f"not used in {columns.rows(unused)}, where the guarantee is premium, not rollup.")
    return np.where(rolls_up, rate, 0.0)
