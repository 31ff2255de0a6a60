"""Which columns of a life table hold one sex's rates, and the ages that go with them."""

import dataclasses
import re
from typing import Literal, NamedTuple

from diffprice.errors import InputError
from diffprice.io.messages import quoted
from diffprice.io.mortality.sexes import SEXES, sex_of_word, stated_sex, words_of
from diffprice.io.tables import units
from diffprice.io.tables.grids import CORNER, Table, header_name, squashed

AGES = ("age", "x", "alter", "attained_age", "âge", "exact_age", "age_x", "age_years", "alter_x", "y")
_PROBABILITIES = ("q", "qx", "qy", "death_probability", "mortality_rate", "sterbewahrscheinlichkeit")
_SURVIVORS = ("lx", "ly", "survivors", "überlebende", "survivants")
_NOT_RATES = {"mx", "px", "dx", "ex", "trend", "improvement", "deaths", "exposure", "exposures"}
_UNNAMED = header_name(CORNER)
_MOST_OFFERED = 24


class MissingRatesError(InputError):
    """A file has no rates for a sex, though it may have them for the other."""


class Column(NamedTuple):
    """What a column's header says. It `is_plain` if its name says nothing but what it holds and for which sex."""

    name: str
    holds: Literal["probabilities", "survivors", "other"] | None
    sex: str | None
    is_plain: bool
    names_sex: bool
    heading: tuple[str, ...]


def own_label(table: Table, name: str) -> str:
    """A column's cell in the row of names, as it is written."""
    labels, short = table.labels.get(name, ()), name.partition(" #")[0]
    return next((label for label in labels if header_name(label) == short), labels[-1] if labels else short)


def with_unit(table: Table, name: str) -> Table:
    """The table, knowing the unit in a column's name, as in `qx in %` or `1000 qx`."""
    label = own_label(table, name)
    if squashed(label) in ("qy", "ly"):  # The y of q(y) does not stand for years.
        return dataclasses.replace(table, units={other: own for other, own in table.units.items() if other != name})
    unit = "per 1000" if re.match(r"(?i)1[,. ]?000\W*q", label) else units.at_the_end(label)[1]
    if name in table.units or not unit or not units.divisor(unit, "rate"):
        return table
    return dataclasses.replace(table, units=table.units | {name: (units.Stated(unit),)})


def describe(table: Table) -> list[Column]:
    """Each column but those of ages. Beside a `qy`, which is for women, `qx` is for men."""
    words = {name: words_of(own_label(table, name)) for name in table.frame.columns if not _holds_ages(table, name)}
    paired = any({"qy", "ly"} & {*own} for own in words.values())
    lettered = {sex_of_word(word) for own in words.values() for word in own if len(word) == 1} >= {*SEXES}
    columns = []
    for name, own in words.items():
        label = own_label(table, name)
        heading = tuple(other for other in table.labels.get(name, ()) if other != label)
        rest = [word for word in own if not sex_of_word(word)]
        holds = next(filter(None, map(_holds, (label, *reversed(heading)))), None)
        sex = stated_sex(label)
        rest = [] if sex and rest == own else rest  # The name is a table's, such as TH 00-02.
        if _holds(label) or lettered:
            sex = sex or next(filter(None, map(sex_of_word, own)), None)
        if paired and not sex:
            sex = "female" if {"qy", "ly"} & {*own} else "male" if {"qx", "lx"} & {*own} else None
        names_sex = bool(sex) and not {"qx", "lx"} >= {*own}
        headed = next(filter(None, map(stated_sex, reversed(heading))), None)
        is_plain = "".join(rest) in ("", *map(squashed, (*_PROBABILITIES, *_SURVIVORS)))
        columns.append(Column(name, holds, sex if names_sex else headed or sex, is_plain, names_sex, heading))
    return columns


def _holds(label: str) -> Literal["probabilities", "survivors", "other"] | None:
    words = words_of(label)
    known = {*words, "".join(word for word in words if not sex_of_word(word))}
    if known & _NOT_RATES:
        return "other"
    if known & {*map(squashed, _PROBABILITIES)}:
        return "probabilities"
    return "survivors" if known & {*_SURVIVORS} else None


def rate_column(table: Table, sex: str) -> Column | None:
    """The column that is plainly that sex's: probabilities before survivors, and its own before a shared one."""
    columns = describe(table)
    own = [column for column in columns if column.sex == sex]
    rivals = [column for column in own if column.holds != "other"]
    for holds in ("probabilities", "survivors"):
        mine = [column for column in own if column.holds == holds]
        shared = [column for column in columns if column.holds == holds and column.sex is None]
        # A column that is only called `male` is no better than one under another heading.
        bare = [column for column in own if column.holds is None and column.is_plain and holds == "probabilities"]
        bare = rivals if bare and len({column.heading for column in rivals}) > 1 else bare
        plain_mine, plain_shared = ([column for column in some if column.is_plain] for some in (mine, shared))
        for found in (plain_mine, bare, plain_shared, mine, shared):
            if len(found) > 1:
                raise InputError(
                    f"{table.name}: has several columns that may be for {sex} lives. {_offer(table, rivals or found)}"
                )
            if found:
                return found[0]
    others = [column for column in columns if column.holds == "probabilities"]
    return others[0] if len(others) == 1 and not others[0].names_sex else None


def no_rates(table: Table, sex: str) -> MissingRatesError:
    """The error for a table in which `rate_column` finds none."""
    others = [column for column in describe(table) if column.holds != "other"]
    return MissingRatesError(f"{table.name}: has no column q_{sex}, q, qx or lx. {_offer(table, others)}")


def named_column(table: Table, name: str, sex: str, setting: str = "column") -> Column:
    """The column of that name in any spelling. Of several, the second is `name #2`, or a heading tells the sex."""
    columns, wanted = describe(table), squashed(name)
    alike = [column for column in columns if wanted == squashed(column.name) or _has_labels(table, column.name, wanted)]
    exact = [column for column in columns if column.name in (name, header_name(name))]
    label, _, number = name.rpartition("#")
    namesakes = [column for column in columns if squashed(own_label(table, column.name)) == squashed(label)]
    numbered = [column for place, column in enumerate(namesakes, 1) if str(place) == number.strip()]
    for found in (exact, numbered, alike, [column for column in alike if column.sex == sex]):
        if len(found) == 1:
            return found[0]
    ages = [each for each in table.frame.columns if squashed(each) == wanted]
    if ages and not alike:
        return Column(ages[0], "other", None, False, False, ())
    has = "several columns" if alike else "no column"
    raise InputError(f"{table.name}: has {has} {quoted(name)}. {_offer(table, alike or columns, setting)}")


def _has_labels(table: Table, name: str, wanted: str) -> bool:
    """Whether a squashed name is some lines of a column's header, in their order."""
    pattern = "".join(f"(?:{squashed(label)})?" for label in table.labels.get(name, ()))
    return bool(wanted and re.fullmatch(pattern, wanted))


def _offer(table: Table, columns: list[Column], setting: str = "column") -> str:
    """The names that the setting takes, for a message."""
    if not columns:
        return f"Add one beside the ages ({table.form})."
    names = [repr(column.name) for column in columns[:_MOST_OFFERED]]
    return f"Choose one with {setting}: {', '.join(names)}{' and others' * (len(columns) > _MOST_OFFERED)}."


def year_columns(table: Table, sex: str) -> dict[int, str]:
    """The columns that are named by a year, like `1960` or `2034+`, unless they are under the other sex's heading."""
    found: dict[int, str] = {}
    for column in describe(table):
        year = re.fullmatch(r"\s*([12]\d{3})(?:\.0)?\s*\+?\s*", own_label(table, column.name))
        if year and column.sex in (None, sex) and found.setdefault(int(year[1]), column.name) != column.name:
            raise InputError(f"{table.name}: has several columns for {year[1]}. Keep one table in the file.")
    return dict(sorted(found.items()))


def age_column(table: Table, beside: str) -> str:
    """The ages that go with a column. Where tables stand side by side, they are the nearest to its left."""
    names = table.frame.columns
    ages = [name for name in names if _holds_ages(table, name)]
    if not {"qy", "ly"} & {*words_of(beside)}:
        ages = [name for name in ages if name != "y"]
    ages = [name for name in ages if name != _UNNAMED] or ages
    if not ages:
        found = ", ".join(map(quoted, names[:6]))
        raise InputError(f"{table.name}: has no column age or x, but {found} ({table.form}). Rename that of the ages.")
    return [ages[0], *(name for name in ages if names.index(name) < names.index(beside))][-1]


def _holds_ages(table: Table, name: str) -> bool:
    return name == _UNNAMED or squashed(own_label(table, name)) in map(squashed, AGES)
