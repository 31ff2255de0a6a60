"""What a file of the Society of Actuaries means as a mortality table."""

import dataclasses
import re
from pathlib import Path

import numpy as np

from diffprice.errors import InputError
from diffprice.io.messages import quoted
from diffprice.io.mortality.rates import (
    HIGHEST_AGE,
    VERY_OLD,
    Rates,
    YearlyRates,
    are_survivors,
    by_year,
    from_probabilities,
    from_survivors,
)
from diffprice.io.mortality.sexes import stated_sex
from diffprice.io.mortality.xtbml import Part, Xtbml
from diffprice.io.tables.understanding import note_file
from diffprice.models.mortality import AgeBasis, LifeTable, SelectTable

Cells = dict[tuple[int, ...], float]

_MORTALITY = re.compile(r"mortality|cso|group life|life table|^$", re.IGNORECASE)
_FACTORS = re.compile(r"\bfactors?\b|\bscale\b|\bimprovement rates\b", re.IGNORECASE)
_BY_ATTAINED_AGE = re.compile(r"q\s*\[\s*x\s*[-–−]\s*\w\s*\]\s*\+|by attained age", re.IGNORECASE)
# The Society's copy of AM92 does not say that its rows are attained ages. It has q[59]+1 in the row of 60.
_UNMARKED = {("AM92", 0.00776)}
_BASES: dict[AgeBasis, str] = {
    "last": r"\bALB\b|age last|last birthday",
    "nearest": r"\bANB\b|age near|nearest birthday|nearest age",
    "next": r"\bAXB\b|age next|next birthday",
    "exact": r"age exact|exact age",
}


def soa_rates(path: Path, file: Xtbml, part: int | None) -> Rates:
    """The file's table by age or by age and year, or its select and ultimate pair, or else the chosen `part`."""
    source = f"{path}, {quoted(file.name)}"
    if not _MORTALITY.search(file.content_type):
        remedy = "Give it as scale, beside a table." if "scale" in file.content_type.lower() else "Choose another."
        raise InputError(f"{source}: is not a mortality table, but {file.content_type!r}. {remedy}")
    if "remarriage table" in file.name.lower():
        raise InputError(f"{source}: holds rates of remarriage, not of death. Choose another.")
    if part is not None and not 1 <= part <= len(file.parts):
        raise InputError(f"{source}: has {len(file.parts)} tables, so there is no part {part}.")
    parts = file.parts if part is None else file.parts[part - 1 : part]
    if not all(each.cells for each in parts):
        raise InputError(f"{source}: has a table with no values. Choose another.")

    table = _table(source, file.name, parts)
    basis = _age_basis(f"{file.name} {parts[0].description}")
    if "population" in file.content_type.lower() and not isinstance(table, SelectTable):
        basis = "exact"  # A population's year of age runs from one birthday to the next.
    if basis and not isinstance(table, YearlyRates):
        table = dataclasses.replace(table, age_basis=basis)
    form = {SelectTable: "select and ultimate", LifeTable: "by age", YearlyRates: "by age and year"}[type(table)]
    note_file(str(path), f"XTbML {file.name!r}: {form}, age basis {basis or 'not stated'}")
    return Rates(table, 0, stated_sex(f"{file.name} {parts[0].description}") or stated_sex(file.name), None, basis)


def _age_basis(words: str) -> AgeBasis | None:
    found = [basis for basis, pattern in _BASES.items() if re.search(pattern, words, re.IGNORECASE)]
    return found[0] if len(found) == 1 else None


def _table(source: str, name: str, parts: list[Part]) -> LifeTable | SelectTable | YearlyRates:
    last, select = parts[-1], _select_cells(name, parts)
    if len(parts) > 1 and not (select and _is_by_age(last)):
        listed = "; ".join(f"{n}: {each.description[-70:]}" for n, each in enumerate(parts[:6], 1))
        raise InputError(
            f"{source}: has {len(parts)} tables that are not select and ultimate. Choose one with part. "
            f"They are {listed}"
        )
    # The order of the axes is not always that of the cells, but no year is as small as an age.
    if sorted(last.axes) == ["age", "year"] and all(min(place) <= HIGHEST_AGE < max(place) for place in last.cells):
        years: dict[int, dict[int, float]] = {}
        for place, number in last.cells.items():
            years.setdefault(max(place), {})[min(place)] = number
        return by_year({year: _by_age(source, own) for year, own in years.items()}, name)
    if not _is_by_age(last):
        raise InputError(
            f"{source}: is by {' and '.join(last.axes)}. Only tables by age, by age and year, or select with their "
            "ultimate, can be read."
        )

    rates = {place[0]: rate for place, rate in last.cells.items()}
    offset = _ultimate_offset(select, rates)
    ultimate = _by_age(source, {age + offset: rate for age, rate in rates.items()})
    if select:
        return _select(source, select, ultimate, len(parts))
    is_large = np.median(np.asarray(ultimate.death_probabilities)[:20]) > 0.2
    if _FACTORS.search(name) and (is_large or "scale" in name.lower().split()[0]):
        raise InputError(f"{source}: holds factors to apply to a table, and is not a mortality table. Choose another.")
    return ultimate


def _is_by_age(part: Part) -> bool:
    """Whether a table has one rate for each age. It may name its one duration too."""
    return part.axes in (("age",), ("age", "duration")) and len({place[0] for place in part.cells}) == len(part.cells)


def _by_age(source: str, by_age: dict[int, float]) -> LifeTable:
    ages = sorted(by_age)
    numbers = np.array([by_age[age] for age in ages])
    if np.any(np.diff(ages) != 1) or ages[-1] > HIGHEST_AGE:
        raise InputError(
            f"{source}: does not have every age from its first to its last, as abridged tables do not. "
            "Use a complete one."
        )
    if are_survivors(numbers):
        return from_survivors(ages[0], numbers)
    _check_probabilities(source, numbers)
    return from_probabilities(ages[0], numbers)


def _check_probabilities(source: str, numbers: np.ndarray) -> None:
    if not np.all((numbers >= 0) & (numbers <= 1)):
        raise InputError(f"{source}: has values outside 0 to 1, so they are not probabilities. Choose another table.")


def _select_cells(name: str, parts: list[Part]) -> Cells:
    """The rates of all parts but the last, by age at issue and years since. Empty if they are not select."""
    said = [each.description.lower() for each in parts]
    is_one_year = len(parts) == 2 and parts[0].axes == ("age",) and "select" in said[0] and "ultimate" in said[1]
    if not is_one_year and {each.axes for each in parts[:-1]} != {("age", "duration")}:
        return {}
    cells = {(*place, 1)[:2]: rate for each in parts[:-1] for place, rate in each.cells.items()}
    shortest = min(duration for _, duration in cells)
    cells = {(age, duration - shortest): rate for (age, duration), rate in cells.items()}
    if _BY_ATTAINED_AGE.search(said[0]) or (name, cells.get((60, 1))) in _UNMARKED:
        return {(age - years, years): rate for (age, years), rate in cells.items() if (age - years, 0) in cells}
    return cells


def _ultimate_offset(select: Cells, ultimate: dict[int, float]) -> int:
    """The select period, if the ultimate rates are by age at issue, as the last column of a printed table is.

    They then carry on from the select rates of their own row, and would leap if they were read by attained age.
    """
    period = 1 + max((years for _, years in select), default=0)
    if {age for age, _ in select} != set(ultimate):
        return 0
    ends = {age: rate for (age, years), rate in select.items() if years == period - 1 and age + period in ultimate}
    steps = [(ultimate[age] / rate, ultimate[age + period] / rate) for age, rate in ends.items() if rate > 0]
    along, across = np.median(steps or [(0, 0)], axis=0)
    return period if 1 <= along < 1.3 and across > 2.5 and period >= 10 else 0


def _select(source: str, select: Cells, ultimate: LifeTable, parts: int) -> SelectTable:
    """A blank select cell takes the ultimate rate of its age, and so does a 0 that fills the table's corner."""
    _check_probabilities(source, np.array(list(select.values())))
    issue_ages = sorted({age for age, _ in select})
    if np.any(np.diff(issue_ages) != 1) or issue_ages[-1] > HIGHEST_AGE:
        raise InputError(
            f"{source}: has select rates for groups of ages only. For its ultimate rates, give part = {parts}."
        )
    select = {place: rate for place, rate in select.items() if rate > 0 or sum(place) < VERY_OLD}
    rates, first = np.asarray(ultimate.death_probabilities), min(issue_ages[0], ultimate.first_age)
    start = ultimate.first_age - first
    table = np.full((len(issue_ages) + 1, max([start + len(rates), *(sum(at) + 1 - first for at in select)])), np.nan)
    table[:, start:], table[:, start : start + len(rates)] = rates[-1], rates
    for (age, years), rate in select.items():
        table[age - issue_ages[0], age + years - first] = rate
    youngest = tuple(first + int(np.flatnonzero(np.isnan(row)).max(initial=-1)) + 1 for row in table)
    return SelectTable(np.nan_to_num(table), first, issue_ages[0], youngest)
