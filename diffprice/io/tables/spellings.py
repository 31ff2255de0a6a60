"""Numbers and dates as people and spreadsheets write them."""

import contextlib
import re
from collections.abc import Iterable
from datetime import date, timedelta

import polars as pl

_GROUP = r"[ \u00a0\u202f\u2009'’]"
_CURRENCY = r"(?:[€$£¥]|EUR|USD|GBP|CHF)"
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_MONTHS = (
    "jan january januar jänner|feb february februar|mar march mär mrz märz|apr april|may mai|jun june juni|"
    "jul july juli|aug august|sep sept september|oct october okt oktober|nov november|dec december dez dezember"
)
_MONTH_NUMBERS = {word: number for number, words in enumerate(_MONTHS.split("|"), 1) for word in words.split()}
_TIME_OF_DAY = r"(?:[ T:]+\d\d?:\d\d(?::[\d.]+)?| \d\d\.\d\d\.\d\d(?:[.,]\d+)?)\s*(?:[ap]m|z|utc|[+-]\d\d(?::?\d\d)?)?$"
_WEEKDAY = r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,?\s+"
_EPOCHS = date(1899, 12, 30), date(1904, 1, 1)
_FIRST_SERIAL, _LAST_SERIAL = 3000, 150_000  # A smaller number is more likely a year.


def _pattern(decimal: str, group: str) -> str:
    return rf"^[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?$"


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def bare(text: pl.Series) -> pl.Series:
    """Without spaces, currency, a percent sign or the spaces that group thousands, and with a plain minus."""
    text = text.str.strip_chars().str.replace(r"^\((.*)\)$", "-${1}").str.replace("−", "-", literal=True)
    text = text.str.replace(rf"^([+-]?){_CURRENCY}\s*|\s*(?:{_CURRENCY}|%)$", "${1}")
    grouped = text.str.contains(rf"^[+-]?\d{{1,3}}(?:{_GROUP}\d{{3}})+(?:[.,]\d*)?$")
    return text.str.replace_all(_GROUP, "").zip_with(grouped.fill_null(False), text) if grouped.any() else text


def decimal_marks(columns: Iterable[pl.Series]) -> set[str]:
    """`point` and `comma`, if some cell is a number only with that decimal mark."""
    marks = set()
    for column in columns:
        cells = bare(column.filter(column.str.contains(r"\d[.,]\d")).head(20_000))
        point, comma = (cells.str.contains(_PATTERNS[mark]) & ~cells.str.contains("[eE]") for mark in _PATTERNS)
        marks |= {mark for mark, only in (("point", point & ~comma), ("comma", comma & ~point)) if only.any()}
    return marks


def parse_numbers(text: pl.Series, mark: str | None) -> tuple[pl.Series, pl.Series]:
    """Floats, or null for a cell that is none, and which cells could be read two ways for want of a decimal `mark`."""
    text = bare(text)
    readings = {
        "point": text.str.replace_all(",", "", literal=True),
        "comma": text.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True),
    }
    valid = {name: text.str.contains(pattern).fill_null(False) for name, pattern in _PATTERNS.items()}
    unclear = text.str.contains(_EITHER).fill_null(False) & (mark is None)
    scientific = text.str.contains(r"^[^,]*[eE]").fill_null(False)
    as_comma = valid["comma"] & (~valid["point"] | (~scientific & (mark == "comma")))
    chosen = readings["comma"].zip_with(as_comma, readings["point"]).cast(pl.Float64, strict=False)
    return chosen.set(unclear | ~(valid["point"] | valid["comma"]), None), unclear


def date_readings(text: str, counts_from_1904: bool = False) -> tuple[date | None, date | None]:
    """The date if days come first, and if months do. They are the same for a spelling that leaves no doubt."""
    text = re.sub(_TIME_OF_DAY, "", text.strip(), flags=re.I)
    text = re.sub(_WEEKDAY, "", text, flags=re.I)
    text = re.sub(r"^(\d+)([^\W\d]{3,})(\d+)$", r"\1 \2 \3", text)  # As in 01MAY1960.
    if re.fullmatch(r"[0-9]{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if match := re.fullmatch(r"([0-9]{4,6})(?:[.,][0-9]+)?", text):
        serial = int(match[1])
        day = _EPOCHS[counts_from_1904] + timedelta(serial) if _FIRST_SERIAL <= serial <= _LAST_SERIAL else None
        return day, day
    parts = re.split(r"[\s./,-]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text.lower()))
    if len(parts) != 3:
        return None, None
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        day = _date(first, second, third)
    elif first in _MONTH_NUMBERS:
        day = _date(third, first, second)
    elif second in _MONTH_NUMBERS or "." in text:
        day = _date(third, second, first)
    else:
        return _date(third, second, first), _date(third, first, second)
    return day, day


def _date(year: str, month: str, day: str) -> date | None:
    with contextlib.suppress(ValueError, OverflowError):
        return date(int(year), _MONTH_NUMBERS.get(month) or int(month), int(day)) if len(year) == 4 else None
    return None
