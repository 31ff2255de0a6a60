"""The units that a header states, as in `fee (%)` or `term_months`, or that stand on a line of their own."""

import re
from typing import Literal, NamedTuple

from diffprice.market.day_counts import DAYS_IN_YEAR

Kind = Literal["rate", "time", "age", "amount", "count"]
"""An `age` is counted by the calendar, so it cannot be given in days."""

KINDS: dict[str, Kind] = {
    **dict.fromkeys(["term", "time", "tenor", "maturity", "expiry", "withdrawal_start", "premium_term"], "time"),
    **dict.fromkeys(["age", "duration", "step_up_years", "second_age", "growth_end_age", "renewal_years"], "age"),
    **dict.fromkeys(["account_value", "guarantee_base", "high_water_mark", "death_base"], "amount"),
    **dict.fromkeys(["regular_premium", "withdrawal_balance", "base_cap", "bonus_base", "expense"], "amount"),
    "first_withdrawal_age": "age",
    "count": "count",
}
"""What the columns of these names measure. A column of rates is known by how it is read."""

EXAMPLES: dict[Kind, str] = {
    "rate": "%, bp or decimal",
    "time": "years, months or days",
    "age": "years or months",
    "amount": "EUR, kEUR or EUR m",
    "count": "policies or thousands",
}

_YEARLY = r"(?: ?(?:p\.? ?a\.?|per annum|per year|a year|/ ?(?:a|y|yr|year|jahr|an)|pro jahr|par an|annual))?"
_RATES = {
    r"(?:%|per ?cent|percentage|pct|prozent|v\. ?h\.|pour ?cent)(?: of [a-z ]{1,20}(?<!month)(?<!quarter))?": 100.0,
    r"‰|per ?mille?|promille|pour mille|(?:per|je|pro|pour) (?:1[,. ]?000|thousand)": 1e3,
    r"bps?|basis ?points?|basispunkte?|points? de base|(?:per|je|pro|pour) 10[,. ]?000": 1e4,
    r"(?:per|je|pro|pour) 100[,. ]?000": 1e5,
    r"decimals?|dezimal|fraction": 1.0,
}
_AGES = {r"y|a|j|yrs?\.?|years?|jahren?|jahr|ans?|années?": 1.0, r"m|mos?\.?|mths?|months?|monat(?:en?)?|mois": 12.0}
_TIMES = _AGES | {r"d|days?|tagen?|jours?": DAYS_IN_YEAR, r"wks?|weeks?|wochen|semaines": DAYS_IN_YEAR / 7}
_MULTIPLES = {
    r"k|t|tsd\.?|thousands?|tausend|milliers(?: d['e])?|['’]?000['’]?s?|[x×*] ?1[,. ]?000|1[,. ]?000s?": 1e-3,
    r"m|mm|mn|mln|mio\.?|millions?(?: d['e])?|millionen": 1e-6,
    r"bn|mrd\.?|billions?": 1e-9,
    r"": 1.0,
}
_CURRENCY = re.compile(r"us\$|[€$£¥]|euros?|dollars?|eur|usd|gbp|chf|jpy|cad|aud|sek|nok|dkk|pln|czk|huf|cny|hkd|sgd")
_CODES = {"€": "eur", "euro": "eur", "euros": "eur", "£": "gbp", "us$": "usd"}
_NO_UNIT = re.compile(
    r"[-–—/.1#]*|p\.? ?a\.?|per annum|per year|n/?a|none|units?|einheit|unité|id|text|string|date|datum|n|no\.?|"
    r"numbers?|ziffer|numeric|int|integer|float|double|anzahl|stück|nombre|count|policies|amount|currency|[mf]/[mfw]|y/n|yes/no|"
    r"[dmytj]{2,4}(?:[-./][dmytj]{2,4}){2}"
)
_MENTION = re.compile(r"[%‰]|\b(?:percent|bps?|months|monthly|quarters|days|weeks|thousands?|millions?|cents)\b")
_BRACKETED = re.compile(r"(.*?)[\s_,]*[(\[{\uff08]([^(\[{\uff08]*)[)\]}\uff09]")


class Stated(NamedTuple):
    """What a header says about a column's unit.

    It is the column's `own`, or is in a `heading` over several, or stands `beside` the column's blank cell.
    """

    text: str
    place: Literal["own", "heading", "beside"] = "own"


def _plain(text: str) -> str:
    return re.sub(r"^(?:in|en) ", "", " ".join(text.lower().replace("_", " ").split()).strip("()[]{} "))


def divisor(text: str, kind: Kind) -> float | None:
    """What turns numbers in this unit into decimals, years or ones. None if it is no unit of that kind."""
    text = _plain(text)
    if kind in ("amount", "count"):
        rest = _CURRENCY.sub(" ", text, count=1) if kind == "amount" else text.replace("policies", "")
        rest = re.sub(r"^in | (?:of|in)$", "", rest.strip(" ,()"))
        return next((size for words, size in _MULTIPLES.items() if text and re.fullmatch(words, rest)), None)
    sizes, suffix = (_RATES, _YEARLY) if kind == "rate" else (_TIMES if kind == "time" else _AGES, "")
    return next((size for words, size in sizes.items() if re.fullmatch(f"(?:{words}){suffix}", text)), None)


def sizes(text: str) -> set[float]:
    """Its divisors as a unit of any kind."""
    return {size for kind in EXAMPLES if (size := divisor(text, kind))}


def currency(text: str) -> str | None:
    """The code of the currency in a unit. A sign that several share gives none."""
    found = _CURRENCY.search(_plain(text))
    code = _CODES.get(found[0], found[0]) if found else ""
    return code.upper() if len(code) == 3 else None


def is_unit(text: str) -> bool:
    """Whether it is one of any kind. A bare letter or number is more likely data."""
    if len(text) > 40 or re.fullmatch(r"[a-zA-Z]|1[,. ]?000", text.strip()):
        return False
    return bool(sizes(text))


def is_line_of_units(cells: list[str]) -> bool:
    """Whether most of what these cells say is units."""
    telling = [cell for cell in cells if not _NO_UNIT.fullmatch(_plain(cell))]
    found = sum(map(is_unit, telling))
    return found > 0 and 2 * found >= len(telling)


def in_brackets(header: str) -> tuple[str, str]:
    """A header's name, and the unit in brackets at its end, if there is one."""
    match = _BRACKETED.fullmatch(header.strip()) if len(header) < 200 else None
    return (match[1], match[2]) if match and match[1] and is_unit(f"[{match[2]}]") else (header, "")


def at_the_end(header: str) -> tuple[str, str]:
    """Likewise with or without brackets, as in `fee in %`, `fee_bp` and `TermMonths`."""
    if (parts := in_brackets(header))[1]:
        return parts
    for gap in re.finditer(r"[\s_,/]+|(?<=[a-z])(?=[A-Z%‰])", header[:200]):
        if gap.start() and is_unit(header[gap.end() :]):
            return header[: gap.start()], header[gap.end() :]
    return header, ""


def in_label(cell: str, among_units: bool) -> str:
    """What a cell above or below a column's name says about its unit, even if that is not understood."""
    if _NO_UNIT.fullmatch(_plain(cell)):
        return ""
    if is_unit(cell) or among_units:
        return cell
    ending = re.search(r"\s(?:in|en) (.{1,30})$", cell)
    return in_brackets(cell)[1] or (ending[1] if ending and is_unit(ending[1]) else "")


def mentions_a_unit(text: str) -> bool:
    """Whether these words may change what a number means."""
    return bool(_MENTION.search(text.lower()))
