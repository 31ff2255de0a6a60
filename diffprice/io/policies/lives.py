"""The insured: their sexes and their ages."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from diffprice.guarantees.columns import Column
from diffprice.guarantees.contracts import Contract, traits
from diffprice.io.policies.cells import Numbers, check, given
from diffprice.io.policies.terms import Guarantees
from diffprice.io.tables.columns import Columns, Mask
from diffprice.market.day_counts import DAYS_IN_YEAR
from diffprice.portfolio.anniversaries import calendar_years_between

LIFE_COLUMNS = ("male_share", "second_sex", "second_age", "second_birth_date")
FEMALE, MALE, UNISEX = range(3)
SEXES = {
    **dict.fromkeys(["female", "f", "w", "woman", "women", "weiblich", "frau", "femme"], FEMALE),
    **dict.fromkeys(["male", "m", "man", "men", "männlich", "mann", "homme"], MALE),
    **dict.fromkeys(["unisex", "u"], UNISEX),
}
_SEX_REMEDY = "Use F, M or U, or give your codes in a mapping."
_HIGHEST_AGE = 130


class Age(NamedTuple):
    """In years of 365 days. With dates of birth, its `lead` is how far that is ahead of the calendar's."""

    years: Numbers
    lead: Numbers | None


class Lives(NamedTuple):
    """A mask is None where no policy has it."""

    is_male: Mask
    is_unisex: Mask | None
    has_two_lives: Mask | None
    ages: tuple[Age, ...]  # The first life's, and any second one's. Where a policy has none, that repeats the first.
    extras: Mapping[str, Numbers]


def read_lives(columns: Columns, today: date, guarantees: Guarantees) -> Lives:
    """One for each policy, and a second where the row has one."""
    sex, first = columns.choice("sex", SEXES, _SEX_REMEDY), _age(columns, "", today)
    has_two = _has_two(columns, guarantees)
    second_sex = np.zeros_like(sex)
    if has_two.any():
        columns.fill("second_sex", ~has_two, "F")
        second_sex = columns.choice("second_sex", SEXES, _SEX_REMEDY)
    is_unisex, extras = sex == UNISEX, dict[str, Numbers]()
    share = _male_share(columns, is_unisex, has_two & (second_sex == UNISEX))
    if is_unisex.any():
        extras["male_share"] = share
    if not has_two.any():
        return Lives(sex == MALE, is_unisex if is_unisex.any() else None, None, (first,), extras)

    second = _second_age(columns, today, has_two, first)
    extras |= {"second_age": second.years, "second male share": np.where(second_sex == UNISEX, share, second_sex)}
    if second.lead is not None:
        extras["second age lead"] = second.lead
    return Lives(sex == MALE, is_unisex if is_unisex.any() else None, has_two, (first, second), extras)


def _age(columns: Columns, prefix: str, today: date) -> Age:
    if (name := f"{prefix}birth_date") in columns:
        born = columns.dates(name)
        age = (np.datetime64(today) - born) / np.timedelta64(DAYS_IN_YEAR, "D")
        if not prefix:
            columns.prefer(name, age, "age", tolerance=1.1)
        columns.flag(name, age < 0, f"is after the valuation date, {today}. Correct the year.")
        is_sound = (age >= 0) & (age <= _HIGHEST_AGE)
        lead = age + calendar_years_between(
            today, born if is_sound.all() else np.where(is_sound, born, np.datetime64(today))
        )
    else:
        name, age, lead = f"{prefix}age", columns.number(f"{prefix}age"), None
        columns.flag(name, age < 0, "is negative. Give the age in years on the valuation date.")
    columns.flag(name, age > _HIGHEST_AGE, f"means an age above {_HIGHEST_AGE} years. Correct it.")
    return Age(age, lead)


def _has_two(columns: Columns, guarantees: Guarantees) -> Mask:
    """The rows with a second life. An age of 0 without a sex stands for none."""
    has_sex, has_age = given(columns, "second_sex"), given(columns, "second_age")
    if has_age.any():
        has_age &= has_sex | (columns.number("second_age", 0.0, np.ones_like(has_sex)) != 0)
    has_date = given(columns, "second_birth_date")
    if not (has_sex | has_age | has_date).any():
        return has_sex
    if has_age.any() and has_date.any():
        complaint = "stands in a file with second_birth_date. Give all second lives in one of the two columns."
        columns.flag("second_age", has_age & ~has_date, complaint)
    name, has_two = ("second_birth_date", has_date) if has_date.any() else ("second_age", has_age)
    if (has_sex & ~has_two & ~has_age).any():
        columns.flag("second_sex", has_sex & ~has_two, "has no second_age or second_birth_date beside it. Add one.")
    if has_two.any():
        columns.flag(name, has_two & ~has_sex, "has no second_sex beside it. Add F, M or U.")
        complaint = "gives a second life, which only lifelong withdrawals and income can have. Leave it empty."
        columns.flag(name, has_two & guarantees.where(lambda contract: not _allows_two(contract)), complaint)
    return has_two & has_sex


def _allows_two(contract: Contract) -> bool:
    """An annuity that steers a rule would need a state for each of the lives that can be left."""
    rule = traits(contract)
    return (contract.lifelong or rule.uses_annuity) and not rule.annuity_steers


def _second_age(columns: Columns, today: date, has_two: Mask, first: Age) -> Age:
    by_date = given(columns, "second_birth_date").any()
    columns.fill("second_birth_date" if by_date else "second_age", ~has_two, str(today) if by_date else "0")
    if by_date:
        second = _age(columns, "second_", today)
        if "second_age" in columns:
            columns.prefer("second_birth_date", np.where(has_two, second.years, np.nan), "second_age", tolerance=1.1)
    else:
        second = Age(columns.number("second_age"), None)
        check(columns, Column("second_age", kind="years"), second.years)
    if second.lead is None and first.lead is None:
        return Age(np.where(has_two, second.years, first.years), None)
    leads = (0.0 if age.lead is None else age.lead for age in (second, first))
    return Age(np.where(has_two, second.years, first.years), np.where(has_two, *leads))


def _male_share(columns: Columns, first: Mask, second: Mask) -> Numbers:
    """For the rows whose `first` or `second` life is unisex. No mix is assumed."""
    if not (first | second).any():
        return np.zeros(len(first))
    complaint = "is unisex, but the row has no male_share. Give the share of men, from 0 to 1."
    for name, rows in (("sex", first), ("second_sex", second)):
        if rows.any():
            columns.flag(name, rows & ~given(columns, "male_share"), complaint)
    share = columns.number("male_share", 0.0, np.ones_like(first), unit=1)
    check(columns, Column("male_share", kind="fraction"), share)
    return np.where(first | second, share, 0.0)
