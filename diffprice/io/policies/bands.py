"""Withdrawal rates by the age at which withdrawals start."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray

from diffprice.guarantees.dates import LAST_AGE, deferral_end
from diffprice.io.policies.cells import Numbers
from diffprice.io.policies.product_keys import BANDED
from diffprice.io.tables.columns import Columns, Mask
from diffprice.market.day_counts import DAYS_IN_YEAR
from diffprice.market.schedules import add_months

FIRST_AGE = "first_withdrawal_age"
_WHOLE_YEARS = 1.1  # How far two ages may be apart, if one of them counts only completed years.


def first_ages(columns: Columns, rows: Mask, today: date) -> Numbers:
    """The age that chooses the band in these rows: the stated one, or the younger life's when the deferral ends."""
    everywhere = np.ones(len(rows), bool)
    years = columns.number("withdrawal_start", 0.0, everywhere).clip(0, LAST_AGE)
    stated = columns.number(FIRST_AGE, np.nan, everywhere)
    ages = _age_then(columns, "", years, today)
    if "second_sex" in columns:
        ages = np.where(columns.blank("second_sex"), ages, np.fmin(ages, _age_then(columns, "second_", years, today)))

    is_withdrawing = rows & (years == 0)
    if FIRST_AGE in columns:
        remedy = "Give the age at which withdrawals start, and of two lives the younger's."
        is_late = is_withdrawing & (stated > ages + _WHOLE_YEARS)
        columns.flag(FIRST_AGE, is_late, f"is above the age today, but there is no withdrawal_start. {remedy}")
        is_apart = rows & (years > 0) & (np.abs(stated - ages) > _WHOLE_YEARS)
        columns.flag(FIRST_AGE, is_apart, f"disagrees with the age at the end of withdrawal_start. {remedy}")
    columns.flag(
        BANDED,
        is_withdrawing & np.isnan(stated),
        f"is empty, and the product's bands need the age at which withdrawals started. Give {FIRST_AGE}, or the "
        "policy's own rate. If they start later, give withdrawal_start.",
    )
    return np.where(np.isnan(stated) & (years > 0), ages, stated)


def banded_rates(columns: Columns, rows: Mask, ages: Numbers, bands: Mapping[str, Sequence[float]]) -> Numbers:
    """Those of the rows of one product."""
    places = np.searchsorted(np.array(bands["ages"]) - 1e-9, ages[rows], side="right") - 1
    too_young = np.zeros_like(rows)
    too_young[rows] = places < 0
    columns.flag(
        BANDED,
        too_young,
        f"is empty, and the product's bands begin at age {bands['ages'][0]:g}, after withdrawals start. Give a later "
        f"withdrawal_start or {FIRST_AGE}, or the policy's own rate.",
    )
    return np.array(bands["rates"], float)[places]


def _last_days(years: Numbers, today: date, by_calendar: bool) -> NDArray[np.datetime64]:
    """The last day of each deferral."""
    start = np.datetime64(today)
    month_times = (add_months(start, np.arange(12 * LAST_AGE + 13)) - start) / np.timedelta64(DAYS_IN_YEAR, "D")
    days = np.floor(deferral_end(years, month_times, by_calendar) * DAYS_IN_YEAR)
    return start + days.astype("timedelta64[D]")


def _age_then(columns: Columns, life: str, years: Numbers, today: date) -> Numbers:
    """At the end of the deferral. A date of birth gives completed months, so that a birthday is exact."""
    with columns.glancing():
        ages = columns.number(f"{life}age", np.nan) + years + 0.5 / DAYS_IN_YEAR
        if f"{life}birth_date" in columns:
            born, days = columns.dates(f"{life}birth_date"), _last_days(years, today, "maturity_date" in columns)
            months = (days.astype("datetime64[M]") - born.astype("datetime64[M]")).astype(np.int64)
            months = np.where(np.isnat(born), 0, months)
            ages = np.where(np.isnat(born), ages, (months - (add_months(born, months) > days)) / 12)
    return ages
