"""What an XTbML file means as a mortality table."""

import re
from pathlib import Path

import numpy as np

from diffprice.errors import InputError
from diffprice.io.messages import quoted
from diffprice.io.mortality.xtbml import Part, Xtbml
from diffprice.io.tables.understanding import note_file
from diffprice.models.mortality import LifeTable, SelectTable

_MORTALITY = re.compile(r"mortality|cso|group life|life table|^$", re.IGNORECASE)
_FACTORS = re.compile(r"\bfactors?\b|\bscale\b|\bimprovement rates\b", re.IGNORECASE)
_HIGHEST_AGE = 200


def soa_table(path: Path, file: Xtbml, part: int | None) -> LifeTable | SelectTable:
    """The file's one table by age, or its select and ultimate pair, or else the chosen `part`."""

    def refuse(reason: str) -> InputError:
        return InputError(f"{path}, {quoted(file.name)}: {reason}")

    if not _MORTALITY.search(file.content_type):
        remedy = "Give it as scale, beside a table." if "scale" in file.content_type.lower() else "Choose another."
        raise refuse(f"is not a mortality table, but {file.content_type!r}. {remedy}")
    if part is not None and not 1 <= part <= len(file.parts):
        raise refuse(f"has {len(file.parts)} tables, so there is no part {part}.")
    parts = file.parts if part is None else file.parts[part - 1 : part]
    if not all(each.cells for each in parts):
        raise refuse("has a table with no values. Choose another.")
    shapes, ultimate = [each.axes for each in parts], _by_age(parts[-1])
    is_select = len(parts) > 1 and set(shapes[:-1]) == {("age", "duration")} and ultimate is not None
    if len(parts) > 1 and not is_select:
        listed = "; ".join(f"{n}: {each.description[-70:]}" for n, each in enumerate(parts[:6], 1))
        raise refuse(
            f"has {len(parts)} tables that are not select and ultimate. Choose one with part. They are {listed}"
        )
    if ultimate is None:
        raise refuse(
            f"is by {' and '.join(shapes[0])}. Only tables by age, or select with their ultimate, can be read."
        )

    ages = np.array(sorted(ultimate))
    rates = np.array([ultimate[age] for age in ages])
    if np.any(np.diff(ages) != 1) or ages[-1] > _HIGHEST_AGE:
        raise refuse(
            "does not have every age from its first to its last, as abridged tables do not. Use a complete one."
        )
    if rates[0] >= 1000 and np.all(np.diff(rates) <= 0) and rates[-1] >= 0:  # These are numbers of survivors.
        living = rates[rates > 0]
        ages, rates = ages[: len(living)], 1 - np.append(living[1:], 0) / living
    select = {place: rate for each in parts[:-1] for place, rate in each.cells.items()}
    if not all(0 <= rate <= 1 for rate in [*rates, *select.values()]):
        raise refuse("has values outside 0 to 1, so they are not probabilities. Choose another table.")
    if (
        _FACTORS.search(file.name)
        and not is_select
        and (np.median(rates[:20]) > 0.2 or "scale" in file.name.lower().split()[0])
    ):
        raise refuse("holds factors to apply to a table, and is not a mortality table. Choose another.")
    note_file(str(path), f"XTbML {file.name!r}: {'select and ultimate' if is_select else 'by age'}, to age {ages[-1]}")
    if not is_select:
        return LifeTable(rates, int(ages[0]))

    issue_ages = sorted({place[0] for place in select})
    if np.any(np.diff(issue_ages) != 1) or issue_ages[-1] > _HIGHEST_AGE or any(len(place) != 2 for place in select):
        raise refuse(f"has select rates for groups of ages only. For its ultimate rates, give part = {len(parts)}.")
    return _select(select, issue_ages, ages, rates)


def _by_age(part: Part) -> dict[int, float] | None:
    """The rates of a table that has one for each age. An ultimate one may name its one duration too."""
    by_age = {place[0]: rate for place, rate in part.cells.items()}
    return by_age if part.axes in (("age",), ("age", "duration")) and len(by_age) == len(part.cells) else None


def _select(
    select: dict[tuple[int, ...], float], issue_ages: list[int], ages: np.ndarray, ultimate: np.ndarray
) -> SelectTable:
    """A blank select cell takes the ultimate rate of its age."""
    first, shortest = min(issue_ages[0], int(ages[0])), min(duration for _, duration in select)
    last = max(int(ages[-1]), *(age + duration - shortest for age, duration in select))
    table = np.full((len(issue_ages) + 1, last + 1 - first), np.nan)
    table[:, ages - first], table[:, ages[-1] - first :] = ultimate, ultimate[-1]
    for (age, duration), rate in select.items():
        table[age - issue_ages[0], age + duration - shortest - first] = rate
    youngest = tuple(first + int(np.flatnonzero(np.isnan(row)).max(initial=-1)) + 1 for row in table)
    return SelectTable(np.nan_to_num(table), first, issue_ages[0], youngest)
