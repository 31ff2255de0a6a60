"""Tables of market data and statistics, with the titles, separators and gaps that their publishers give them."""

import csv
import re
from pathlib import Path

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.io.messages import refuse
from diffprice.io.tables import Table, decode, is_text, make_table, read_bytes, read_table

CORNER = "(first column)"
_GAPS = {"", ".", "-", "null", "na", "n/a", "#n/a", "nan"}
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?")


def read_published(path: Path) -> tuple[Table, str]:
    """A table and the lines of title above it. A gap, such as `.` or `null`, becomes an empty cell.

    The separator is a semicolon, a tab, a comma or white space. The header is the last full line before the numbers.
    """
    content = read_bytes(path)
    if not is_text(path, content):
        return read_table(path), ""
    lines = re.split(r"\r\n|\r|\n", decode(path, content))
    filled = [line for line in lines if line.strip()]
    separator = next((mark for mark in ";\t," if 2 * sum(mark in line for line in filled) > len(filled)), None)
    rows = [(number, cells) for number, line in enumerate(lines, 1) if any(cells := _split(path, line, separator))]
    if not rows:
        raise InputError(f"{path}: the file is empty. It needs a row of column names, and then the data.")

    width = int(np.median([len(cells) for _, cells in rows[-50:]]))
    headings: list[int] = []
    for place, (_, cells) in enumerate(rows):
        if headings and (cells[0][:1].isdigit() or any(map(_NUMBER.fullmatch, cells))):
            break
        if abs(len(cells) - width) <= 1 and sum(map(bool, cells[1:])) >= max((width - 1) / 2, 1):
            headings.append(place)
    if not headings:
        raise InputError(f"{path}: has no row of column names. Put one above the data, with at least two columns.")
    header = rows[headings[-1]][1]
    for above in (rows[place][1] for place in headings[-2::-1]):
        header = [name or "".join(above[column : column + 1]) for column, name in enumerate(header)]
    while not header[-1]:
        header.pop()

    body = rows[headings[-1] + 1 :]
    refuse(
        str(path),
        [
            f"row {number}: {len(cells)} cells under {len(header)} headers. Give each column one cell, even if empty."
            for number, cells in body
            if len(cells) < len(header) or any(cells[len(header) :])
        ],
    )
    columns = [[None if cells[at].lower() in _GAPS else cells[at] for _, cells in body] for at in range(len(header))]
    series = [pl.Series(column, dtype=pl.String) for column in columns]
    if separator != "," and _has_decimal_commas(columns):
        series = [column.str.replace(r"^([+-]?\d*),(\d+)$", "${1}.${2}") for column in series]
    numbers = np.array([number for number, _ in body], int)
    title = " ".join(lines[: rows[headings[-1]][0] - 1]).strip()
    return make_table(str(path), [header[0] or CORNER, *header[1:]], series, numbers), title


def _split(path: Path, line: str, separator: str | None) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator), []) if separator else line.split()
    except csv.Error as error:
        raise InputError(f"{path}: not a table of text ({error}). Save it as CSV.") from None
    return [cell.strip() for cell in cells]


def _has_decimal_commas(columns: list[list[str | None]]) -> bool:
    """True only if no number has a point, and some comma cannot be one that groups thousands."""
    numbers = [cell for column in columns for cell in column if cell and _NUMBER.fullmatch(cell)]
    decimal = any("," in cell and not re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for cell in numbers)
    return decimal and not any("." in cell for cell in numbers)
