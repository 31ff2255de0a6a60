"""Warnings for what a policy file says and the valuation does not use, where that would change the value."""

import re
import unicodedata
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
import polars as pl

from diffprice.io.messages import quoted, warn
from diffprice.io.tables import units
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.grids import Table, squashed

# Headers are matched without spaces, punctuation or accents, and cells in lower case.
_POLICY = r"(?:pol(?:icy|ice|iza|izza|is)?|contract|contrat|contratt?o|vertrags?|cover(?:age)?|rider|record|current)"
_PERSON = r"(?:age(?:atentry)?|issueage|entryage|sexe?|gender|dob|birthdate|dateofbirth|alter|geschlecht|geburtsdatum)"
_SECOND_LIFE = (
    r".*(?:joint|spous|second(?:ary)?(?:life|insured|annuitant)|2ndlife|coinsured|coannuitant|ehegatt|ehepartner|"
    r"mitversichert|zweite[sr]?(?:leben|person|vp)|verbundeneleben|(?:deuxieme|seconde)tete|conyuge).*|"
    rf"(?:partner|second(?:ary)?|2nd|jl|l2|life2|insured2|annuitant2|vp2){_PERSON}|"
    rf"{_PERSON}(?:partner|second|jl|(?:l|life|insured|annuitant|vp)?2)|life2|insured2|vp2"
)
_EXIT = (
    r"(?:terminat(?:ion|ed)|lapsed?|surrender(?:ed)?|surr|cancel(?:l?ation|l?ed)?|exit|death|deceased|died|dead|closed|"
    r"matured|annuiti[sz](?:ed|ation)|storno|storniert|kundigungs?|gekundigt|abgangs?|todes|sterbe|ruckkaufs?|"
    r"resiliation|resilie|rachat|deces|sortie|baja|inactive)"
)
_WHEN = r"(?:date(?:of|de)?|dt|datum|fecha(?:de)?|on|year|flag|flg|ind(?:icator)?|is|has|reason|code|grund|kz|motif)"
_NOTHING = r"|-+|\.|null|\\n|n/?a|nan|nat|none"
_NO = r"no?|f|false|0(?:[.,]0*)?|nein|non|falsch"
_YES = r"y(?:es)?|t|true|1(?:[.,]0*)?|ja?|oui|wahr|x"
_NO_DATE = r".*(?:9999|2999|0000-00|0001|1899|1900).*|0+"
_IN_FORCE = (
    r"(?:in[ _-]?force|active|if|inf|a|act|live|open|current|issued|(?:premium[ _-]?)?paying|paid[ _-]?up|aktiv|"
    r"in kraft|(?:im )?bestand|laufend|lebend|beitrags(?:frei|pflichtig)|en (?:cours|vigueur|vigor)|acti[fv]|activ[oa]|"
    r"vigente|attiv[oa]|in vigore|actief|lopend)"
)


class _Sign(NamedTuple):
    """Columns of one meaning, the cells in them that change nothing, and what to do about the others."""

    header: str
    harmless: str
    remedy: str
    ours: str = ""  # The column that says the same. A row that fills it needs no warning.


_REMOVE = "valued as in force. Remove policies that have ended"
_SINGLE = "valued on one life. For glwb and gmib, give second_sex and second_age. Remove other joint policies"
_PREMIUM = r"(?:prem(?:ium)?s?|contributions?)"
_ZERO = r"0+(?:[.,]0*)?"
_COUNT = _Sign(
    r"(?:n|no|nr|nb|num|number|nombre|count|anzahl|anz|aantal|numero)(?:of|de|der|di)?"
    r"(?:pol(?:s|icies|ices|icen|izas|izze|issen)|contracts|contrats|vertra(?:e?ge))(?:if|inforce)?|"
    r"(?:pol(?:s|icy|icies)?|contract|inforce)(?:count|cnt|weight)|(?:init)?(?:pol(?:s|icies)|contracts)(?:if|inforce)?|"
    r"(?:vertrags|policen|stuck)?(?:an)?zahl|nombre|weight|gewicht|poids|scal(?:e|ing)factor|multiplicity",
    r"1(?:[.,]0*)?",
    "valued as one policy each. Name the column count",
    "count",
)
_SIGNS = (
    _Sign(
        rf"(?:{_POLICY}|inforce|bestands?)?(?:status|statut|stato|estado|etat|zustand)(?:du|de|del)?{_POLICY}?"
        rf"(?:code|cd|desc(?:ription)?|flag|id|name|text|kz)?|{_POLICY}stat(?:e|cd)?",
        rf"(?:{_IN_FORCE}[ ,/()-]*)+",
        _REMOVE,
    ),
    _Sign(rf"(?:is)?{_POLICY}?(?:inforce|active|aktiv|actif|alive)(?:flag|ind)?", f"{_YES}|{_IN_FORCE}", _REMOVE),
    _Sign(rf"{_POLICY}?(?:{_WHEN}{_EXIT}|{_EXIT}{_WHEN})|dod", f"{_NO}|{_NO_DATE}", _REMOVE),
    _Sign(rf"(?!lapse$|death$|surr$|surrender$|storno$|rachat$|deces$){_EXIT}", f"{_NO}|{_NO_DATE}", _REMOVE),
    _Sign(r"(?:n|no|num|number)(?:of)?(?:lives|insureds)|lives", r"1(?:\.0*)?", _SINGLE, "second_sex"),
    _Sign(r"(?:life|lives)(?:basis|type|option)|singleorjoint|singlejoint", r"s|sl|1|single.*", _SINGLE, "second_sex"),
    _Sign(
        f"(?=.*(?:sex|gender|geschlecht))(?:{_SECOND_LIFE})", "0|u|unknown", _SINGLE, "second_sex"
    ),  # Here F is not false.
    _Sign(_SECOND_LIFE, f"{_NO}|{_NO_DATE}|s|single.*", _SINGLE, "second_sex"),
    _COUNT,
    _Sign(
        rf"(?:annual(?:i[sz]ed)?|yearly|monthly|quarterly|modal|regular|recurring|level|periodic|planned){_PREMIUM}"
        rf"(?:amount|amt|pa|pp)?|{_PREMIUM}(?:pa|peryear|perannum|permonth|annual|monthly)|"
        r"(?:jahres|monats|laufender?|zahl)(?:beitrag|prae?mie)|prime(?:annuelle|mensuelle|periodique)",
        _ZERO,
        "valued without further premiums. Give regular_premium, as an amount a year",
        "regular_premium",
    ),
    _Sign(
        rf"{_PREMIUM}(?:payment)?(?:freq(?:uency)?|mode)|(?:beitrags)?zahl(?:ungs)?weise",
        rf"{_ZERO}|s|sp|single.*|e|einmal.*|unique|paid[ _-]?up",
        "valued without that frequency. Give premiums_per_year, beside regular_premium",
        "premiums_per_year",
    ),
    _Sign(
        r"(?:maint(?:enance)?|admin(?:istration)?|renewal|policy|annual|unit)(?:exp(?:enses?)?|costs?)(?:pp|pa)?|"
        r"expenses?(?:pp|pa|perpolicy)|(?:stuck|stueck|verwaltungs)kosten",
        _ZERO,
        "valued without it. Give expense, as an amount a year for each policy",
        "expense",
    ),
    _Sign(
        r"(?:rider)?(?:fee|charge)(?:basis|basedon|on)",
        r"a|av|account.*|fund.*",
        "charged on the account. Give fee_basis, as account or base",
        "fee_basis",
    ),
    _Sign(
        r"(?:max(?:imum)?(?:benefit|guarantee|income)base|(?:benefit|guarantee|income)(?:base)?cap)",
        _ZERO,
        "valued with no cap. Give base_cap, as an amount",
        "base_cap",
    ),
    _Sign(
        r"(?:rollup|ratchet|stepup)(?:end|stop|max)age|max(?:imum)?(?:rollup|ratchet|stepup)age",
        _ZERO,
        "growing at any age. Give growth_end_age",
        "growth_end_age",
    ),
)
_CURRENCY = re.compile(
    rf"(?:{_POLICY}|account|iso|local)?(?:currency|curr?|ccy|wae?hrungs?|whg|devise|monnaie|moneda|divisa|valuta)"
    r"(?:code|cd|id|iso|name)?"
)
_NOT_TEXT = (pl.Binary, pl.Object, pl.Duration)
_SCALE = re.compile(r"\b(?:in|en) (?:[^\s,;.()]+ )?[^\s,;()]+|\([^()]*\)|\b[kT](?:EUR|USD|GBP|CHF)\b", re.IGNORECASE)


def warn_of_unused(table: Table, used: Collection[str], first_rows: Callable[[], Table | None]) -> None:
    """`first_rows` gives those of the whole book, where the table is a later part of it."""
    known, columns = set(map(squashed, used)), Columns(table)
    headers = {
        squashed(name): header for header in table.frame.columns for name in (units.at_the_end(header)[0], header)
    }
    concerned: dict[str, dict[str, pl.Series]] = {}  # By remedy and column, the rows.
    for column in table.frame:
        is_known = {squashed(column.name), squashed(units.at_the_end(column.name)[0])} & known
        if is_known or column.dtype.is_nested() or column.dtype in _NOT_TEXT:
            continue
        key = squashed(unicodedata.normalize("NFKD", re.sub(r"[(\[].*", "", column.name.replace("#", "no"))))
        sign = next((sign for sign in _SIGNS if re.fullmatch(sign.header, key)), None)
        ours = headers.get(squashed(sign.ours)) if sign and sign.ours else None
        if (
            sign
            and (rows := _telling(column, sign.harmless) & (pl.Series(columns.blank(ours)) if ours else True)).any()
        ):
            concerned.setdefault(sign.remedy, {})[column.name] = rows
        elif _CURRENCY.fullmatch(key):
            found, first = _currencies(column), first_rows()
            if first and column.name in first.frame.columns:
                found |= _currencies(first.frame[column.name])
            if len(found) > 1:
                listed = " and ".join(map(quoted, sorted(found)[:2]))
                _warn(columns, [column.name], f"amounts in {listed} added up on one curve. Value each currency apart")
    for remedy, by_column in concerned.items():
        named = columns.rows(np.any([rows.to_numpy() for rows in by_column.values()], axis=0))
        _warn(columns, list(by_column), f"{named} {remedy}")
    _warn_of_title(table)


def _warn(columns: Columns, names: list[str], outcome: str) -> None:
    columns.warn(names[0], f"is not used, which leaves {outcome}, or put ignore = {names!r} in a mapping.")


def _telling(column: pl.Series, harmless: str) -> pl.Series:
    """Which cells say something else."""
    cells = column.drop_nulls().unique()
    is_harmless = (
        cells.cast(pl.String).str.strip_chars().str.to_lowercase().str.contains(f"^(?:{harmless}|{_NOTHING})$")
    )
    return column.is_in(cells.filter(~is_harmless).implode()).fill_null(False)


def _currencies(column: pl.Series) -> set[str]:
    cells = (str(cell).strip() for cell in column.drop_nulls().unique().head(100))
    return {units.currency(cell) or cell.upper() for cell in cells if not re.fullmatch(_NOTHING, cell.lower())}


def _warn_of_title(table: Table) -> None:
    """A title like `Amounts in kEUR` does not say which columns it means."""
    if table.units or table.origins:
        return
    for phrase in _SCALE.findall(table.title):
        words = phrase.rstrip(".").split()
        for text in (" ".join(words), " ".join(words[:2])):
            if units.is_unit(text) and (units.divisor(text, "amount") or units.divisor(text, "rate") or 1) != 1:
                warn(
                    table.name, f"its title says {quoted(text)}, which is not used. Put units under the columns' names."
                )
                return
