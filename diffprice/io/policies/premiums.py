"""When regular premiums are paid, and what is taken from them."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffprice.guarantees.columns import Column
from diffprice.guarantees.dates import HALF_A_DAY, NEVER, premium_end
from diffprice.io.policies.cells import Numbers, check, given
from diffprice.io.policies.options import Options
from diffprice.io.policies.terms import Guarantees
from diffprice.io.tables.columns import Columns, Mask
from diffprice.portfolio.anniversaries import Anniversaries

PREMIUM_COLUMNS = ("premiums_per_year", "premium_load", "premium_guarantee", "premium_term", "premium_end_date")


class Premiums(NamedTuple):
    """`per_year` is None where nobody pays any."""

    per_year: NDArray[np.int8] | None
    extras: Mapping[str, Numbers]


def read_premiums(
    columns: Columns,
    today: date,
    guarantees: Guarantees,
    options: Options,
    anniversaries: Anniversaries,
    own_steps: NDArray[np.int8] | None,
) -> Premiums:
    """For the rows that have a `regular_premium`."""
    pays = options.taking("regular_premium")
    if not pays.any():
        return Premiums(None, {})

    def read(name: str, default: float, column: Column, unit: float | None) -> Numbers:
        cells = columns.number(name, default, np.ones_like(pays), unit)
        check(columns, column, cells, pays)
        return np.where(pays, cells, default)

    per_year = read("premiums_per_year", 1.0, Column("premiums_per_year", kind="frequency"), None)
    is_too_often = guarantees.where(lambda contract: not contract.any_date) & (
        per_year > (1 if own_steps is None else own_steps)
    )
    if is_too_often.any():
        complaint = "is more than the contract's steps a year. Lower it, or give the contract any_date=True."
        columns.flag("premiums_per_year", is_too_often, complaint)
    extras = {
        "premium_load": read("premium_load", 0.0, Column("premium_load", kind="fraction"), 1),
        "premium_guarantee": read("premium_guarantee", 1.0, Column("premium_guarantee", lowest=0, highest=2), 1),
        "premium end": _ends(columns, today, pays, anniversaries),
    }
    for_life = pays & guarantees.where(lambda contract: contract.lifelong) & (extras["premium end"] == NEVER)
    columns.flag("regular_premium", for_life, "would be paid for life. Give premium_term or premium_end_date.")
    return Premiums(np.nan_to_num(per_year).clip(1, 12).astype(np.int8), extras)


def _ends(columns: Columns, today: date, pays: Mask, anniversaries: Anniversaries) -> Numbers:
    """A time between each policy's last premium and the day on which its premiums end."""
    ends, by_term, by_date = np.full(len(pays), NEVER), *(pays & given(columns, name) for name in PREMIUM_COLUMNS[-2:])
    if by_term.any():
        years = columns.number("premium_term", 0.0, np.ones_like(pays))
        check(columns, Column("premium_term", kind="years"), years, by_term)
        ends[by_term] = premium_end(years[by_term], anniversaries.month_times(), anniversaries.by_calendar)
    if by_date.any():
        name = "premium_end_date"
        columns.flag(name, by_date & by_term, "stands beside premium_term. Give only one of the two.")
        complaint = "needs maturity_date, since a term places no premium on a calendar day. Give that, or premium_term."
        columns.flag(name, by_date & (not anniversaries.by_calendar), complaint)
        columns.fill(name, ~by_date, str(today))
        ends[by_date] = columns.years_from(today, name)[by_date] - HALF_A_DAY
    return ends
