"""`diffprice life`."""

import dataclasses
from pathlib import Path

import numpy as np

from diffprice import life
from diffprice.cli.screen import show_json, show_table
from diffprice.errors import InputError
from diffprice.io.messages import warn
from diffprice.io.mortality.headers import MissingRatesError
from diffprice.io.mortality.life_tables import read_life_table, read_rates, single_table
from diffprice.models.mortality import LifeTable, SelectTable, survival

_LABELS = {
    "annuity_due": "Life annuity in advance",
    "annuity_immediate": "Life annuity in arrears",
    "insurance": "Whole-life insurance",
    "premium": "  its yearly premium",
    "life_expectancy": "Whole years still to live",
    "temporary_annuity_due": "Annuity in advance for {} years",
    "term_insurance": "Term insurance for {} years",
    "pure_endowment": "Pure endowment in {} years",
    "endowment": "Endowment for {} years",
    "endowment_premium": "  its yearly premium",
}


def run_life(
    table: Path,
    age: float,
    rate: float,
    sex: str | None,
    column: str | None,
    year: int | None,
    per: float,
    term: int,
    per_year: int,
    as_json: bool,
    part: int | None = None,
) -> None:
    """Report the usual values of benefits of 1, for a life that has just been selected."""
    if sex:
        law = read_life_table(table, {"f": "female", "m": "male"}[sex[0]], column=column, year=year, part=part, per=per)
    else:
        law = _only_table(table, column, year, part, per)
    if age.is_integer():
        law = dataclasses.replace(law, age_basis="exact")  # A whole age is the table's own, however it counts.
    rates = np.atleast_2d(law.death_probabilities)[-1]
    end = law.first_age + len(rates)
    if not law.first_age <= age < end:
        raise InputError(f"{table}: has the ages {law.first_age} to {end - 1}. Choose --age among them.")
    person = life.Life(law, age, 0.0)
    alive = np.asarray(survival(law, age, np.append(np.arange(1.0, 201.0), end - age), 0.0))
    if alive[-1] > 1e-6:
        warn(str(table), f"ends with age {end - 1}, which {alive[-1]:.2%} outlive. Its last q holds from there on.")

    contract = life.LifeContract(
        annuity=np.array([1, 0, 1, 0, 0]),
        on_death=np.array([0, 1, 0, 1, 0]),
        on_survival=np.array([0, 0, 0, 0, 1]),
        term=np.array([np.inf, np.inf, term, term, term]),
        per_year=per_year,
    )
    annuity, insurance, temporary, cover, pure = life.present_value(contract, person, rate).tolist()
    numbers = annuity, annuity - 1 / per_year, insurance, insurance / annuity, float(alive[:-1].sum())
    numbers_for_term = temporary, cover, pure, cover + pure, (cover + pure) / temporary
    values = dict(zip(_LABELS, (*numbers, *numbers_for_term), strict=True))
    if as_json:
        show_json({"age": age, "rate": rate, "term": term, "per_year": per_year, **values})
        return
    periods = "" if per_year == 1 else f", in {per_year} periods a year"
    rows = [(_LABELS[name].format(term), f"{number:.6f}") for name, number in values.items()]
    show_table(f"Benefits of 1 at age {age:g} and {rate * 100:g}% a year{periods}", rows)


def _only_table(
    path: Path, column: str | None, year: int | None, part: int | None, per: float
) -> LifeTable | SelectTable:
    """The table of a file that has one, whichever sex it is for."""
    tables, errors = [], []
    for sex in ("female", "male"):
        try:
            tables.append(single_table(path, read_rates(path, sex, column, year, part, per)))
        except MissingRatesError as error:
            errors.append(error)
    if not tables:
        raise errors[0]
    if not np.array_equal(tables[0].death_probabilities, tables[-1].death_probabilities):
        raise InputError(f"{path}: has a table for each sex. Choose one with --sex female or --sex male.")
    return tables[0]
